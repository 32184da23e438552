"""The stationary density and current of a process with two variables, from the Fokker–Planck equation."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from kmjax._result import FitResult
from kmjax._result.analysis.local import LEAST_INSIDE, MARGIN, MOST_OUTSIDE, LocalModel
from kmjax._result.analysis.markov_chain import Grid, MarkovChain
from kmjax._result.analysis.walls import state_space

_CELLS = 72  # cells along each axis of the coarser of two grids; the other has twice as many
# The most probability by which the two grids may differ. Extrapolation leaves about a tenth of it.
_MOST_DIFFERENCE = 0.1
# The next two are distances from the occupied cells of the data's histogram, as shares of their range.
_AMONG_DATA = 0.04  # about one cell of that histogram
_NEAR_DATA = 0.12
_LEAST_STRAY = 0.01  # more probability than this far from the data has gathered where the model is unfounded


class Plane(NamedTuple):
    """The density on a grid. A node that is not in use has the numbers of the nearest one that is."""

    grid: Grid
    used: np.ndarray  # (n, n)
    logs: np.ndarray  # (n, n): the logarithm of the density
    circles: np.ndarray  # (2,): whether the last nodes along an axis are the first again

    @property
    def density(self) -> np.ndarray:
        return np.exp(self.logs) * self.used

    def slope(self, table: np.ndarray, axis: int) -> np.ndarray:
        """The derivative along an axis of a table (n, n, ...) over the nodes."""
        ticks = self.grid.ticks[axis]
        if not self.circles[axis]:
            return np.gradient(table, ticks, axis=axis)
        places, cells = np.arange(len(table)), len(table) - 1
        after, before = (table.take((places + step) % cells, axis) for step in (1, -1))
        return (after - before) / (ticks[2] - ticks[0])

    def places(self, points: np.ndarray) -> np.ndarray:
        """The fractional indices (2, count) of points (count, 2). Those off the grid get −1 or n."""
        n, both = len(self.used), zip(points.T, self.grid.ticks, strict=True)
        return np.array([np.interp(x, ticks, np.arange(n), -1, n) for x, ticks in both])

    def reaches(self, places: np.ndarray) -> np.ndarray:
        """Whether the node nearest to each of these `places` is in use."""
        return np.pad(self.used, 1)[tuple(np.rint(places).astype(int) + 1)]

    def current(self, local: LocalModel) -> np.ndarray:
        """The probability current J = D1 p − ½ ∇·(D2 p) at the nodes, (n, n, 2)."""
        spread = local.diffusion(local.values, self.grid.nodes) * self.density[..., None, None] / 2
        outflow = sum(self.slope(spread[..., j], j) for j in range(2))
        return local.drift(local.values, self.grid.nodes) * self.density[..., None] - outflow


_SOLVED: WeakKeyDictionary[FitResult, Plane] = WeakKeyDictionary()
_LOG_ERRORS: WeakKeyDictionary[FitResult, np.ndarray] = WeakKeyDictionary()


def solve_plane(local: LocalModel) -> Plane:
    """The stationary density. It is kept with the fit, since it takes some tenths of a second."""
    if local.fit not in _SOLVED:
        _SOLVED[local.fit] = _solved(local)
    return _SOLVED[local.fit]


@np.errstate(all="ignore")
def density_at(local: LocalModel, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln p and its error at points (count, 2), and whether they lie among the nodes in use."""
    plane = solve_plane(local)
    if local.fit not in _LOG_ERRORS:  # the coarser grid is fine enough for the errors
        coarse = _coarse_solution(local, plane.grid)[0]
        errors = local.propagate(coarse.log_change)[1]
        _LOG_ERRORS[local.fit] = _filled(local, coarse.used, errors)
    places = plane.places(points)
    reached = plane.reaches(places)
    return _interpolated(plane.logs, places), _interpolated(_LOG_ERRORS[local.fit], places / 2), reached


