"""Whether the noise has a white part and a correlated one, where the model allows for only one."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.statistics import SIGNIFICANT
from kmjax._checks.variogram import variogram
from kmjax._runtime.spelling import keyword

_NOISE_TIMES = np.geomspace(0.3, 30, 40)  # samples
_PROCESS_TIMES = np.geomspace(3, 3000, 24)


def second_noise(context: FitContext) -> str | None:
    """Whether a white noise improves a curve of two relaxing parts, and the faster part improves the rest."""
    options, tracks = context.estimate.assumptions, context.excerpts.ample
    if options.noise == "white+correlated" or options.noise_memory is not None:
        return None
    fast, slow = (each.ravel() for each in np.meshgrid(_NOISE_TIMES, _PROCESS_TIMES))
    for values in tracks.samples.T:
        if (curve := variogram(tracks, values)) is None:
            continue
        parts = [curve.rise(slow[slow > fast]), curve.rise(fast[slow > fast])]
        with_one = min(curve.best(parts, False).misfit, curve.best(parts[:1], True).misfit)
        if curve.best(parts, True).misfit + SIGNIFICANT**2 < with_one:
            return f"the noise has a white and a correlated part: use {keyword('noise', 'white+correlated')}"
    return None
