"""The mean time in which a process with one variable first reaches a bound.

It solves D1 T' + ½ D2 T'' = −1, with T = 0 at each bound. In the notation of `line`, the scale is
s = exp(−φ), and m = 2 exp(φ) / D2 is twice the weight.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import FitWarning, InputError, shown
from kmjax._result import FitResult
from kmjax._result.analysis.line import (
    log_running_integral,
    nodes_between,
    phi_and_log_weight,
    stretched,
    with_points,
)
from kmjax._result.analysis.local import MARGIN, MOST_OUTSIDE, LocalModel
from kmjax._result.analysis.walls import Wall, find_wall, first_zero, state_space
from kmjax._result.propagation import positive_interval
from kmjax._result.records import Band

MOST_LOG_ERROR = np.log(10)  # a time whose logarithm has a larger standard error is not determined
_MOST_TURNS = 4  # the most turns between an angle's bounds; over more, the nodes would be too sparse


def exit_time(fit: FitResult, start: ArrayLike, lower: Any, upper: Any, level: float) -> Band:
    local = LocalModel(fit, "exit time", (1,))
    starts = _positions(local, start, "start")
    low, high = _bound(local, lower, "lower", -np.inf), _bound(local, upper, "upper", np.inf)
    if np.isinf(low) and np.isinf(high):
        raise InputError("An exit time needs a bound to reach. Give lower, upper or both.")
    if not (low < high and (low <= starts).all() and (starts <= high).all()):
        raise InputError(
            f"start is {shown(start)}. It must lie between lower and upper, and lower below upper."
        )
    if local.circles[0] and not high - low <= _MOST_TURNS * local.width[0]:
        raise local.refusal(
            f"an angle that goes round needs a bound on each side, at most {_MOST_TURNS} turns apart",
            "To reach an angle from either side, give it as upper, and the same less one period as lower.",
        )
    moving = (low < starts) & (starts < high)
    found = np.zeros((3, *starts.shape))
    if len(x := starts[moving]):
        solve = log_time_function(local, x, low, high)
        logs = local.propagate(lambda values: solve(values, x, low, high))
        found[:, moving] = positive_interval(*logs, level)
        if logs[1].max() > MOST_LOG_ERROR:
            warnings.warn(
                "The data do not determine this exit time: its standard error is more than a factor of ten, "
                "so neither the estimate nor its limits can be trusted. Record more passages, or give the "
                "diffusion fewer terms.",
                FitWarning,
                stacklevel=3,
            )
    return Band(*found)


def log_time_function(local: LocalModel, starts: np.ndarray, low: float, high: float) -> Callable[..., Any]:
    """ln T as a function of (values, starts, low, high) near the given ones. Raises if there is no such time.

    An absent bound is infinite.
    """
    _require_within_boundaries(local, np.array([each for each in (low, *starts, high) if np.isfinite(each)]))
    if np.isfinite([low, high]).all():
        grid, zero = nodes_between(local, low, high), None if local.circles[0] else first_zero(local, low, 1)
        if not local.diffuses(grid[:, None]).all() or (zero is not None and zero < high):
            raise local.not_positive()
        return partial(_log_time_between, local, grid)
    wall = _open_side(local, starts, high if np.isfinite(high) else low)
    grid = nodes_between(local, high if np.isfinite(high) else low, wall.position)
    return partial(_log_time_to, local, grid, wall)


def _require_within_boundaries(local: LocalModel, positions: np.ndarray) -> None:
    low, high = state_space(local)[:, 0]
    for boundary, past in ((low, positions < low), (high, positions > high)):
        if past.any():
            raise local.refusal(
                f"its process ends at {local.position_text(boundary)}, where the diffusion vanishes, and "
                f"{local.position_text(positions[past][0])} is not on the side where the process lives",
                f"Keep start and bounds {'above' if boundary == low else 'below'} that, or give None for the "
                "bound on that side.",
            )


def _open_side(local: LocalModel, starts: np.ndarray, bound: float) -> Wall:
    """The wall on the side without a bound. Raises if excursions beyond the data would take up the time."""
    direction = 1 if starts[0] > bound else -1
    wall, furthest = find_wall(local, bound, direction), direction * max(direction * starts)
    if direction * (furthest - wall.position) > 0:
        passable = local.diffuses(nodes_between(local, bound, furthest)[:, None]).all()
        raise local.unconfined() if passable else local.not_positive()
    grid = nodes_between(local, bound, wall.position)
    nodes, at = with_points(grid, starts)
    log_scale = log_running_integral(-phi_and_log_weight(local, local.values, nodes)[0], nodes)[at]
    log_time = _log_time_to(local, grid, wall, local.values, starts, bound, np.inf)
    if not (np.log(2) + wall.log_outside + log_scale - log_time < np.log(MOST_OUTSIDE)).all():
        place = "at the boundary where the diffusion vanishes" if wall.is_boundary else "beyond the data"
        raise local.refusal(
            f"the process would spend much of that time {place}, on the side that has no bound",
            "Give both lower and upper.",
        )
    return wall


def _log_time_to(
    local: LocalModel, grid: np.ndarray, wall: Wall, values: np.ndarray, starts: np.ndarray, *bounds: float
) -> np.ndarray:
    """ln T for one finite bound: T(x) = ∫ s M dy from x to the bound, with M = ∫ m from a reflecting wall."""
    nodes, at = with_points(stretched(grid, min(bounds, key=abs), wall.position_for(local, values)), starts)
    phi, weight = phi_and_log_weight(local, values, nodes)
    return np.log(2) + log_running_integral(_from_last(weight, nodes) - phi, nodes)[at]


def _log_time_between(
    local: LocalModel, grid: np.ndarray, values: np.ndarray, starts: np.ndarray, *bounds: float
) -> np.ndarray:
    """ln T by Green's function, with L = ∫ s from the lower bound and R = ∫ s from the upper one."""
    nodes, at = with_points(stretched(grid, *bounds), starts)
    phi, weight = phi_and_log_weight(local, values, nodes)
    left, right = log_running_integral(-phi, nodes), _from_last(-phi, nodes)
    below, above = log_running_integral(left + weight, nodes), _from_last(right + weight, nodes)
    return np.log(2) + np.logaddexp(right + below, left + above)[at] - left[-1]


def _from_last(logs: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return log_running_integral(logs[::-1], nodes[::-1])[::-1]


def _bound(local: LocalModel, value: Any, name: str, absent: float) -> float:
    if value is None or (isinstance(value, float) and value == absent):
        return absent
    if (position := _positions(local, value, name)).size != 1:
        raise InputError(f"{name} is {shown(value)}. Give one number, or None for no bound on that side.")
    return position.item()


def _positions(local: LocalModel, value: Any, name: str) -> np.ndarray:
    try:
        positions = np.asarray(np.asarray(value).astype(float, casting="same_kind") - local.centre[0])
    except (TypeError, ValueError):
        positions = np.array(np.nan)
    if np.isnan(positions).any():
        raise InputError(f"{name} is {shown(value)}. Give a position as a real number.")
    if not local.within(positions[..., None], MARGIN).all():
        raise local.refusal(
            f"{name} is {shown(value)}, far outside the data, where nothing supports the model",
            f"Keep within {local.range_text(MARGIN)}.",
        )
    return positions
