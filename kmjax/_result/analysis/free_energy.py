"""The free energy F = −ln p in units of kT, where p is the stationary density of the hidden process."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kmjax._model.process import as_points
from kmjax._result import FitResult
from kmjax._result.analysis import circle
from kmjax._result.analysis.line import nodes_between, phi_and_log_weight, with_points
from kmjax._result.analysis.local import MARGIN, LocalModel
from kmjax._result.analysis.walls import state_space, stationary_walls
from kmjax._result.propagation import interval
from kmjax._result.records import Band


def free_energy(fit: FitResult, points: ArrayLike, level: float) -> Band:
    """The free energy above its lowest point within the data; infinite where the process does not go."""
    local = LocalModel(fit, "free energy", (1, 2))
    x = local.wrapped(as_points(points, local.dimension) - local.centre)
    flat = np.nan_to_num(x.reshape(-1, local.dimension))
    if local.dimension == 1:
        energy, errors, reached = _of_one(local, flat[:, 0])
    else:
        from kmjax._result.analysis.plane import free_energy_at  # SciPy is slow to import

        energy, errors, reached = free_energy_at(local, flat)
    near, floor = local.trusted(x, MARGIN), np.where(local.within(flat), 0, -np.inf)  # by its definition
    sides = (np.where(reached, np.maximum(side, floor), np.inf) for side in interval(energy, errors, level))
    return Band(*(np.where(near, side.reshape(near.shape), np.nan)[()] for side in sides))


def _of_one(local: LocalModel, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if local.circles[0]:
        grid = circle.one_turn(local)
    else:
        grid = nodes_between(local, *(wall.position for wall in stationary_walls(local)))
        grid = grid[local.diffuses(grid[:, None])]
    nodes, at = with_points(grid, x)
    energy = _energy(local, nodes)
    lowest = np.where(local.within(nodes[:, None]), energy(local.values), np.inf).argmin()
    found = local.propagate(lambda values: (own := energy(values))[at] - own[lowest])
    return *found, local.circles[0] | (nodes[at] == x)


def _energy(local: LocalModel, nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function from parameter values to F at the nodes, up to a constant.

    On a circle the nodes must span one turn.
    """
    if local.circles[0]:
        return lambda values: -circle.log_density(local, values, nodes)
    return lambda values: -phi_and_log_weight(local, values, nodes)[1]


def barrier(local: LocalModel, start: float, end: float) -> tuple[float, float] | None:
    """The rise of F from the well near `start` to its highest point on the way to `end`, and its error.

    Gives None if F has no such maximum. A varying diffusion moves both points off the zeros of the drift.
    """
    behind = start - (end - start) / 2
    if local.circles[0]:
        way = local.wrapped(np.linspace(behind, end, 601)[:, None])[:, 0]
        nodes, at = with_points(circle.one_turn(local), way)
        first = len(way) // 3
    else:
        behind = np.clip(behind, *np.clip([local.low, local.high], *state_space(local))[:, 0])
        nodes = nodes_between(local, behind, end)
        outside = np.flatnonzero(~local.diffuses(nodes[:, None]))
        nodes = nodes[outside.max(initial=-1) + 1 :]
        if len(nodes) < 3 or (nodes[0] - start) * (end - start) > 0:
            return None
        at, first = np.arange(len(nodes)), int(abs(nodes - start).argmin())
    energy = _energy(local, nodes)
    profile = energy(local.values)[at]
    top = first + int(profile[first:].argmax())
    if top in (first, len(at) - 1):
        return None
    bottom = profile[:top].argmin()
    value, error = local.propagate(lambda values: np.diff(energy(values)[at[[bottom, top]]])[0])
    return (float(value), float(error)) if bottom > 0 else None
