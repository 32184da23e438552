"""The keywords that say what the columns are: angles, inputs, errors, or positions with inertia."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from kmjax._data.angles import wraps
from kmjax._data.dataset import Dataset
from kmjax._data.known_errors import error_names, with_errors
from kmjax._data.stamps import with_times
from kmjax._data.tracks import Tracks
from kmjax._errors import InputError, entries_of, shown, true_or_false
from kmjax._model.recording import NO_COLUMNS, TIME, Recording
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True, eq=False)
class ColumnRoles:
    """The keywords that give the columns their roles. See `kmjax.fit` for the meaning of each."""

    period: tuple[float | None, ...] | None = None
    inputs: tuple[str | int, ...] = ()
    inertia: bool = False
    times: Any = None
    errors: Any = None

    @classmethod
    def checked(
        cls,
        period: Any = None,
        inputs: Any = None,
        inertia: Any = False,
        times: Any = None,
        errors: Any = None,
    ) -> Self:
        inertia = true_or_false(inertia, keyword("inertia"))
        periods, named = (() if each is None else tuple(entries_of(each)) for each in (period, inputs))
        if not all(each is None or (_is(each, Real) and 0 < each < np.inf) for each in periods):
            raise InputError(
                f"{keyword('period')} is {shown(period)}. Give a positive number for an angle, such as 2π or "
                "360, and None for any other variable."
            )
        if not all(isinstance(each, str) or _is(each, Integral) for each in named):
            raise InputError(f"{keyword('inputs')} is {shown(inputs)}. Give names or positions of columns.")
        return cls(tuple(each and float(each) for each in periods) or None, named, inertia, times, errors)

    @property
    def given(self) -> list[str]:
        """The keywords that differ from their defaults."""
        values = vars(self).items()
        return [
            name for name, value in values if (value is not None if name in ("times", "errors") else value)
        ]

    @property
    def named(self) -> tuple[str | int, ...]:
        """The columns that a reader must keep, whatever they look like."""
        return *self.inputs, *error_names(self.errors)

    def split(self, recording: Recording) -> Dataset:
        """The recording's columns sorted into variables, inputs and known errors, with periods and stamps."""
        names = recording.names
        columns = list(dict.fromkeys(_column(each, names, "inputs") for each in self.inputs))
        errors = [_column(each, names, "errors") for each in error_names(self.errors)]
        if not (own := [index for index in range(len(names)) if index not in (*columns, *errors)]):
            given = " with ".join(keyword(name) for name in ("inputs", "errors") if name in self.given)
            raise InputError(f"{given} names every column. Leave those out that have an equation.")
        periods = self._periods(recording, own)
        if self.errors is not None:
            recording, errors = with_errors(recording, self.errors, own, errors)
        if self.times is not None:
            recording = with_times(recording, self.times)
        if not columns and not errors:
            return Dataset(recording._with_periods(periods), inertia=self.inertia)
        tracks = Tracks(recording.trajectories)
        table = np.column_stack([tracks.samples, np.concatenate(recording._clocks)])
        names = (*recording.names, TIME)
        periods = (*periods, *(None,) * (len(names) - len(periods)))

        def part(chosen: list[int]) -> Recording:
            if not chosen:
                return NO_COLUMNS
            return replace(
                recording,
                trajectories=tuple(tracks.split(table[:, chosen])),
                names=tuple(names[index] for index in chosen),
            )._with_periods([periods[index] for index in chosen])

        return Dataset(part(own), part(columns), part(errors), self.inertia)

    def _periods(self, recording: Recording, own: list[int]) -> tuple[float | None, ...]:
        """The period of each column, or None. One that only the file gives is used where the data wrap."""
        count = len(recording.names)
        if self.period is None:
            stated = enumerate(recording._periods)
            return tuple(p if p and wraps(recording.trajectories, axis, p) else None for axis, p in stated)
        if len(self.period) == count:
            return self.period
        if len(self.period) != len(own):
            raise InputError(
                f"{keyword('period')} has {len(self.period)} entries, and there are {len(own)} variables. "
                "Give one for each, with None for a variable that is no angle."
            )
        return tuple(self.period[own.index(axis)] if axis in own else None for axis in range(count))


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _column(wanted: str | int, names: Sequence[str], role: str) -> int:
    """The index of a column that is given by name or position. An input may be the time, which is −1."""
    choices = (*names, TIME) if role == "inputs" else tuple(names)
    if isinstance(wanted, str) and wanted in choices:
        return names.index(wanted) if wanted in names else -1
    if not isinstance(wanted, str) and -len(names) <= wanted < len(names):
        return int(wanted) % len(names)
    raise InputError(
        f"{keyword(role)} names {shown(wanted)}, which is no column. Choose among "
        f"{', '.join(map(shown, choices))}{', or give positions from 0' * (role == 'inputs')}."
    )
