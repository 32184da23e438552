"""The lags of uneven samples, and the weights with which pairs count at each. `sums/pooling.py` says how."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmjax._data.stream import Stream
from kmjax._errors import UnsuitedError
from kmjax._moments.equations.lag_grid import FEW_LAGS, USUAL_COUNT, spread_lags
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sampling.base import Pairs
from kmjax._moments.sums.spec import SumsSpec

_CELLS = 1024  # the number of cells into which the time between the samples of a pair is binned
_SUCCESSORS = (16, 32, 64)  # how many later samples each is paired with; few sizes mean few compilations
_FINE = 0.06  # the share of the variance by which the process may spread in the unit of the lags
_ENOUGH_SHORT = 0.15  # the share of the steps that must be about as short as that unit
# The half-width of a lag's window: its least value in the unit of the lags, and its ratio to the lag.
_NARROWEST, _WIDTH = 1.5, 0.35
_WIDENINGS = (1, 1.3, 1.7)  # factors that are tried in turn where a window holds too few pairs
_MOST_VARIANCE = 16.0  # the largest variance of a lag's mean, relative to that with one pair per sample
_TRACK_SHARE = 0.25  # the share of a typical trajectory's duration that the lags may span
_RIDGE = 1e-9  # the ridge penalty that keeps the regression solvable where steps are nearly even
_BIAS_OF_POOLING = 0.04  # the bias of an angle's D2, divided by the fourth power of its turn per unit of lag


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledPairs(Pairs):
    successors: int
    table: np.ndarray  # (cells, L): the weight at each lag of a pair in each cell
    columns: list[np.ndarray]  # for each trajectory: each sample's step in cells, and whether it starts pairs
    steps: int  # the number of steps between successive samples that some lag uses

    has_single_steps, keywords = False, ()

    def bias_of_turning(self, speed: float, turns: np.ndarray) -> tuple[str, float]:
        """The bias from pooling pairs over a few units of lag, however short the lags, and words for it."""
        return "With uneven times that", _BIAS_OF_POOLING * float(np.mean(turns**2)) ** 2

    def adapted(self, spec: SumsSpec) -> SumsSpec:
        layout = replace(spec.layout, successors=self.successors, every_lag=False)
        return spec._replace(layout=layout, pooling=self.table)

    def stream(self, series: Stream) -> Stream:
        """All trajectories as one, with the `columns` added. The steps between them are too long to count."""
        whole = np.hstack([series.read(0, series.length), np.concatenate(self.columns)])
        return Stream([np.concatenate([whole, np.repeat(whole[-1:], self.successors, axis=0)])])

    def steps_used(self, first_pairs: int) -> int:
        return self.steps


def lag_unit(stamps: Sequence[np.ndarray], pilot: Pilot) -> float:
    """The unit of the lags: the median step, halved while the process is too fast and shorter steps exist."""
    steps = np.concatenate([np.diff(each) for each in stamps])
    unit = float(np.median(steps))
    growth = np.linalg.eigvals(np.linalg.solve(pilot.covariance, pilot.variogram(2) - pilot.variogram(1)))
    rate = growth.real.max() / np.minimum(steps, 4 * unit).mean()
    while rate * unit > _FINE and np.mean(steps < _NARROWEST * unit / 2) >= _ENOUGH_SHORT:
        unit /= 2
    return unit


def pooled(pairs: Pairs, times: Sequence[np.ndarray], unit: float, largest: int) -> PooledPairs:
    """The pooled pairs of samples at these `times`, with lags in this `unit` and up to `largest` at most."""
    stamps = [each / unit for each in times if len(each)]
    typical = float(np.median(np.concatenate([np.diff(each) for each in stamps])))
    durations, sizes = np.array([(np.ptp(each), len(each)) for each in stamps]).T
    longest = min(_SUCCESSORS[-1] * typical / 2, max(3, _TRACK_SHARE * np.average(durations, weights=sizes)))
    lags = np.array(
        spread_lags(int(max(3, min(largest, longest))), FEW_LAGS if largest <= 2 * USUAL_COUNT else None)
    )
    windows = np.maximum(_NARROWEST, _WIDTH * lags)
    reach = lags[-1] + windows[-1]
    cell = reach / (_CELLS - 3)
    successors = next((each for each in _SUCCESSORS if each * typical >= reach), _SUCCESSORS[-1])
    # As with even samples, every lag has the same starting times, so that short trajectories need no steady
    # state.
    columns = [
        np.column_stack([np.minimum(np.diff(each, append=np.inf) / cell, _CELLS), each + reach <= each[-1]])
        for each in stamps
    ]
    steps, starts = np.concatenate(columns).T
    counts = _pair_counts(steps, starts > 0, successors) / max(1, starts.sum())
    found = {
        lag: _weights(counts, np.arange(_CELLS) * cell, lag, w) for lag, w in zip(lags, windows, strict=True)
    }
    kept = {int(lag): weights for lag, weights in found.items() if weights is not None}
    if len(kept) < 3 or next(iter(kept)) > 1:
        raise UnsuitedError(
            "The stamps leave too few pairs of samples at short intervals. Pass longer trajectories, or more "
            "densely sampled ones."
        )
    table = np.stack(list(kept.values()), axis=1)
    used = int(((steps * cell < reach) & (starts > 0)).sum())
    shared: dict[str, Any] = vars(pairs) | {"unit": unit, "lags": tuple(kept), "across_gaps": False}
    return PooledPairs(**shared, successors=successors, table=table, columns=columns, steps=used)


def _pair_counts(steps: np.ndarray, starts: np.ndarray, successors: int) -> np.ndarray:
    """The count of pairs in each cell of elapsed time. Each is shared between two cells, as in the pass."""
    counts, times = np.zeros(_CELLS), np.flatnonzero(starts)
    elapsed = np.zeros(len(times))
    for offset in range(successors):
        elapsed = elapsed + steps[times + offset]
        within = elapsed < _CELLS - 2
        times, elapsed = times[within], elapsed[within]
        cells = elapsed.astype(np.int64)
        counts += np.bincount(cells, 1 - (elapsed - cells), _CELLS) + np.bincount(
            cells + 1, elapsed - cells, _CELLS
        )
    return counts


def _weights(counts: np.ndarray, elapsed: np.ndarray, lag: int, window: float) -> np.ndarray | None:
    """Each cell's weight in a local cubic regression at a lag, or None if too few pairs are near that lag."""
    for widening in _WIDENINGS:
        distance = (elapsed - lag) / (widening * window)
        # An increment varies the more the longer it is, so the longer pairs count less.
        kernel = np.maximum(1 - distance**2, 0) / (elapsed + lag) * (np.arange(_CELLS) < _CELLS - 2)
        powers = distance[:, None] ** np.arange(4)
        gram = powers.T @ (powers * (counts * kernel)[:, None])
        if gram[0, 0] > 0:
            ridge = _RIDGE * gram[0, 0] * np.diag([0, 1, 1, 1])
            weights = kernel * (powers @ np.linalg.inv(gram + ridge)[0])
            if counts @ weights**2 <= _MOST_VARIANCE and abs(counts * weights @ powers[:, 1:]).max() < 1e-3:
                return weights
    return None
