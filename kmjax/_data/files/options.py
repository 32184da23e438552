"""The reader's options, checked once."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np

from kmjax._data.files.errors import FlagError
from kmjax._data.files.units import SECONDS, converted, unit_in
from kmjax._errors import listed, shown
from kmjax._model.recording import checked_dt

LAYOUTS = ("variable-per-column", "variable-per-row", "trajectory-per-column", "trajectory-per-row")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_ANY_LAYOUT, _ANY_UNIT = f"one of {listed(LAYOUTS)}", f"a unit of time: {listed(SECONDS)}"


@dataclass
class Options:
    """The keywords of `kmjax.read`, which explains them. Those that take several values are tuples."""

    dt: float | None = None
    columns: tuple[str | int, ...] = ()
    time_column: str | int | None = None
    frame_column: str | int | None = None
    id_column: str | int | None = None
    ignore_time: bool = False
    layout: str = LAYOUTS[0]
    key: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    missing: tuple[str, ...] = ()
    date_format: str | None = None
    time_unit: str | None = None
    time_direction: str | None = None
    trading_days: bool = False
    # The rest are not keywords of `read`. They are what a fit says of the columns.
    inputs: tuple[str | int, ...] = ()
    periods: tuple[float | None, ...] = ()
    # Columns that are kept behind all others, whatever they look like.
    last_columns: tuple[str | int, ...] = ()

    def __post_init__(self) -> None:
        self.columns, mark = _several(self.columns), _DELIMITERS.get(str(self.delimiter), self.delimiter)
        self.key, self.missing = (tuple(map(str, _several(each))) for each in (self.key, self.missing))
        unit = self.time_unit and (unit_in(str(self.time_unit)) or self.time_unit)
        is_mark = mark is None or (isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n')
        for name, is_valid, wanted in (
            ("layout", self.layout in LAYOUTS, _ANY_LAYOUT),
            ("time_unit", unit in (None, *SECONDS), _ANY_UNIT),
            ("time_direction", self.time_direction in (None, "forward", "backward"), "forward or backward"),
            ("decimal", self.decimal in (None, ".", ","), "'.' or ','"),
            ("delimiter", is_mark, "one character, 'tab' or 'space'"),
            ("skip_rows", isinstance(self.skip_rows, Integral) and self.skip_rows >= 0, "a count from 0 up"),
            ("encoding", _is_encoding(self.encoding), "a text encoding, such as cp1252 or shift-jis"),
        ):
            if not is_valid:
                flag = "--" + name.replace("_", "-")
                raise FlagError(f"{flag} must be {wanted}, not {shown(getattr(self, name))}.")
        if isinstance(self.dt, datetime.timedelta | np.timedelta64):
            self.dt, unit = converted(checked_dt(self.dt) or 0, "s", unit), unit or "s"
        self.dt, self.delimiter = checked_dt(self.dt), mark
        self.time_unit = None if self.trading_days and unit == "day" else unit
        if (self.time_column is not None) + (self.frame_column is not None) > 1:
            raise FlagError("Pass --time-column or --frame-column, not both.")

    @property
    def each_is_trajectory(self) -> bool:
        """Whether each column, or each row, is a trajectory of one variable."""
        return self.layout in ("trajectory-per-column", "trajectory-per-row")

    @property
    def by_row(self) -> bool:
        """Whether each series runs along a row."""
        return self.layout in ("variable-per-row", "trajectory-per-row")

    @property
    def named_columns(self) -> tuple[str, ...]:
        """Every column name that the user mentioned, other than those of the inputs."""
        asked = (*self.columns, *self.last_columns, self.time_column, self.frame_column, self.id_column)
        return tuple(part for name in asked if isinstance(name, str) for part in (name, *name.split(",")))

    def matching_keys(self, names: Sequence[str], what: str) -> list[str]:
        """The names that `key` selects, literally or as shell patterns."""
        found: list[str] = []
        for key in self.key:
            matches = [name for name in names if name in (key, key.strip("/"))]
            matches = matches or [name for name in names if fnmatchcase(name, key)]
            if not matches:
                raise FlagError(f"There is no {what} {shown(key)}. Choose with --key from {listed(names)}.")
            found += matches
        return list(dict.fromkeys(found))


def _is_encoding(name: Any) -> bool:
    try:
        return name is None or "".encode(name) is not None
    except (LookupError, TypeError, ValueError):
        return False


def _several(value: Any) -> tuple[Any, ...]:
    """None, one value or a collection, as a tuple."""
    is_collection = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(value) if is_collection else () if value is None else (value,)
