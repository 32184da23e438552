"""A look at a fixed number of samples, from which the choices of a fit are made."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kmjax._data.columns import check_column, check_independent, check_steps
from kmjax._data.frame import round_frames
from kmjax._data.stream import Stream
from kmjax._data.tracks import runs_of
from kmjax._errors import InputError, UnsuitedError

LADDER = (1, 2, 3, 4, *(step << shift for shift in range(1, 10) for step in (3, 4)))  # ... 1536, 2048
SHORT_SERIES = 20_000  # the length in samples from which weighting all equations beats a regression
_POINTS = 2**14  # the samples of a pilot, which give a correlation to about 1 %
_ENOUGH_PAIRS = 0.2  # the least share of the points that must have a partner at a lag
_HEAVY = 4.0  # the kurtosis from which bare polynomials make poor weights
FAR = 4  # the number of standard deviations at which outlying points are clipped
_GOLDEN = (5**0.5 - 1) / 2


def on_ladder(least: float) -> int:
    """The first lag of the `LADDER` that is at least so long, or else its last."""
    return next((lag for lag in LADDER if lag >= least), LADDER[-1])


def _spread_times(length: int, count: int) -> np.ndarray:
    """One time in each of `count` equal cells, at places that follow no period."""
    if length <= count:
        return np.arange(length)
    cells = np.arange(count)
    times = ((cells + cells * _GOLDEN % 1) * (length / count)).astype(np.int64)
    return times[np.diff(times, prepend=-1) > 0]


class Pilot:
    """Pairs of samples from all over a stream, in coordinates that make their bulk round.

    The last `inputs` columns have no equation. They may be ramps or switches, and get a frame of their own.
    """

    def __init__(self, stream: Stream, names: Sequence[str], inputs: int = 0) -> None:
        self.stream, self.names, self.variables = stream, names, stream.dimension - inputs
        for count in (_POINTS, 64 * _POINTS):  # the second try is for a series that is nearly all gaps
            times = _spread_times(stream.length, count)
            points = np.asfortranarray(stream.take(times, np.array([0]))[0])
            present = ~np.isnan(points).any(axis=1)
            if present.sum() >= _POINTS // 16:
                break
        self.coverage = float(present.mean()) if len(times) else 0.0
        self.times, self.points = times[present], np.asfortranarray(points[present])
        self._check_points()
        self.frame = round_frames(np.hsplit(self.points, [self.variables]))
        self.z = self.frame.of(self.points)
        self._pairs: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._check_steps()

    def pairs(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """The points z in the frame that have a partner one `lag` later, and those partners."""
        if lag not in self._pairs:
            later = np.asfortranarray(self.stream.take(self.times, np.array([lag]))[0])
            present = np.isfinite(later).all(axis=1)
            now = self.z
            if not present.all():
                now, later = now[present], later[present]
            self._pairs[lag] = now, self.frame.of(later)
        return self._pairs[lag]

    def has_pairs(self, *lags: int) -> bool:
        """Whether enough samples have partners at these lags for their correlation to be known."""
        return min(len(self.pairs(lag)[0]) for lag in lags) >= _ENOUGH_PAIRS * len(self.z)

    def pair_shares(self, lags: Sequence[int]) -> np.ndarray:
        """The share of the samples that have a partner, at each of these lags."""
        times = self.times[:: max(1, len(self.times) // 1024)]
        return np.isfinite(self.stream.take(times, np.array(lags))).all(axis=2).mean(axis=1)

    def correlation(self, lag: int) -> np.ndarray:
        """The autocovariance of z at a lag, with outlying points clipped."""
        now, later = (np.clip(z, -FAR, FAR) for z in self.pairs(lag))
        # It is computed from the increments, whose sampling error is small at short lags.
        change = (later - now).T @ (now - now.mean(axis=0)) / len(now)
        return self.covariance + change

    def variogram(self, lag: int) -> np.ndarray:
        """The matrix of second moments of the increments of z over a lag, with outlying points clipped."""
        now, later = (np.clip(z, -FAR, FAR) for z in self.pairs(lag))
        return (later - now).T @ (later - now) / max(1, len(now))

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of z, with outlying points clipped."""
        return np.atleast_2d(np.cov(np.clip(self.z, -FAR, FAR).T))

    @cached_property
    def kurtosis(self) -> float:
        """Mardia's multivariate kurtosis, scaled to be 3 for a Gaussian."""
        z, n = self.z - self.z.mean(axis=0), self.z.shape[1]
        squares = (z @ np.linalg.inv(z.T @ z / len(z)) * z).sum(axis=1)
        return float(3 * (squares**2).mean() / (n * (n + 2)))

    @property
    def has_heavy_tails(self) -> bool:
        return self.kurtosis > _HEAVY

    @cached_property
    def stretches(self) -> tuple[np.ndarray, ...]:
        return self.stream.stretches()

    @cached_property
    def runs(self) -> np.ndarray:
        """The lengths of the gap-free runs in the `stretches`."""
        starts, stops = runs_of(self._present[0])
        return stops - starts

    @cached_property
    def spans(self) -> np.ndarray:
        """The lengths of the `stretches`, each up to its last sample."""
        present, starts = self._present
        return np.maximum(np.maximum.reduceat(present * np.arange(1, len(present) + 1), starts) - starts, 0)

    @cached_property
    def _present(self) -> tuple[np.ndarray, np.ndarray]:
        """Which samples exist in the stretches, joined with a gap after each, and where each one starts."""
        lengths = np.array([len(stretch) for stretch in self.stretches])
        ends, present = np.cumsum(lengths), ~np.isnan(np.concatenate(self.stretches)).any(axis=1)
        return np.insert(present, ends, False), ends - lengths + np.arange(len(lengths))

    def _check_points(self) -> None:
        points = self.points
        if len(points) < 2:
            empty = "has no complete sample" if not len(points) else "is too short"
            raise UnsuitedError(
                f"The series {empty}. Pass more samples, and leave out columns that are empty."
            )
        if np.isinf(points).any():
            raise infinite(self.stream, int(self.times[np.isinf(points).any(axis=1).argmax()]))
        for name, column in zip(self.names, points.T, strict=True):
            check_column(name, column)
        if len(points) <= 4 * points.shape[1]:
            raise UnsuitedError(
                f"The series is too short: it has {len(points)} samples. Pass several hundred at least."
            )
        check_independent(self.names, points)

    def _check_steps(self) -> None:
        now, later = self.pairs(1)
        for name, steps in zip(
            self.names[: self.variables], self.frame.colour @ (later - now).T, strict=False
        ):
            check_steps(name, steps)


def infinite(stream: Stream, position: int) -> InputError:
    return InputError(
        f"The series is infinite at {stream.locate(position)}. Replace such values by NaN, a gap."
    )
