"""The systems of `plain.py`, but short or coarse, and fitted by likelihood.

Each has a fastest rate × dt from 0.01 to 1, and 300 to 30,000 samples. Those that are one series also have
their smoothed path and a forecast compared with the true path.
"""

from typing import Any

import numpy as np

import kmjax
from benchmarks.common import coefficient_errors
from benchmarks.random_systems import plain
from benchmarks.random_systems.trial import Compared, Trial

_AHEAD = 20  # samples


def _inside(band: Any, path: np.ndarray) -> float:
    return float(np.mean((band.lower <= path) & (path <= band.upper)))


def trial(seed: int) -> Trial:
    system = plain.draw(seed, rates=(0.01, 1), samples=(300, 3e4), most_varying=2)
    n, true = len(system.slope), system.process
    degrees = (
        system.degrees
        if n == 1
        else {"drift_degree": true.drift_degree, "diffusion_degree": true.diffusion_degree}
    )
    system = system._replace(degrees=degrees)

    def run() -> Compared:
        data = plain.recording(system, seed)
        fit, more = kmjax.fit(data, 1.0, method="likelihood", progress=False, **degrees), {}
        if system.track is None:
            path = kmjax.simulate(true, system.samples + _AHEAD, 1.0, seed=seed, progress=False)
            more["forecast"] = _inside(fit.forecast(data, _AHEAD), path[-_AHEAD:])
            if system.noise.model != "none":
                more["path"] = _inside(fit.smooth(data), path[:-_AHEAD])
        return Compared(fit, np.concatenate(coefficient_errors(fit, true)), more)

    return Trial(seed, plain.described(system), f"{n} {degrees}", run)
