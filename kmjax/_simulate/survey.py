"""Where a process lives and how fast it moves, from its fixed points and a short run of a few paths.

The run has its own fixed seed, so the step and the burn-in that follow from it depend on the model alone.
"""

from typing import NamedTuple

import numpy as np

from kmjax._model.monomials import count, pairs, positions, shifted
from kmjax._model.polynomial import degree_of, evaluate, substitute
from kmjax._model.process import Process
from kmjax._simulate.scheme import kick, polynomials, reflect, step

_PATHS = 64
_STEPS = 160
_PACE = 0.2  # the survey's step, times the typical rate


class Survey(NamedTuple):
    """Rates are per unit of time."""

    spread: np.ndarray  # (N,), positive
    fast: float  # the typical rate of the fastest motion; it sets the step
    slow: float  # the rate at which the process forgets its start; 0 if it does not
    at_start: float  # the fastest rate at the starting point


def stacked(process: Process) -> np.ndarray:
    """The coefficients of D1 above those of D2, (N + pairs, terms)."""
    terms = max(process._drift.shape[1], process._diffusion.shape[1], count(process.dimension, 1))
    parts = (process._drift, process._diffusion)
    return np.vstack([np.pad(part, ((0, 0), (0, terms - part.shape[1]))) for part in parts])


def _gradient(table: np.ndarray, dimension: int) -> np.ndarray:
    """The table of every row's derivative along every axis, (rows * N, fewer terms)."""
    degree = degree_of(dimension, table.shape[1])
    where = positions(dimension, degree)
    result = np.zeros((len(table), dimension, count(dimension, degree - 1)))
    for powers, column in where.items():
        for axis in np.flatnonzero(powers):
            result[:, axis, where[shifted(powers, int(axis), -1)]] = powers[axis] * table[:, column]
    return result.reshape(len(table) * dimension, -1)


def _slopes(gradient: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(paths, rows, N) at points (N, paths), with zeros where they overflow."""
    slopes = polynomials(gradient, x).T.reshape(x.shape[1], -1, len(x))
    return np.where(np.isfinite(slopes), slopes, 0.0)


@np.errstate(all="ignore")
def resting_point(table: np.ndarray, dimension: int) -> np.ndarray:
    """The fixed point nearest the origin, a stable one if there is any; failing that, the origin.

    Newton's method starts at every order of magnitude, since the units and the offset are unknown.
    """
    drift, gradient = table[:dimension], _gradient(table[:dimension], dimension)
    x = np.random.default_rng(0).standard_normal((dimension, _PATHS)) * np.geomspace(1e-12, 1e12, _PATHS)
    x[:, 0] = 0
    for _ in range(100):
        values, slopes = polynomials(drift, x), _slopes(gradient, x)
        found = (abs(values) <= 1e-15 * polynomials(abs(drift), abs(x))).all(axis=0)
        moving = ~found & np.isfinite(values).all(axis=0) & (abs(np.linalg.slogdet(slopes)[0]) == 1)
        if not moving.any():
            break
        x[:, moving] -= np.linalg.solve(slopes[moving], values.T[moving, :, None])[..., 0].T
    found &= np.isfinite(values).all(axis=0) & ~kick(polynomials(table[dimension:], x), x)[1]
    if not found.any():
        return np.zeros(dimension)
    stable = found & (np.linalg.eigvals(_slopes(gradient, x)).real < 0).all(axis=1)
    points = x.T[stable if stable.any() else found]
    distance = np.linalg.norm(points, axis=1)
    return max(points[distance <= distance.min() * (1 + 1e-6)], key=tuple)


def _rates(table: np.ndarray, gradient: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each path, how fast the drift bends it or its own kicks change D2, whichever is faster."""
    dimension = len(x)
    slopes, diffusion = _slopes(gradient, x), polynomials(table[dimension:], x)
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
def survey(table: np.ndarray, start: np.ndarray, dt: float, walls: np.ndarray | None) -> Survey:
    """Let a cloud of paths spread from `start`, with a step that follows its rates."""
    dimension, generator = len(start), np.random.default_rng(0)
    table = substitute(table, start, np.ones(dimension))
    gradient = _gradient(table, dimension)
    x = np.zeros((dimension, _PATHS))
    at_start = float(_rates(table, gradient, x)[0])
    h, clouds, squares = 1e-3 * dt / max(1.0, at_start * dt), [], []
    for index in range(_STEPS):
        moved = step(table * (h / 2), x, *generator.standard_normal((2, dimension, _PATHS)))[0]
        if walls is not None:
            moved = reflect(moved, *(walls - start)[:, :, None])[0]
        moved = np.where((abs(moved) < 1e50).all(axis=0), moved, 0.0)
        rates = _rates(table, gradient, moved)
        typical = np.quantile(rates, 0.75)
        kept = rates <= 5 * typical  # the rare path that escapes starts again
        x, h = np.where(kept, moved, 0.0), min(2 * h, _PACE / typical, 1e4 * dt)
        if index >= _STEPS // 2:
            clouds.append(x)
            squares.append(np.mean(rates[kept] ** 2))
    cloud = np.hstack(clouds)
    spread = cloud.std(axis=1)
    spread = np.where(spread > 1e-9 * abs(cloud).max(axis=1), spread, 1.0)
    return Survey(spread, float(np.sqrt(np.mean(squares))), _slowest(table, cloud, spread), at_start)


def _slowest(table: np.ndarray, cloud: np.ndarray, spread: np.ndarray) -> float:
    """The slowest decay of the linear drift that fits the cloud best."""
    points = (cloud.T - cloud.mean(axis=1)) / spread
    drift = evaluate(table[: len(cloud)], cloud.T) / spread
    if not np.isfinite(drift).all():
        return 0.0
    rates = abs(np.linalg.eigvals(np.linalg.lstsq(points, drift - drift.mean(axis=0))[0]).real)
    rates = rates[rates > 1e-9 * rates.max()]
    return float(rates.min()) if len(rates) else 0.0
