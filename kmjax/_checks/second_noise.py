"""Whether the noise has a white part and a correlated one, where the model allows for only one."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.finding import Suspect
from kmjax._checks.variogram import variogram
from kmjax._runtime.spelling import keyword

_NOISE_TIMES = np.geomspace(0.3, 30, 40)  # trial relaxation times, in samples
_PROCESS_TIMES = np.geomspace(3, 3000, 24)
_APART = 4  # the least ratio of those two times. Otherwise the second part would be no noise.


def second_noise(context: FitContext) -> list[Suspect]:
    """The evidence for a noise of two parts, from the mean squared displacement.

    A white noise must improve a curve of two relaxing parts, and the faster part must improve the rest.
    """
    options, tracks = context.estimate.assumptions, context.excerpts.ample
    if options.noise == "white+correlated" or options.noise_memory is not None:
        return []
    fast, slow = (each.ravel() for each in np.meshgrid(_NOISE_TIMES, _PROCESS_TIMES))
    fast, slow, gains = fast[slow > _APART * fast], slow[slow > _APART * fast], []
    for values in tracks.samples.T if context.steps_follow_state else ():
        if (curve := variogram(tracks, values)) is not None:
            parts = [curve.rise(slow), curve.rise(fast)]
            with_one = min(curve.best(parts, False).misfit, curve.best(parts[:1], True).misfit)
            with_both = curve.best(parts, True).misfit
            gains.append(with_one - with_both if with_both < with_one < np.inf else 0.0)
    advice = f"the noise has a white and a correlated part: use {keyword('noise', 'white+correlated')}"
    statistic = context.for_whole_series(sum(gains), len(gains), tracks.present.sum())
    return [Suspect("a second part of the noise", statistic, advice)] if gains else []
