"""The one form that all input takes before it is fitted."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kmjax._errors import InputError, shown

# Far more than can be fitted. Anything wider is taken for a mistake in the layout.
MAX_VARIABLES = 12
TIME = "time"  # the name of the input that needs no column


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Trajectories of the same variables, as `kmjax.read` returns and `kmjax.fit` takes.

    Attributes:
        trajectories: Arrays of shape (samples, variables). NaN marks a gap.
        names: One name for each variable.
        dt: The time between samples, or None if it is not known. For uneven samples it is the median step.
        notes: Which columns were used, where dt came from and which gaps were inserted.
        time_unit: The unit of `dt`, such as "s" or "day", or None if it is not known.
        times: For uneven samples, the rising stamps of each trajectory, in the unit of `dt`. Otherwise None.
        periods: For each variable its period if it is an angle, or else None. None if no variable is one.
        starts: For even samples, the number of the sample at which each trajectory starts, on a clock that
            they share. None if that is not known, and they are then taken to start together.
    """

    trajectories: tuple[Any, ...]
    names: tuple[str, ...]
    dt: float | None = None
    notes: tuple[str, ...] = ()
    time_unit: str | None = None
    times: tuple[np.ndarray, ...] | None = None
    periods: tuple[float | None, ...] | None = None
    starts: tuple[float, ...] | None = None

    @property
    def _periods(self) -> tuple[float | None, ...]:
        """The period of each variable, or None for one that is no angle."""
        return self.periods or (None,) * len(self.names)

    def _with_periods(self, periods: Sequence[float | None]) -> Self:
        return replace(self, periods=tuple(periods) if any(periods) else None)

    def _part(self, pieces: Sequence[tuple[int, slice]]) -> Self:
        """These rows of these trajectories, each as a trajectory of its own."""
        times = self.times and tuple(self.times[own][rows] for own, rows in pieces)
        tables = tuple(self.trajectories[own][rows] for own, rows in pieces)
        return replace(self, trajectories=tables, times=times, starts=None)

    @property
    def _clocks(self) -> list[np.ndarray]:
        """The time of each row of each trajectory, in the unit of `dt`. Even samples count from 0."""
        return list(self.times or (np.arange(len(each)) * (self.dt or 1.0) for each in self.trajectories))

    def _shared_times(self, pieces: Sequence[tuple[int, slice]] | None = None) -> np.ndarray:
        """The times of these rows, or of all, in samples, on the clock that the trajectories share."""
        if pieces is None:
            pieces = [(own, slice(None)) for own in range(len(self.trajectories))]
        if self.times:
            return np.concatenate([self.times[own][rows] for own, rows in pieces]) / (self.dt or 1.0)
        starts, tables = self._starts, self.trajectories
        return np.concatenate([starts[own] + np.arange(*at.indices(len(tables[own]))) for own, at in pieces])

    @property
    def _starts(self) -> np.ndarray:
        return np.array(self.starts) if self.starts else np.zeros(len(self.trajectories))

    def __repr__(self) -> str:
        samples = sum(len(trajectory) for trajectory in self.trajectories)
        return (
            f"Recording(names={self.names}, dt={self.dt}, "
            f"samples={samples}, trajectories={len(self.trajectories)})"
        )


NO_COLUMNS = Recording((), ())  # an empty recording, such as the inputs of a process that has none


def checked_dt(dt: Any) -> float | None:
    """dt as a positive float; a duration counts in seconds."""
    if dt is None:
        return None
    value = math.nan
    try:
        if isinstance(dt, datetime.timedelta):
            value = dt / datetime.timedelta(seconds=1)
        elif isinstance(dt, np.timedelta64):
            value = float(dt / np.timedelta64(1, "s"))
        elif not isinstance(dt, str | bytes) and np.ndim(dt) == 0 and np.asarray(dt).dtype.kind not in "bcM":
            value = float(dt)
    except (TypeError, ValueError, OverflowError):
        pass
    if not 0 < value < math.inf:
        raise InputError(
            f"dt must be one positive, finite number, not {shown(dt)}. Give the time between samples."
        )
    return value
