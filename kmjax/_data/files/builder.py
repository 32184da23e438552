"""From rows of cells, as text files and sheets give them, to typed columns, one block at a time."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.cells import Spelling, as_cell
from kmjax._data.files.dates import DAY, DateReader, past_midnight
from kmjax._data.files.errors import FlagError
from kmjax._data.files.header import Head, Row, footer_length, is_comment
from kmjax._data.files.names import meaning
from kmjax._data.files.options import Options
from kmjax._data.files.table import Column, Kind, Table
from kmjax._errors import shown

_MAX_LABELS = 10**6
_UNREAD: dict[Kind | None, str] = {
    "date": "date. Correct it, or pass --date-format.",
    "number": "number. Correct it, or pass --missing with that text if it marks a gap, or --decimal if the "
    "decimal mark was misjudged. If the column is no variable, name the others with --columns.",
}


class _ColumnBuilder:
    """Parses one column block by block. Its first cells decide whether it holds numbers, dates or text."""

    def __init__(self, column: Column, spelling: Spelling, options: Options) -> None:
        self.column, self.spelling, self.options = column, spelling, options
        self.kind: Kind | None = None
        self.parts: list[np.ndarray] = []
        self.dates = DateReader(options.date_format)
        self.labels: dict[str, int] = {}

    def _find_kind(self, cells: Sequence[str]) -> Kind | None:
        sample = list(islice((cell for cell in cells if not self.spelling.is_missing(cell)), 25))
        if not sample:
            return None
        kinds = Counter(map(self.spelling.kind, sample))
        stamps = not kinds["number"] or self.column.answers_to(self.options.time_column)
        if self.options.date_format and stamps and not np.isnan(self.dates.read(sample)).all():
            return "date"
        if kinds["text"] > kinds["number"] + kinds["date"]:
            return "text"
        return "date" if kinds["date"] > kinds["number"] else "number"

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self.kind is None:
            self.kind = self._find_kind(cells)
            if self.kind == "number" and not self.options.decimal:
                self.spelling = self.spelling.for_column(cells[:200])
        column, bad = self.column, None
        if self.kind == "date":
            values = self.dates.read(cells)
            unread = np.flatnonzero(np.isnan(values).all(axis=1)).tolist()
            bad = next((index for index in unread if not self.spelling.is_missing(cells[index])), None)
        elif self.kind == "number":
            values, bad = self.spelling.numbers(cells)
            is_id = meaning(column.name) == "id" or column.answers_to(self.options.id_column)
            if bad is not None and is_id:
                # Ids such as 1, 2, 2b: each word gets a code far from any number in use.
                words, bad = np.flatnonzero(np.isnan(values)).tolist(), None
                values[words] = [-(2.0**52) - self._code(cells[index]) for index in words]
        else:  # text, or nothing but missing cells
            values = np.array([self._code(cell) for cell in cells])
        if bad is not None and not column.problem:
            column.coded = self.kind == "number" and self._are_codes(cells)
            column.problem = f"line {lines[bad]} has {shown(cells[bad])}, which is not a {_UNREAD[self.kind]}"
        self.parts.append(values)

    def _are_codes(self, cells: Sequence[str]) -> bool:
        """Whether each cell is one digit or letter, as in Argos's classes of accuracy: 3, 2, 1, 0, A, B."""
        return all(
            re.fullmatch(r"-?\d|[A-Za-z]", c.strip()) or self.spelling.is_missing(c) for c in set(cells)
        )

    def _code(self, cell: str) -> float:
        label = " ".join(cell.split())
        if label not in self.labels:
            if self.spelling.is_missing(label):
                return np.nan
            if len(self.labels) == _MAX_LABELS:
                self.column.problem = f"there are over {_MAX_LABELS:,} labels. Number them instead."
                return np.nan
            self.labels[label] = len(self.labels)
        return float(self.labels[label])

    def finish(self) -> Column:
        parts, self.parts = self.parts or [np.empty(0)], []
        if self.kind == "text" and all(label.casefold() in ("true", "false") for label in self.labels):
            true = [code for label, code in self.labels.items() if label.casefold() == "true"]
            parts = [np.where(np.isnan(part), np.nan, np.isin(part, true)) for part in parts]
            self.column.boolean = True
        if self.kind != "date":
            return replace(self.column, kind=self.kind or "number", values=np.concatenate(parts))
        readings = np.concatenate([part if part.ndim == 2 else np.c_[part, part] for part in parts])
        seconds, unsettled = self.dates.settle(readings)
        problem = self.column.problem or unsettled
        return replace(self.column, kind="date", values=seconds, problem=problem, origin=self.dates.origin)


def column_of_cells(name: str | None, position: int | None, values: Sequence[Any]) -> Column:
    builder = _ColumnBuilder(Column(name, position), Spelling(), Options())
    builder.add([as_cell(value) for value in values], range(1, len(values) + 1))
    return _finished([builder])[0]


