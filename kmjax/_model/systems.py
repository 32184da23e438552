"""The named test systems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError
from kmjax._model.noise import Noise
from kmjax._model.polynomial import variables
from kmjax._model.process import Process


class System(NamedTuple):
    """A process, the noise on its measurement, and the time between samples."""

    process: Process
    noise: Noise
    dt: float


def _noise(directions: ArrayLike, times: ArrayLike, axes: ArrayLike, deviations: ArrayLike) -> Noise:
    """A noise from the eigenvectors (columns) and relaxation times of M, and the axes and spreads of V."""
    modes = np.array(directions, dtype=float)
    factor = np.array(axes) / np.linalg.norm(np.array(axes), axis=0) * np.array(deviations)
    return Noise(factor @ factor.T, modes * np.exp(-1 / np.array(times)) @ np.linalg.inv(modes))


def _paper_2d() -> System:
    x, y = variables("x", "y")
    process = Process([x - x * y, x**2 - y], [[0.5, 0], [0, 0.5 * (1 + x**2)]])
    return System(process, _noise([[1, 1], [0, 2]], [1, 3], [[1, -1], [1, 1]], [0.25, 0.5]), 0.005)


def _paper_4d() -> System:
    x, y, z, w = variables("x", "y", "z", "w")
    d = 0.5 * (1 + x**2)
    process = Process(
        [x - x * y, x**2 - y, -z, -w], [[0.5, 0, 0, 0], [0, d, 0, 0], [0, 0, d, 0], [0, 0, 0, d]]
    )
    noise = _noise(
        directions=[[1, 1, 1, 0], [0, 2, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]],
        times=[1, 3, 2, 2],
        axes=[[1, -1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
        deviations=[0.25, 0.5, 0.25, 0.25],
    )
    return System(process, noise, 0.005)


def _double_well() -> System:
    x = variables("x")
    return System(Process([x - x**3], [[0.5]]), Noise(0.25**2, np.exp(-1 / 2)), 0.01)


def _ornstein_uhlenbeck() -> System:
    x = variables("x")
    return System(Process([-x], [[1.0]]), Noise(0.25**2, np.exp(-1 / 2)), 0.01)


SYSTEMS: dict[str, Callable[[], System]] = {
    "paper-2d": _paper_2d,
    "paper-4d": _paper_4d,
    "double-well": _double_well,
    "ou": _ornstein_uhlenbeck,
}


def system(name: str) -> System:
    """A named test system as (process, noise, dt): "paper-2d", "paper-4d", "double-well" or "ou"."""
    if not isinstance(name, str) or name not in SYSTEMS:
        raise InputError(f"There is no system {name!r}. Choose one of {', '.join(SYSTEMS)}.")
    return SYSTEMS[name]()
