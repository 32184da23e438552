"""Compiled parsers for lines that hold only numbers, ISO dates and empty cells.

They are many times faster than reading cell by cell. Lines that they refuse are read that way.
"""

import io
import re
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from kmjax._data.files.delimiters import SPACE

_ARROW_COLUMNS = 100  # pyarrow pays a fixed price for each column of each block, so NumPy wins on wide tables


def parse_compiled(
    text: str, delimiter: str, decimal: str, dated: list[bool], large: bool
) -> list[np.ndarray]:
    """The columns, of which the `dated` ones are datetime64, or an empty list if some line is refused.

    Blank lines are passed over. Only a `large` file repays the time that it takes to import pyarrow.
    """
    if not text or text.isspace() or (decimal == "," and (delimiter == "," or "." in text)):
        return []
    text = text.replace(",", ".") if decimal == "," else text
    suits_arrow = large and delimiter != SPACE and len(dated) <= _ARROW_COLUMNS
    parse = _by_arrow if suits_arrow and find_spec("pyarrow") else _by_numpy
    try:
        return parse(text, delimiter, dated)
    except ValueError:
        return []


def _by_arrow(text: str, delimiter: str, dated: list[bool]) -> list[np.ndarray]:
    import pyarrow
    from pyarrow import csv

    zone = "UTC" if re.match(r".*:\d\d(\.\d+)?(Z|[+-]\d\d)", text) else None
    types = {str(i): pyarrow.timestamp("ns", zone) if date else "f8" for i, date in enumerate(dated)}
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(text.encode()),
            csv.ReadOptions(column_names=list(types), block_size=2**18),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=types),
        )
    except ValueError:  # pyarrow takes no spaces around a date, for one
        return _by_numpy(text, delimiter, dated)
    return [_from_arrow(c.combine_chunks(), date) for c, date in zip(table.columns, dated, strict=True)]


def _from_arrow(array: Any, date: bool) -> np.ndarray:
    """What `array.to_numpy` gives, but without importing pandas, which takes longer than the parsing."""
    present, data = array.buffers()
    values = np.frombuffer(data, "M8[ns]" if date else float, len(array)).copy()
    if array.null_count:
        values[np.unpackbits(np.frombuffer(present, "u1"), count=len(array), bitorder="little") == 0] = None
    return values


def _by_numpy(text: str, delimiter: str, dated: list[bool]) -> list[np.ndarray]:
    row = np.dtype([("", "S40" if date else "f8") for date in dated])
    mark = None if delimiter == SPACE else delimiter
    try:
        table = np.loadtxt(io.StringIO(text), row, comments=None, delimiter=mark, quotechar='"', ndmin=1)
    except ValueError:
        filled = text = "\n" + text.lstrip("\n")
        for left, right in [(mark, mark), (mark, "\n"), ("\n", mark)] if mark else []:
            filled = filled.replace(left + right, f"{left}nan{right}")
        if filled == text:
            raise
        return _by_numpy(filled, delimiter, dated)
    return [_iso_dates(table[f"f{i}"]) if date else table[f"f{i}"].copy() for i, date in enumerate(dated)]


def _iso_dates(cells: np.ndarray) -> np.ndarray:
    if (np.strings.find(cells, b"-", 5) != len("2024-03")).any():  # NumPy would take 2024 for a date
        raise ValueError("not an ISO date")
    with warnings.catch_warnings(action="ignore"):  # that NumPy turns each time zone into UTC
        return np.strings.rstrip(cells, b"Z").astype("M8")