@np.errstate(all="ignore")
def free_energy_at(local: LocalModel, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The free energy and its error at points (count, 2), and whether they lie among the nodes in use.

    It is −ln p, counted from its lowest node within the data.
    """
    plane = solve_plane(local)
    logs = np.where(plane.used & local.within(plane.grid.nodes), plane.logs, -np.inf)
    places = np.column_stack([plane.places(points), np.unravel_index(logs.argmax(), logs.shape)])
    coarse = _coarse_solution(local, plane.grid)[0]

    def change(values: np.ndarray) -> np.ndarray:
        found = _interpolated(_filled(local, coarse.used, coarse.log_change(values)), places / 2)
        return found[:-1] - found[-1]

    energy = logs.max() - _interpolated(plane.logs, places[:, :-1])
    return energy, local.propagate(change)[1], plane.reaches(places[:, :-1])


@np.errstate(all="ignore")
def _solved(local: LocalModel) -> Plane:
    """The solutions on two grids, extrapolated to zero spacing."""
    grid = Grid(local, state_space(local), 2 * _CELLS)
    coarse, allowed, anchor = _coarse_solution(local, grid)
    fine = MarkovChain(local, grid, allowed, tuple(2 * int(index) for index in anchor))
    if _share_of_data(local, grid, fine.used) < LEAST_INSIDE:
        raise local.not_positive()
    rough, logs = (
        _filled(local, each.used, np.log(each.probabilities / each.grid.areas[each.used]))
        for each in (coarse, fine)
    )
    excess = logs[::2, ::2] - rough
    if not coarse.probabilities @ abs(np.expm1(excess[coarse.used])) / 2 < _MOST_DIFFERENCE:
        raise local.refusal(
            "its density has finer detail than the grid resolves",
            "Take a histogram of `kmjax.simulate(fit, n, noise=kmjax.Noise(np.zeros((2, 2))))` instead.",
        )
    halves = np.indices(allowed.shape) / 2
    logs += _interpolated(np.clip(excess, -1, 1), halves) / 3  # clipped where the tails are not resolved
    logs -= np.log(np.exp(logs[fine.used]) @ grid.areas[fine.used])
    return Plane(grid, _closed(local, fine.used), logs, local.circles)


def _coarse_solution(local: LocalModel, fine: Grid) -> tuple[MarkovChain, np.ndarray, tuple]:
    """The chain on every other node, the fine nodes that are allowed, and the coarse node with most data.

    All nodes are allowed or, if the process then strays from the data, only those near the data.
    """
    grid, (counts, distances) = Grid(local, fine.boundaries, _CELLS), _data_on_grid(local, fine)
    weights = counts[::2, ::2] * grid.areas * local.diffuses(grid.nodes)
    anchor = np.unravel_index(weights.argmax(), weights.shape)
    for reach in (np.inf, _NEAR_DATA):
        chain = MarkovChain(local, grid, distances[::2, ::2] <= reach, anchor)
        away = distances[::2, ::2][chain.used]
        if chain.probabilities[away > _NEAR_DATA].sum() <= _LEAST_STRAY:
            break
    # As on a line, the density around the data must be so low that a margin of it would hold little.
    areas, around = grid.areas[chain.used], away > _AMONG_DATA
    level = chain.probabilities[around].sum() / areas[around].sum() if around.any() else 0
    if not level * areas[~around].sum() * 2 * MARGIN < MOST_OUTSIDE:
        raise local.unconfined()
    return chain, distances <= reach, anchor


def _data_on_grid(local: LocalModel, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The data's histogram at the nodes, and each node's distance from the cells that hold data."""
    plane = local.portrait.plane
    if plane is None or not plane.any():
        raise local.refusal("it does not record where its data lie", "Fit the series again.")
    places = (grid.nodes - local.low) / local.width
    cells = np.floor(places * plane.shape).astype(int)
    counts = np.pad(plane, 1)[tuple(np.moveaxis(np.clip(cells, -1, plane.shape) + 1, -1, 0))] * grid.counted
    return counts, np.linalg.norm(places - places[_nearest(counts > 0)], axis=-1)


def _share_of_data(local: LocalModel, grid: Grid, used: np.ndarray) -> float:
    """The share of the data on the grid that lies at the `used` nodes or within the noise's reach of them."""
    weights = _data_on_grid(local, grid)[0] * grid.areas
    reached = (abs(grid.nodes - grid.nodes[_nearest(used)]) <= local.noise_reach).all(axis=-1)
    return weights[reached].sum() / weights.sum()


def _nearest(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each node, the indices of the nearest chosen one."""
    return tuple(ndimage.distance_transform_edt(~chosen, return_distances=False, return_indices=True))


def _filled(local: LocalModel, used: np.ndarray, entries: np.ndarray) -> np.ndarray:
    table = np.zeros(used.shape)
    table[used] = entries
    return _closed(local, table[_nearest(used)])


def _closed(local: LocalModel, table: np.ndarray) -> np.ndarray:
    """The table with its last nodes along each circular axis made the same as its first."""
    return table[np.ix_(*(np.arange(len(table)) % (len(table) - closed) for closed in local.circles))]


def _interpolated(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(table, places, order=1, mode="nearest")
