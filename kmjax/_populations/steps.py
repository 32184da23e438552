"""The steps of all tracks, from each point that was seen to the next one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kmjax._errors import InputError, listed
from kmjax._likelihood.passes.series import Series
from kmjax._runtime.spelling import keyword, spelled

_MOST_AXES = 3
_SLOW_SHARE = 0.1  # the share of the moving tracks whose typical step is shorter than the unit of length
_NEGLIGIBLE = 1e-4  # the least variance of a point, as a share of the usual one. Zero is raised to it.


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of all tracks that have any, end to end, with time in frames and lengths in `unit`.

    The noise of a point has the variance V times its entry of `noise_pattern`. That is 1 throughout, or is
    in proportion to the squares of the known errors.
    """

    moves: np.ndarray  # (axes, steps)
    durations: np.ndarray  # (steps,)
    noise_pattern: np.ndarray  # (2, axes or 1, steps), at the start and at the end of each step
    known_noise: float  # the V at which the noise is that of the known errors, or 0 without them
    counts: np.ndarray  # the number of steps of each track
    tracks: np.ndarray  # the index of each track among those that were given
    exposure: float
    unit: float

    @classmethod
    def of(cls, series: Series, names: tuple[str, ...], exposure: float) -> Self:
        """The steps of a series of tracks. A point that lacks a coordinate counts as a dropped frame."""
        if len(names) > _MOST_AXES:
            raise InputError(
                f"The data have the columns {listed(names)}, and a position has at most {_MOST_AXES}. "
                f"Choose them with {spelled('kmjax.read(..., columns=...)', '--columns')}."
            )
        rows = np.flatnonzero(~np.isnan(sum(series.values.T)))
        within = np.diff(series.labels[rows]) == 0
        starts, ends = rows[:-1][within], rows[1:][within]
        if not len(starts):
            raise InputError("No track has two points. Link the localisations into tracks first.")
        moves = np.array([column[ends] - column[starts] for column in series.values.T])
        for axis in np.flatnonzero(series.angles):  # the short way round
            moves[axis] = (moves[axis] + np.pi) % (2 * np.pi) - np.pi
        if not (moving := moves.any(axis=1)).all():
            raise InputError(
                f"No track moves along {listed(np.array(names)[~moving])}. Give only the columns that hold "
                "positions."
            )
        durations = series.times[ends] - series.times[starts]
        if exposure > 1.01 * durations.min():
            raise InputError(
                f"An exposure of {exposure:g} median steps is longer than the shortest step, "
                f"{durations.min():.3g} of them. Give a shorter {keyword('exposure')}."
            )
        unit = float(series.scale.max())
        scales = series.scale[:, None] / unit
        pattern, known = np.ones((2, 1, len(starts))), 0.0
        if series.variances is not None and series.variances[starts].any():
            variances = np.array([series.variances[at].T * scales**2 for at in (starts, ends)])
            known = float(np.median(variances[0][variances[0] > 0]))
            pattern = np.maximum(variances / known, _NEGLIGIBLE)
        counts = np.bincount(series.labels[starts] - 1)
        tracks = np.flatnonzero(counts)
        found = cls(moves * scales, durations, pattern, known, counts[tracks], tracks, exposure, unit)
        slow = np.quantile(found.mean_squares[found.mean_squares > 0], _SLOW_SHARE)
        return replace(found, moves=found.moves / slow**0.5, known_noise=known / slow, unit=unit * slow**0.5)

    def __len__(self) -> int:
        return len(self.durations)

    def of_tracks(self, chosen: np.ndarray) -> Self:
        """The steps of the tracks at these places."""
        counts = self.counts[chosen]
        rows = np.repeat(self.firsts[chosen] + counts - np.cumsum(counts), counts) + np.arange(counts.sum())
        arrays = {
            name: vars(self)[name].take(rows, axis=-1) for name in ("moves", "durations", "noise_pattern")
        }
        return replace(self, **arrays, counts=counts, tracks=self.tracks[chosen])

    @cached_property
    def firsts(self) -> np.ndarray:
        """The first step of each track."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def mean_squares(self) -> np.ndarray:
        """Each track's mean squared step along one axis."""
        return np.add.reduceat((self.moves**2).mean(axis=0), self.firsts) / self.counts

    @property
    def motion(self) -> np.ndarray:
        """The variance of each step for D2 = 1, without noise."""
        return self.durations - self.exposure / 3

    @cached_property
    def rounding(self) -> float:
        """The least V that the positions can have: that of rounding them to their last digit.

        Without it, tracks that repeat one position exactly would have an infinite likelihood.
        """
        if self.mean_squares.all():
            return 0.0
        sizes = abs(self.moves)
        return float(sizes[sizes > 1e-6].min() ** 2 / 12)

    @property
    def shows_noise(self) -> bool:
        """Whether noise can be told from motion. That takes successive steps, or steps of unlike duration."""
        return bool(self.counts.max() > 1 or np.ptp(self.durations) > 0.5)
