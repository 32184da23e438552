"""Dates that are written as numbers: 20240301, a spreadsheet's day count, or year, month and day apart.

Taken at face value such stamps would jump at each month's end, or give dt in an unsuspected unit.
"""

import numpy as np

from kmjax._data.files.dates import DAY
from kmjax._data.files.names import is_time, meaning
from kmjax._data.files.options import Options
from kmjax._data.files.table import Column, Table
from kmjax._data.files.units import counts_from_epoch

_CLOCK = (("hour", 3600, 24), ("minute", 60, 59), ("second", 1, 60))  # name, seconds in one, largest
_PARTS = ("year", "month", "day", "doy", "hour", "minute", "second")
_MJD_1970, _SHEET_1970 = 40587, 25569  # 1 January 1970 as a modified Julian date, and in a spreadsheet
_INTERVALS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300)  # seconds


def read_calendars(table: Table, options: Options) -> None:
    """Turn the columns of a table that hold dates as numbers into dates, in place."""
    numeric = [c for c in table.columns if c.kind == "number" and c.name and not c.problem]
    numeric = [c for c in numeric if not counts_from_epoch(c.unit)]  # these say themselves what they count
    numeric = [
        c
        for c in numeric
        if c.name not in options.columns + options.inputs and not np.isnan(c.values[:100]).all()
    ]
    for column in numeric:
        if column.name == options.time_column or meaning(column.name) == "date" or is_time(column.name):
            _read_one(column, table)
    parts = {part: column for column in numeric if (part := meaning(column.name) or "") in _PARTS}
    if "doy" in parts and not ("month" in parts and "day" in parts):
        parts = {part: column for part, column in parts.items() if part not in ("month", "day")}
    if "year" in parts and ("month" in parts or "doy" in parts):
        _join(parts, table)


def _read_one(column: Column, table: Table) -> None:
    values = column.values.astype(float)
    low, high = np.nanmin(values), np.nanmax(values)
    for fields in range(4):  # of the time of day, after YYYYMMDD
        scale = 100.0**fields
        if 1600e4 * scale < low <= high < 2200e4 * scale:
            day = values // scale
            parts = {"year": day // 1e4, "month": day // 100 % 100, "day": day % 100}
            for place, (name, _, _) in enumerate(_CLOCK[:fields], 1):
                parts[name] = values // 100.0 ** (fields - place) % 100
            seconds = _seconds(parts)
            # Seconds since 1970 have ten digits too, and a few of them may pass for a date by chance.
            by_chance = fields == 1 and np.nanmax(day) == np.nanmin(day)
            if seconds is not None and not by_chance and not np.nansum(values % 1):
                column.kind, column.values, column.origin = "date", seconds, 0.0
            return
    if 15_000 < low < high < 80_000 and (meaning(column.name) == "date" or _steps_like_days(values)):
        table.notes.append(f"The numbers in {column} are read as days.")
        column.kind, column.values = "date", np.round((values - low) * DAY, 3)
        column.origin = round(
            (low - (_MJD_1970 if "mjd" in (column.name or "").lower() else _SHEET_1970)) * DAY, 3
        )


def _steps_like_days(values: np.ndarray) -> bool:
    """Whether the step is a usual interval in days, such as 0.000115741 for ten seconds."""
    step = np.median(np.diff(values[np.isfinite(values)]))
    return bool(np.isclose(step * DAY, _INTERVALS, rtol=1e-3, atol=0).any())


def _join(columns: dict[str, Column], table: Table) -> None:
    parts = {name: column.values.astype(float) for name, column in columns.items()}
    if (seconds := _seconds(parts)) is None:
        return
    daily = "day" in parts or "doy" in parts
    for column in columns.values():
        column.kind, column.values, column.origin = "date", seconds, 0.0
        if not daily:  # months differ in length, so they are counted in years
            column.kind, column.unit = "number", "years since 0"
            column.values = parts["year"] + parts["month"] / 12
    table.notes.append(f"Time is put together from {', '.join(map(str, columns.values()))}.")


def _seconds(parts: dict[str, np.ndarray]) -> np.ndarray | None:
    """Seconds since 1970, or None if a part lies outside its range in some row."""
    known = np.isfinite(sum(parts.values()))
    ones = np.ones(len(known))
    year, month = parts["year"][known], parts.get("month", ones)[known]
    day = parts.get("day", parts.get("doy", ones))[known]
    ranges = [(year, 1, 9999), (month, 1, 12), (day, 1, 31 if "day" in parts else 366)]
    ranges += [(parts[name][known] // 1, 0, top) for name, _, top in _CLOCK if name in parts]
    if not known.any() or any(((v < low) | (v > high) | (v % 1 != 0)).any() for v, low, high in ranges):
        return None
    days = ((year - 1970) * 12 + month - 1).astype(int).astype("M8[M]").astype("M8[D]").astype(int) + day
    seconds = np.full(len(known), np.nan)
    time_of_day = sum(parts[name][known] * length for name, length, _ in _CLOCK if name in parts)
    seconds[known] = (days - 1) * DAY + time_of_day
    return seconds
