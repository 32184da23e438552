"""Weighted states that stand for the stationary density in averages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._model.noise import Noise
from kmjax._result.analysis.local import MOST_OUTSIDE, LocalModel
from kmjax._result.analysis.plane import solve_plane

PATHS = 16  # the number of simulated paths: as many as are simulated side by side
_STATES_PER_PATH = 1024
_LONGEST_SPACING = 512  # the most samples between two states. It bounds the work if the process mixes slowly.
_LEAST_WEIGHT = 1e-9  # the least probability of a node. All lighter ones together hold a few millionths.


class States(NamedTuple):
    points: np.ndarray  # (count, N)
    weights: np.ndarray  # (count,)
    paths: np.ndarray | None  # the simulated path that each state is from; None for a grid
    known_slopes: np.ndarray  # (count, N): a first guess of ∇ ln p, which may be zero


def states_of_grid(local: LocalModel) -> States:
    """The nodes of the plane with their probabilities.

    The trial functions can follow ln p of a polynomial model. For others, the grid's ∇ ln p is a first guess.
    """
    plane = solve_plane(local)
    weights = (plane.density * plane.grid.areas)[::2, ::2]
    heavy = weights > _LEAST_WEIGHT * weights.sum()
    slopes = np.stack([plane.slope(plane.logs, axis) for axis in range(2)], axis=-1)[::2, ::2][heavy]
    return States(
        plane.grid.nodes[::2, ::2][heavy],
        weights[heavy],
        None,
        slopes * (not local.model.is_overdamped_polynomial),
    )


def simulated_states(local: LocalModel, simulate: Callable[..., np.ndarray]) -> States:
    """Simulated states of the hidden process, about one correlation time apart."""
    fit, portrait, n = local.fit, local.portrait, local.dimension
    remembered = portrait.lags[(portrait.autocorrelation > np.exp(-1)).any(axis=1)]
    spacing = np.clip(remembered.max(initial=1), 1, _LONGEST_SPACING) * (fit.dt or 1.0)
    hidden = {"noise": Noise(np.zeros((n, n))), "exposure": 0, "lowpass": 0}
    try:
        series = simulate(fit, _STATES_PER_PATH, float(spacing), trajectories=PATHS, progress=False, **hidden)
    except InputError as error:
        raise local.refusal("its stationary state cannot be simulated", str(error)) from None
    points = local.wrapped(series.reshape(-1, n) - local.centre)
    if np.mean(~local.within(points)) > n * MOST_OUTSIDE:
        raise local.unconfined()
    weights, paths = np.full(len(points), 1 / len(points)), np.arange(PATHS).repeat(_STATES_PER_PATH)
    return States(points, weights, paths, np.zeros_like(points))