def _finished(builders: list[_ColumnBuilder]) -> list[Column]:
    """The finished columns. A time of day is added to the dates beside it, or else runs through midnight."""
    columns = [builder.finish() for builder in builders]
    dated = [column for column in columns if column.kind == "date"]
    joined = set()  # beside a date, 12:30 can only be hours and minutes
    for pair in pairwise(dated):
        day, time = sorted(pair, key=lambda column: column.origin is None)
        if day.origin is not None and time.origin is None and not np.nansum(day.values % DAY):
            day.values = time.values = day.values + time.values
            day.problem = time.problem = day.problem or time.problem
            time.origin = day.origin
            joined.add(time)
    for builder, column in zip(builders, columns, strict=True):
        if column not in joined:
            column.problem = column.problem or builder.dates.doubt
        if column.kind == "date" and column.origin is None:
            column.values = past_midnight(column.values)
    return columns


class TableBuilder:
    """Collects the rows below the header. A blank row stays in place, as a gap."""

    def __init__(self, head: Head, spelling: Spelling, options: Options) -> None:
        self._head, self._spelling, self.notes = head, spelling, head.notes
        self._short_row_is_gap = head.spaced and options.layout == "variable-per-column"
        self._columns = [_ColumnBuilder(column, spelling, options) for column in head.columns]
        self._rows = self._short = 0

    @property
    def dated(self) -> list[bool]:
        """Which columns hold dates, if all are known to hold numbers or ISO dates; else an empty list."""
        simple = all(column.kind == "number" or column.dates.is_iso for column in self._columns)
        return [column.kind == "date" for column in self._columns] if simple else []

    def add_columns(self, columns: list[np.ndarray], rows: int) -> bool:
        """Add columns that are already parsed. Gives False, and adds nothing, if they lack some rows."""
        if not columns or len(columns[0]) != rows:
            return False
        self._count(rows)
        for column, values in zip(self._columns, columns, strict=True):
            column.parts.append(column.dates.read(values) if column.kind == "date" else values)
        return True

    def add_rows(self, rows: Sequence[Row], lines: Sequence[int], last: bool) -> None:
        if last:
            end = len(rows) - footer_length(rows, self._head, self._spelling)
            remarks = [i for i in range(end, len(rows)) if not all(map(self._spelling.is_missing, rows[i]))]
            if remarks:
                self.notes.append(f"Skipped the remarks or totals from line {lines[remarks[0]]} on.")
            rows, lines = rows[:end], lines[:end]
        keep = [i for i, row in enumerate(rows) if not is_comment(row, self._spelling)]
        width = len(self._columns)
        even = [rows[i] if len(rows[i]) == width else self._to_width(rows[i], lines[i]) for i in keep]
        # Files joined end to end repeat their header, and no pair may span the join.
        if any(header := [column.name or "" for column in self._head.columns]):
            even = [[""] * width if row == header else row for row in even]
        if even:
            self._count(len(even))
            kept_lines = [lines[i] for i in keep]
            for column, cells in zip(self._columns, zip(*even, strict=True), strict=True):
                column.add(cells, kept_lines)

    def _count(self, rows: int) -> None:
        self._rows += rows
        limits.check(self._rows * len(self._columns), limits.VALUES, "values in a table")

    def _to_width(self, row: Row, line: int) -> Row:
        width = len(self._columns)
        if any(cell.strip() for cell in row[width:]) and not is_comment(row[width:], self._spelling):
            raise FlagError(
                f"Line {line} has {len(row)} cells where the table has {width}. Correct it, or pass "
                "--delimiter, or --layout trajectory-per-row if each row is a trajectory."
            )
        if self._short_row_is_gap and 0 < len(row) < width:  # spaces do not show which cell is the absent one
            self._short += 1
            row = []
        return row[:width] + [""] * (width - len(row))

    def finish(self) -> Table:
        if self._short:
            self.notes.append(f"Rows with too few cells, read as gaps: {self._short}.")
        columns = _finished(self._columns)
        for builder, column in zip(self._columns, columns, strict=True):
            if stamp := builder.dates.unpadded:
                self.notes.append(f"Stamps like {shown(stamp)} in {column} are read as lacking a leading 0.")
        if self._rows > 8 and all(np.isnan(column.values[1::2]).all() for column in columns):
            self.notes.append("Every second line is blank; these lines are not read as gaps.")
            for column in columns:
                column.values = column.values[::2]
        return Table(columns, self.notes, header_dt=self._head.dt)


def table_by_row(rows: Iterable[tuple[int, Row]], spelling: Spelling, options: Options) -> Table:
    """A column from each (line number, row). The rows may differ in length, and may begin with a name."""
    columns: list[Column] = []
    named, longest = options.header, 0
    for line, row in rows:
        if not any(cell.strip() for cell in row[1:]) or is_comment(row, spelling):
            continue
        if named is None:
            named = not row[0].strip() or spelling.kind(row[0]) == "text"
        name, cells = (row[0], row[1:]) if named else (None, row)
        builder = _ColumnBuilder(Column(name, len(columns)), spelling, options)
        builder.add(cells, [line] * len(cells))
        columns.append(builder.finish())
        columns[-1].problem = columns[-1].problem or builder.dates.doubt
        longest = max(longest, len(cells))
        limits.check(longest * len(columns), limits.VALUES, "values in a table")
    for column in columns:
        column.values = np.pad(column.values, (0, longest - len(column.values)), constant_values=np.nan)
    return Table(columns)
