"""A small picture of the data, enough to draw the figures of a saved fit."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from kmjax._model.angles import wrapped
from kmjax._model.bases import Basis
from kmjax._model.model import Model
from kmjax._result.motion import take_motion
from kmjax._result.records import Portrait, read_only
from kmjax._result.stretches import autocorrelation, central_range, histograms, joined, unit_box

_BINS = 48
_PLANE_BINS = 32
_MAX_LAG = 4096
_LEAST_REACH = 16  # the least reach of the autocorrelation, in lags: enough to show the noise
_LAG_POINTS = 48
# The widest arc without data, as a share of a turn, for which an angle still goes all the way round. A smooth
# basis spans such a gap.
_WIDEST_GAP = 0.1


def take_portrait(sample: Sequence[np.ndarray], dt: float | None, model: Model) -> Portrait | None:
    """The portrait of stretches with NaN gaps, or None if they hold nothing to draw.

    Their columns are the variables and then the inputs. `dt` is None if the rows are not evenly spaced.
    """
    if not len(sample):
        return None
    series, stretch, valid = joined(sample)
    n, (circles, centres) = model.dimension, _arcs(series[valid], model.periods)
    places = wrapped(series, model.periods, centres)
    points = places[valid]
    if (limits := central_range(points[:, :n])) is None:
        return None
    # An input is exact, so its extremes are no outliers. One that never changes gets a range to be drawn on.
    extremes = np.stack([points.min(axis=0), points.max(axis=0)], axis=1)[n:]
    limits = np.vstack([limits, extremes + [-0.5, 0.5] * (np.diff(extremes) == 0)])
    for axis in np.flatnonzero(circles):
        limits[axis] = np.array([-0.5, 0.5]) * cast(float, model.periods[axis])
    mean, moving = points.mean(axis=0), np.where(circles, series, places)[:, :n]
    stretches = np.split(moving, np.flatnonzero(np.diff(stretch)) + 1)
    lags, correlation = _until_decayed(stretches)
    naive_drift = naive_diffusion = None
    if dt and model.drift and model.diffusion and model.drift_part.stop and model.is_fully_measured:
        paired = valid[1:] & valid[:-1] & (stretch[1:] == stretch[:-1])
        starts, steps = places[:-1][paired] - model.origin(mean), np.diff(moving, axis=0)[paired]
        rows, columns = np.triu_indices(n)
        naive_drift = _regress(starts, steps / dt, model.drift)
        naive_diffusion = _regress(starts, steps[:, rows] * steps[:, columns] / dt, model.diffusion)
    return Portrait(
        samples=len(points),
        mean=read_only(mean),
        limits=read_only(limits),
        histograms=read_only(histograms(points, limits, _BINS), int),
        plane=_plane(points[:, :2], limits[:2]) if n == 2 else None,
        lags=read_only(lags, int),
        autocorrelation=read_only(correlation),
        naive_drift=naive_drift,
        naive_diffusion=naive_diffusion,
        motion=take_motion(stretches, lags) if dt else None,
    )


def _arcs(points: np.ndarray, periods: Sequence[float | None]) -> tuple[np.ndarray, np.ndarray]:
    """Which coordinates are angles that go all the way round, and the middle of each other angle's arc."""
    circles, centres = np.zeros(points.shape[1], bool), np.zeros(points.shape[1])
    for axis, period in enumerate(periods):
        if period and len(points):
            turns = np.sort(points[:, axis] / period % 1)
            gaps = np.diff(turns, append=turns[0] + 1)
            circles[axis] = gaps.max() < _WIDEST_GAP
            if not circles[axis]:
                centres[axis] = period * ((turns[gaps.argmax()] + gaps.max() / 2) % 1 - 0.5)
    return circles, centres


def _until_decayed(sample: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Lags that reach somewhat past the decay of the autocorrelation, and its values at them.

    The lags are dense at the start, where the noise shows.
    """
    longest = max(map(len, sample))
    reach = min(_MAX_LAG, max(1, longest // 4, min(longest // 2, _LEAST_REACH)))
    probes = 2 ** np.arange(reach.bit_length())
    alive = (np.abs(autocorrelation(sample, probes)) > 0.1).any(axis=1)
    # Once it has stayed down for two probes, what comes back up is sampling scatter.
    alive[2:] &= np.cumsum(~alive[:-2] & ~alive[1:-1]) == 0
    reach = min(reach, max(_LEAST_REACH, 3 * int(probes[alive].max(initial=1))))
    lags = np.array(sorted({round(reach * step**2) for step in np.linspace(0, 1, _LAG_POINTS)}))
    return lags, autocorrelation(sample, lags)


def _plane(points: np.ndarray, limits: np.ndarray) -> np.ndarray:
    first, second = unit_box(points, limits).T
    return read_only(np.histogram2d(first, second, _PLANE_BINS, [(0, 1), (0, 1)])[0], int)


def _regress(points: np.ndarray, targets: np.ndarray, basis: Basis) -> np.ndarray | None:
    """Least-squares coefficients (targets, terms), or None if the points do not determine them."""
    with np.errstate(all="ignore"):
        table = basis.values(points)
    sizes = np.abs(table).max(axis=0, initial=0)
    if not (sizes.all() and np.isfinite(sizes).all()):
        return None
    table = table / sizes
    gram = table.T @ table
    norms = np.sqrt(np.diag(gram))
    solution, _, rank, _ = np.linalg.lstsq(gram / norms / norms[:, None], table.T @ targets / norms[:, None])
    return read_only(solution.T / norms / sizes) if rank == len(gram) else None
