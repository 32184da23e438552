"""Columns of any origin, before it is known which are variables."""

import datetime
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from kmjax._data.files.errors import FlagError
from kmjax._data.files.names import Step, is_age
from kmjax._data.files.units import SECONDS, TRADING_DAY, unit_in
from kmjax._errors import InputError, listed, shown

Kind = Literal["number", "date", "text"]

ROLE_ROWS = 100_000  # rows that decide a column's role


def tidy_name(name: str | None) -> str | None:
    return " ".join(unicodedata.normalize("NFC", name or "").split()) or None


@dataclass(eq=False)
class Column:
    """One column of a table, with all that the file says about it.

    `values` holds numbers, seconds for dates, or a code for each distinct text; NaN where missing.
    """

    name: str | None
    position: int | None  # None for the index of a data frame
    kind: Kind = "number"
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    problem: str | None = None  # a fault in the column, which is raised only if the column is used
    unit: str | None = None  # the unit, as a row of units or an attribute words it
    origin: float | None = None  # for dates, the seconds from 1970 to the value 0
    period: float | None = None  # the period of an angle, where the header gives its range
    negated: bool = False  # the values are those of a clock that counts down, with their sign changed
    calendar: str | None = None  # the calendar of a time, as the CF conventions name it, such as "360_day"
    coded: bool = False  # its `problem` is only that it mixes digits and letters, as in classes 2, 1, A, B
    boolean: bool = False  # its only texts are True and False, whose codes are 1 and 0

    def __post_init__(self) -> None:
        self.name = tidy_name(self.name)

    def __str__(self) -> str:
        if self.name is not None:
            return f"column {shown(self.name)}"
        return "the index" if self.position is None else f"column {self.position}"

    def answers_to(self, wanted: str | int | None) -> bool:
        """Whether an option names this column, or gives its position."""
        return wanted is not None and str(wanted) in (self.name, str(self.position))

    @property
    def time_unit(self) -> str | None:
        if self.unit == TRADING_DAY:
            return self.unit
        named = unit_in(self.name) if len(self.name or "") > 1 else None  # d, h and s also name lengths
        return "s" if self.kind == "date" else unit_in(self.unit) or named

    @property
    def is_age(self) -> bool:
        """Whether the column counts back into the past. An age in days or less is that of a living thing."""
        geological = SECONDS.get(self.time_unit or "", np.inf) >= SECONDS["year"]
        return geological and (is_age(self.name) or is_age(self.unit))

    def stamp(self, value: float) -> str:
        """One of the column's values as text, for a message."""
        value = -value if self.negated else value
        if self.kind != "date":
            return f"{value:.12g}"
        if self.origin is None:
            return str(datetime.timedelta(seconds=value))
        moment = np.datetime64(round(1e6 * (self.origin + value)), "us")
        return str(np.datetime_as_string(moment, "auto")).replace("T", " ")

    def checked(self) -> np.ndarray:
        if self.problem:
            raise FlagError(f"In {self}, {self.problem}")
        return self.values


@dataclass
class Table:
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    dt: Step | None = None  # the step that is stored beside the data
    header_dt: Step | None = None  # the step in the header, used only for want of any other dt
    matrix: np.ndarray | None = None  # the array of which the columns are views, if there is one
    in_memory: bool = False
    source: str = ""  # the file, or the item of a list, as messages name it
    table_numbers: Column | None = None  # if several tables were stacked, the one that each row is from

    @property
    def rows(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    @property
    def mapped(self) -> bool:
        return isinstance(self.matrix, np.memmap)


def few_notes(notes: Iterable[str], most: int) -> list[str]:
    """The distinct notes. Any past the first `most` are only counted."""
    kept = list(dict.fromkeys(notes))
    if len(kept) > most:
        kept[most:] = [f"{len(kept) - most} more notes of this kind are left out."]
    return kept


def too_wide(count: int, names: Sequence[str] = ()) -> InputError:
    return FlagError(
        f"There are {count} columns of data, too many to be variables. Choose some with --columns, or pass "
        "--layout trajectory-per-row or trajectory-per-column, or variable-per-row if it is transposed."
        + (f" The columns are {listed(names)}." if names else "")
    )
