"""A recording as the filter takes it: all trajectories end to end, standardised, with time in samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kmjax._data.angles import mean_angle
from kmjax._data.dataset import Dataset
from kmjax._errors import InputError, shown
from kmjax._model.coordinates import Frame
from kmjax._model.recording import Recording

_SAME_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Series:
    """All trajectories end to end, with each channel x held as (x − centre) / scale.

    That has unit spread, or is a phase for an angle.
    """

    values: np.ndarray  # (rows, channels), with NaN where a sample is missing
    variances: np.ndarray | None  # (rows, channels): the squares of the standardised known errors
    inputs: np.ndarray  # (rows, inputs), in their own units
    steps: np.ndarray  # the time since the row before. It is infinite where a trajectory starts.
    centre: np.ndarray
    scale: np.ndarray
    angles: tuple[bool, ...]
    dt: float
    is_even: bool

    @classmethod
    def of(cls, data: Dataset, dt: float | None = None) -> Self:
        """Time is counted in `dt`, which is the data's own unless it is given."""
        recording, own = data.variables, data.variables.dt or 1.0
        dt = own if dt is None or np.isclose(dt, own, rtol=_SAME_STEP, atol=0) else dt
        values, periods = _joined(recording), recording._periods
        if np.isinf(values).any():
            name = recording.names[np.isinf(values).any(axis=0).argmax()]
            raise InputError(f"The column {shown(name)} has infinite values. Replace them by NaN.")
        lengths = np.array([len(each) for each in recording.trajectories])
        steps = (
            np.diff(np.concatenate(recording.times), prepend=0) / dt
            if recording.times
            else np.full(len(values), own / dt)
        )
        steps[(np.cumsum(lengths) - lengths)[lengths > 0]] = np.inf
        errors = _joined(data.errors) if data.errors.names else None
        if errors is not None:
            values[np.isnan(errors) | np.isinf(errors)] = np.nan
        centre, scale = np.array([_frame(*both) for both in zip(values.T, periods, strict=True)]).T
        values -= centre
        values /= scale
        return cls(
            values,
            None if errors is None else np.where(np.isnan(values), 0, errors / scale) ** 2,
            _unwrapped(_joined(data.inputs), data.inputs.periods) if data.inputs.names else values[:, :0],
            steps,
            centre,
            scale,
            tuple(map(bool, periods)),
            dt,
            not recording.times and dt == own,
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def frame(self) -> Frame:
        return Frame.of_axes(self.centre, self.scale)

    @property
    def usable(self) -> np.ndarray:
        """The rows that have a sample in some channel, and all their inputs."""
        return np.flatnonzero(~np.isnan(self.values).all(axis=1) & np.isfinite(self.inputs).all(axis=1))

    def rows(self, chosen: slice) -> Self:
        """These rows alone, in the same frame."""
        variances = None if self.variances is None else self.variances[chosen]
        steps = np.append(np.inf, self.steps[chosen][1:])
        return replace(
            self, values=self.values[chosen], variances=variances, inputs=self.inputs[chosen], steps=steps
        )

    def extended(self, inputs: np.ndarray) -> Self:
        """The series with a further empty row for each row of `inputs`, one dt after the row before."""
        more = ((0, len(inputs)), (0, 0))
        return replace(
            self,
            values=np.pad(self.values, more, constant_values=np.nan),
            variances=None if self.variances is None else np.pad(self.variances, more),
            inputs=np.concatenate([self.inputs, inputs]),
            steps=np.pad(self.steps, more[0], constant_values=1),
        )

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each row in samples, which runs on from one trajectory to the next."""
        return np.cumsum(np.where(np.isinf(self.steps), 0, self.steps))

    @cached_property
    def labels(self) -> np.ndarray:
        """The trajectory of each row."""
        return np.cumsum(np.isinf(self.steps))

    def changes(self, channel: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """The changes of a channel over so many of its samples, and the time that each took."""
        rows = np.flatnonzero(~np.isnan(self.values[:, channel]))
        values = np.unwrap(self.values[rows, channel]) if self.angles[channel] else self.values[rows, channel]
        within = self.labels[rows[lag:]] == self.labels[rows[:-lag]]
        return (values[lag:] - values[:-lag])[within], (self.times[rows[lag:]] - self.times[rows[:-lag]])[
            within
        ]


def _joined(recording: Recording) -> np.ndarray:
    return np.concatenate([np.asarray(each) for each in recording.trajectories], dtype=np.float64)


def _unwrapped(inputs: np.ndarray, periods: tuple[float | None, ...] | None) -> np.ndarray:
    """The inputs with their angles unwrapped, since an input runs straight from one sample to the next."""
    for column, period in zip(inputs.T, periods or (), strict=False):
        if period:
            known = np.isfinite(column)
            column[known] = np.unwrap(column[known], period=period)
    return inputs


def _frame(column: np.ndarray, period: float | None) -> tuple[float, float]:
    present = column[~np.isnan(column)]
    if period:
        return mean_angle(present, period), period / (2 * np.pi)
    if not len(present):
        return 0.0, 1.0
    size = abs(present).max() or 1.0  # so that no square overflows
    return (present / size).mean() * size, (present / size).std() * size or size
