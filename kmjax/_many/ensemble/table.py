"""A study's statistics, and their forms as text and as CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmjax._errors import printable

FIELDS = ("estimator", "name", "true", "mean", "bias", "std", "rms_error", "stderr", "coverage", "members")
_Z95 = 1.959963984540054
_HEADINGS = {
    "true": "true",
    "mean": "mean",
    "bias": "bias",
    "std": "spread",
    "rms_error": "RMS error",
    "stderr": "stderr",
    "coverage": "coverage",
}


def statistics(true: float, values: np.ndarray, stderr: np.ndarray) -> dict[str, Any]:
    """The statistics of one parameter over the members that have a value for it, or None where undefined.

    An interval that could not be computed counts as one that misses.
    """
    known = np.isfinite(values)
    values, stderr = values[known], stderr[known]
    row: dict[str, Any] = dict.fromkeys(FIELDS[2:]) | {"true": float(true), "members": len(values)}
    if len(values):
        errors = values - true
        unit = float(abs(errors).max()) or 1.0  # so that squares neither overflow nor vanish
        row["mean"], row["bias"] = float(values.mean()), float(errors.mean())
        row["rms_error"] = unit * float(np.sqrt(np.mean((errors / unit) ** 2)))
        if len(values) > 1:
            row["std"] = unit * float((errors / unit).std(ddof=1))
        given = np.isfinite(stderr)
        if stderr[given].any():
            row["stderr"] = float(np.median(stderr[given]))
            row["coverage"] = float(np.mean(given & (abs(errors) <= _Z95 * stderr)))
    return row


def cells(rows: Sequence[dict[str, Any]], members: int) -> list[list[str]]:
    """The table as text, with its headings. A row that rests on fewer than `members` says so."""
    found = [["parameter", *_HEADINGS.values(), ""]]
    for row in rows:
        remark = "" if row["members"] == members else f"({row['members']} members)"
        found.append([printable(row["name"]), *(_cell(field, row[field]) for field in _HEADINGS), remark])
    return found


def text_table(rows: Sequence[dict[str, Any]], members: int) -> list[str]:
    """The table as aligned lines of text."""
    lines = cells(rows, members)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    ]


def _cell(field: str, value: float | None) -> str:
    if value is None:
        return "-"
    if field == "coverage":
        return f"{value:.1%}"
    return f"{value + 0.0:.6g}" if field in ("true", "mean") else f"{value + 0.0:.2e}"


def csv_table(rows: Sequence[dict[str, Any]]) -> str:
    """CSV in which no name can act as a spreadsheet's formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(FIELDS)
    for row in rows:
        writer.writerow(_inert(row[field]) if isinstance(row[field], str) else row[field] for field in FIELDS)
    return text.getvalue()


def _inert(name: str) -> str:
    name = printable(name)
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
