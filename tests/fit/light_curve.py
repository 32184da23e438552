"""A short series at uneven times with known errors, and its fit by likelihood, which many tests share."""

from functools import cache
from typing import NamedTuple

import numpy as np

import kmjax

LINEAR = {"drift_degree": 1, "diffusion_degree": 0}
RATE, MEAN, DIFFUSION = 0.5, 10.0, 1.0


class LightCurve(NamedTuple):
    data: np.ndarray
    times: np.ndarray
    errors: np.ndarray
    path: np.ndarray

    @property
    def given(self):
        return {"times": self.times, "errors": self.errors}


@cache
def light_curve(n=400, seed=0):
    """An Ornstein–Uhlenbeck process, from its exact law. NumPy keeps the stream of a `RandomState`."""
    random = np.random.RandomState(seed)
    steps, errors, path = random.exponential(0.5, n), random.uniform(0.1, 0.4, n), [0.0]
    for decay in np.exp(-RATE * steps):
        path.append(decay * path[-1] + np.sqrt(DIFFUSION / (2 * RATE) * (1 - decay**2)) * random.randn())
    hidden = MEAN + np.array(path[1:])
    return LightCurve(hidden + errors * random.randn(n), np.cumsum(steps), errors, hidden)


@cache
def light_curve_fit():
    return kmjax.fit(light_curve().data, **light_curve().given, **LINEAR)
