"""Where a process lives and how fast it moves, from its fixed points and a short run of a few paths.

The run has its own fixed seed, so the step and the burn-in that follow from it depend on the model alone.
"""

from typing import Any, NamedTuple

import numpy as np

from kmjax._model.monomials import pairs
from kmjax._simulate.fields import Field
from kmjax._simulate.scheme import kick, reflect, step

_PATHS = 64
_STEPS = 160
_PACE = 0.2  # the trial run's step, times the typical rate


class Scales(NamedTuple):
    """The scales of length and time of a process. Rates are per unit of time."""

    spread: np.ndarray  # (N,), positive
    fast: float  # the typical rate of the fastest motion; it sets the step
    slow: float  # the rate at which the process forgets its start; 0 if it does not
    at_start: float  # the fastest rate at the starting point


def _slopes(field: Field, x: np.ndarray, inputs: Any) -> np.ndarray:
    """The field's derivatives (paths, rows, N) at points (N, paths), with zeros where they overflow."""
    slopes = field.slopes(x, inputs)
    return np.where(np.isfinite(slopes), slopes, 0.0)


@np.errstate(all="ignore")
def resting_point(field: Field, dimension: int, record: np.ndarray | None) -> np.ndarray:
    """The fixed point nearest the origin, a stable one if there is any; failing that, the origin.

    Newton's method starts at every order of magnitude, since the units and the offset are unknown.
    """
    inputs = None if record is None else record[[0] * _PATHS].T
    x = np.random.default_rng(0).standard_normal((dimension, _PATHS)) * np.geomspace(1e-12, 1e12, _PATHS)
    x[:, 0] = 0
    for _ in range(100):
        values, slopes = field(x, inputs)[:dimension], _slopes(field, x, inputs)[:, :dimension]
        found = (abs(values) <= field.rounding(x, inputs)).all(axis=0)
        moving = ~found & np.isfinite(values).all(axis=0) & (abs(np.linalg.slogdet(slopes)[0]) == 1)
        if not moving.any():
            break
        x[:, moving] -= np.linalg.solve(slopes[moving], values.T[moving, :, None])[..., 0].T
    found &= np.isfinite(values).all(axis=0) & ~kick(field(x, inputs)[dimension:], x)[1]
    if not found.any():
        return np.zeros(dimension)
    stable = found & (np.linalg.eigvals(_slopes(field, x, inputs)[:, :dimension]).real < 0).all(axis=1)
    points = x.T[stable if stable.any() else found]
    distance = np.linalg.norm(points, axis=1)
    return max(points[distance <= distance.min() * (1 + 1e-6)], key=tuple)


def _rates(field: Field, x: np.ndarray, inputs: Any) -> np.ndarray:
    """Each path's fastest rate: that of the linearised drift, or that at which its own kicks change D2."""
    dimension = len(x)
    slopes, diffusion = _slopes(field, x, inputs), field(x, inputs)[dimension:]
    rates = abs(np.linalg.eigvals(slopes[:, :dimension])).max(axis=1)
    for axis in range(dimension):
        row = pairs(dimension).index((axis, axis))
        slope = slopes[:, dimension + row].T
        wander = sum(
            (1 + (i != j)) * slope[i] * slope[j] * diffusion[k] for k, (i, j) in enumerate(pairs(dimension))
        )
        rates = np.fmax(rates, np.nan_to_num(wander / np.mean(diffusion[row] ** 2), posinf=0.0))
    return rates


@np.errstate(all="ignore")
def measure_scales(
    field: Field, start: np.ndarray, dt: float, walls: np.ndarray | None, record: np.ndarray | None
) -> Scales:
    """The scales of a process, from a few paths that spread from `start` with a step that follows its rates.

    If the process is driven, each path has the inputs of one time in their `record` (n, K).
    """
    dimension, generator = len(start), np.random.default_rng(0)
    field = field.about(start)
    inputs = None
    if record is not None:
        inputs = record[np.append(0, generator.integers(len(record), size=_PATHS - 1))].T
    x = np.zeros((dimension, _PATHS))
    at_start = float(_rates(field, x, inputs)[0])
    h, history, squares = 1e-3 * dt / max(1.0, at_start * dt), [], []
    for index in range(_STEPS):
        first, second = generator.standard_normal((2, dimension, _PATHS))
        moved = step(field.times(h / 2), x, first, second, (inputs, inputs))[0]
        if walls is not None:
            moved = reflect(moved, *(walls - start)[:, :, None])[0]
        moved = np.where((abs(moved) < 1e50).all(axis=0), moved, 0.0)
        rates = _rates(field, moved, inputs)
        typical = np.quantile(rates, 0.75)
        kept = rates <= 5 * typical  # the rare path that escapes starts again
        x, h = np.where(kept, moved, 0.0), min(2 * h, _PACE / typical, 1e4 * dt)
        if index >= _STEPS // 2:
            history.append(x)
            squares.append(np.mean(rates[kept] ** 2))
    visited = np.hstack(history)
    spread = visited.std(axis=1)
    spread = np.where(spread > 1e-9 * abs(visited).max(axis=1), spread, 1.0)
    drift = np.hstack([field(x, inputs)[:dimension] for x in history])
    if inputs is not None:  # each path has a resting point of its own, and only the motion about it counts
        visited, drift = (_about_own_mean(each) for each in (visited, drift))
    return Scales(spread, float(np.sqrt(np.mean(squares))), _slowest(drift, visited, spread), at_start)


def _about_own_mean(rows: np.ndarray) -> np.ndarray:
    paths = rows.reshape(len(rows), -1, _PATHS)
    return (paths - paths.mean(axis=1, keepdims=True)).reshape(rows.shape)


def _slowest(drift: np.ndarray, visited: np.ndarray, spread: np.ndarray) -> float:
    """The slowest decay rate of the linear drift that fits the drift best at the visited points."""
    points = (visited.T - visited.mean(axis=1)) / spread
    drift = drift.T / spread
    if not np.isfinite(drift).all():
        return 0.0
    rates = abs(np.linalg.eigvals(np.linalg.lstsq(points, drift - drift.mean(axis=0))[0]).real)
    rates = rates[rates > 1e-9 * rates.max()]
    return float(rates.min()) if len(rates) else 0.0
