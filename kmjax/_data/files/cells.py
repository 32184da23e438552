"""What one cell of text means: a number however it is spelled, a missing value, a date or a word."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmjax._data.files.dates import match_stamp
from kmjax._data.files.errors import FlagError
from kmjax._data.files.options import Options
from kmjax._errors import shown

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "+nan"}
    | {"nat", "null", "none", "nil", "missing", "nd", "n.d.", "\\n", "nan(ind)", "-nan(ind)", "#nv", "#na"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#wert!", "#zahl!"}
    | {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
)
_DECIMAL_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(\1\d{3})*(,\d*)?"),
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "∞": "inf", "\ufeff": None, "\0": None, "\x1a": None})


class Stored(str):
    """A cell that was stored as a number, so that the decimal mark of the text around it does not apply."""


def as_cell(value: Any) -> str:
    """A spreadsheet cell or Python object as text."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02d}:{seconds:09.6f}"
    if isinstance(value, float):
        return Stored(repr(float(value)).removesuffix(".0"))
    return "" if value is None else str(value)


def _tidy(cell: str) -> str:
    if not cell.isascii() or not cell.isprintable():
        cell = unicodedata.normalize("NFKC", cell.translate(_SIGNS))
    return cell.strip().lower()


@dataclass(frozen=True)
class Spelling:
    """How one file writes its numbers."""

    decimal: str = "."
    grouped: bool = False  # whether 1,234 may be read as thousands
    missing: frozenset[str] = frozenset()

    def is_missing(self, cell: str) -> bool:
        text = _tidy(cell)
        return text in _MISSING or text in self.missing

    def number(self, cell: str) -> float | None:
        """The value, NaN for a missing one, or None if the cell is not a number."""
        if isinstance(cell, Stored):
            return float(cell)
        text = _tidy(cell).partition(" #")[0].rstrip()  # a remark may follow
        if text in _MISSING or text in self.missing:
            return math.nan
        if text[0] == "(" and text[-1] == ")":
            text = "-" + text[1:-1]
        elif text[-1] == "-":
            text = "-" + text[:-1]
        if self.grouped and _GROUPED[self.decimal].fullmatch(text):
            text = re.sub("[, ']" if self.decimal == "." else "[. ']", "", text)
        if self.decimal == ",":
            if "." in text:
                return None
            text = text.replace(",", ".")
        text = re.sub(r"(?<=[\d.])d(?=[+-]\d)", "e", text)  # Fortran's double-precision exponent
        return float(text) if _DECIMAL_NUMBER.fullmatch(text) else None

    def numbers(self, cells: Sequence[str]) -> tuple[np.ndarray, int | None]:
        """The values, and the index of the first cell that is not a number."""
        joined = "".join(cells)
        # float() would take 1_0 for 10, and a point for the decimal mark.
        float_is_safe = "_" not in joined and not (self.decimal == "," and "." in joined)
        texts = cells if self.decimal == "." else [cell.replace(",", ".") for cell in cells]
        values: list[float | None] = []
        rest = map(float, texts) if float_is_safe else iter(())
        while len(values) < len(cells):
            with suppress(ValueError):
                values.extend(rest)  # keeps what it converted before a cell that needs more care
            values += map(self.number, cells[len(values) : len(values) + 1])
        return np.array(values, dtype=float), values.index(None) if None in values else None

    def for_column(self, cells: Sequence[str]) -> "Spelling":
        """This spelling, or the other decimal mark if only that reads the cells of a column.

        A sheet may save one column as text.
        """
        other = replace(self, decimal="," if self.decimal == "." else ".")
        unread = sum(self.number(cell) is None for cell in cells)
        return other if unread > 1 and None not in map(other.number, cells) else self

    def kind(self, cell: str) -> str:
        """A cell's kind: "missing", "number", "date" or "text". A number may have either decimal mark."""
        if self.is_missing(cell):
            return "missing"
        if _POINT.number(cell) is not None or _COMMA.number(cell) is not None:
            return "number"
        return "date" if match_stamp(cell) else "text"


_POINT, _COMMA = Spelling(".", True), Spelling(",", True)


def find_spelling(rows: Iterable[list[str]], options: Options, fallback: str | None = None) -> Spelling:
    """The spelling with the decimal mark that the cells prove; `fallback` if all commas are as in 1,234."""
    extra = frozenset(_tidy(text) for text in options.missing)
    if options.decimal:
        return Spelling(options.decimal, True, extra)
    points, commas, doubtful = 0, 0, None
    for cell in (cell for row in rows for cell in row[:50]):
        if not isinstance(cell, Stored) and ("," in cell or "." in cell):
            point, comma = _POINT.number(cell) is not None, _COMMA.number(cell) is not None
            points += point and not comma
            commas += comma and not point
            if point and comma and "," in cell:
                doubtful = cell
    if points or commas:
        return Spelling("," if commas > points else ".", True, extra)
    if doubtful and not fallback:
        raise FlagError(
            f"The comma in {shown(doubtful)} may mark decimals or thousands. "
            "Pass --decimal ',' for decimals or --decimal '.' for thousands."
        )
    return Spelling(fallback if doubtful and fallback else ".", False, extra)
