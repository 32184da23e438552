"""The stationary density of the hidden process."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kmjax._model.process import as_points
from kmjax._result import FitResult
from kmjax._result.analysis import circle
from kmjax._result.analysis.line import (
    log_running_integral,
    nodes_between,
    phi_and_log_weight,
    stretched,
    with_points,
)
from kmjax._result.analysis.local import LocalModel
from kmjax._result.analysis.walls import doubtful_from, first_zero, stationary_walls
from kmjax._result.propagation import positive_interval, quantile
from kmjax._result.records import Band

# How far beyond the data, in units of their range, a density that has died away is taken to stay zero.
_FAR = 1.0


def stationary_density(fit: FitResult, points: ArrayLike, level: float) -> Band:
    """The density with its band. Beyond the region where it is computed, the estimate is zero."""
    local = LocalModel(fit, "stationary density", (1, 2))
    x = local.wrapped(as_points(points, local.dimension) - local.centre)
    flat = np.nan_to_num(x.reshape(-1, local.dimension))
    if local.dimension == 1:
        band = (_on_circle if local.circles[0] else _on_line)(local, flat[:, 0], level)
    else:
        from kmjax._result.analysis.plane import density_at  # SciPy is slow to import

        logs, errors, reached = density_at(local, flat)
        estimate, lower, upper = positive_interval(logs, errors, level)
        band = Band(estimate * reached, lower * reached, upper)
    near = local.trusted(x, _FAR)
    return Band(*(np.where(near, side.reshape(near.shape), np.nan)[()] for side in band))


def _on_circle(local: LocalModel, x: np.ndarray, level: float) -> Band:
    nodes, at = with_points(circle.one_turn(local), x)
    found = local.propagate(lambda values: circle.log_density(local, values, nodes)[at])
    return positive_interval(*found, level)


def _on_line(local: LocalModel, x: np.ndarray, level: float) -> Band:
    """The density with its band, for one variable that is not an angle going all the way round.

    Where the process may already have ended, given the errors of D2, linear propagation fails. The lower
    limit is zero there, and the upper one follows from the nearest point where it holds. If the density rises
    from that point towards the boundary it may diverge, and there is no upper limit.
    """
    walls, middle = stationary_walls(local), local.median[0]
    low, high = (wall.position for wall in walls)
    sure, possible = [low, high], [-np.inf, np.inf]  # the least and the greatest extent of the process
    may_diverge = np.zeros(len(x), bool)
    for side, direction in enumerate((-1, 1)):
        if walls[side].is_boundary:
            inner = doubtful_from(local, middle, direction)
            outer = first_zero(local, middle, direction, -quantile(level))
            sure[side] = sure[side] if inner is None else np.clip(inner, low, high)
            possible[side] = (
                possible[side]
                if outer is None
                else direction * max(direction * outer, direction * walls[side].position)
            )
            if direction * _log_slope(local, sure[side]) > 0:
                may_diverge |= direction * (x - sure[side]) > 0
    grid = nodes_between(local, low, high)
    points = np.array([np.clip(x, low, high), np.clip(x, sure[0], sure[1])])

    def log_density(values: np.ndarray) -> np.ndarray:
        nodes, at = with_points(
            stretched(grid, *(wall.position_for(local, values) for wall in walls)), points
        )
        logs = phi_and_log_weight(local, values, nodes)[1]
        return logs[at] - log_running_integral(logs, nodes)[-1]

    logs, errors = local.propagate(log_density)
    (estimate, _), (lower, _), uppers = positive_interval(logs, errors[1], level)
    reached, is_sure = points == x
    upper = np.select([may_diverge, reached], [np.inf, uppers.max(axis=0)], uppers[1])
    return Band(
        estimate * reached, lower * is_sure, np.where((possible[0] <= x) & (x <= possible[1]), upper, 0)
    )


def _log_slope(local: LocalModel, position: float) -> float:
    """The slope of the log density at a position, (ln p)' = (2 D1 − D2') / D2."""
    point, diffusion = np.array([position]), partial(local.diffusion, local.values)
    return (
        (2 * local.drift(local.values, point) - local.slopes(diffusion, point).item())
        / diffusion(point).item()
    ).item()
