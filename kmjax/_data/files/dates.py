"""Dates and times of day, written as text, to seconds."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from kmjax._errors import shown

DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*\\.?"
_STAMP = re.compile(
    rf"""(?P<day>\d{{4}}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)
          | \d\d?\.?[- ]{_MONTH}[- ,]+(?:\d{{4}}|\d\d) | {_MONTH}\ \d\d?,?\ \d{{4}})?
        (?:(?(day)[t ,_]+)(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?(?P<fraction>[.,]\d+)?\ ?(?P<half>[ap]m)?
           \ ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?)?""",
    re.VERBOSE,
)
_UNPADDED = re.compile(r"(\d):(?!\d\d:\d\d)(\d\d?):(\d\d?)(?!\d)")
_ISO = re.compile(r"\s*\d{4}-\d\d-\d\d")
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def match_stamp(cell: str) -> re.Match[str] | None:
    text = " ".join(cell.lower().split())
    return _STAMP.fullmatch(text) or _STAMP.fullmatch(_usual_form(text)) if text else None


def _usual_form(text: str) -> str:
    """Rewrite the rarer forms of a stamp so that `_STAMP` matches them.

    These are a leading weekday, a year after the time, a missing 0, milliseconds after a colon, and "2 days".
    """
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
    text = re.sub(r"^(\w+ \d\d?) ([\d:.]+) (\d{4})$", r"\1 \3 \2", text)
    text = _UNPADDED.sub(lambda m: f"{m[1]}:{m[2]:0>2}:{m[3]:0>2}", text)
    text = re.sub(r"(\d:\d\d:\d\d):(\d{3})$", r"\1.\2", text)
    return re.sub(r"^(\d{1,6}) days?,? (\d\d?):", lambda m: f"{24 * int(m[1]) + int(m[2])}:", text)


def _ordinal(year: int, month: int, day: int) -> float:
    try:
        return datetime.date(year + 2000 * (year < 69) + 1900 * (69 <= year < 100), month, day).toordinal()
    except ValueError:
        return math.nan


@lru_cache(maxsize=256)
def _days(text: str) -> tuple[float, float]:
    """The day's number in both readings of a date: with the day before the month, and with it after."""
    parts = [int(part) for part in re.findall(r"\d+", text)]
    if len(parts) == 2:
        month = next(number for number, name in enumerate(_MONTHS, 1) if name in text)
        day = _ordinal(parts[1], month, parts[0])
    elif text[:4].isdigit():
        day = _ordinal(*parts)
    else:
        day = _ordinal(parts[2], parts[1], parts[0])
        if "." not in text:
            return day, _ordinal(parts[2], parts[0], parts[1])
    return day, day


def _seconds(stamp: re.Match[str]) -> float:
    if stamp["h"] is None:
        return 0.0
    hours, minutes = float(stamp["h"]), int(stamp["m"])
    fraction = float("0." + stamp["fraction"][1:]) if stamp["fraction"] else 0.0
    if stamp["s"] is None and stamp["fraction"]:  # minutes and seconds, as on a stopwatch
        return 60 * hours + minutes + fraction
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"] == "pm")
    zone = 3600 * int(stamp["zone_h"] or 0) + 60 * int(stamp["zone_m"] or 0)
    local = 3600 * hours + 60 * minutes + int(stamp["s"] or 0) + fraction
    return local + zone if stamp["sign"] == "-" else local - zone


class DateReader:
    """Reads one column block by block, keeping both readings of dates like 01/02/2024 until the end."""

    def __init__(self, date_format: str | None) -> None:
        self._format = date_format
        self._first_day: float | None = None  # counting from the first day keeps microseconds exact
        self.doubt: str | None = None  # the problem with stamps like 12:30, unless a date stands beside them
        self._has_day = self.is_iso = False
        self.origin: float | None = None  # seconds from 1970 to what is read as 0, if the stamps name days
        self.unpadded: str | None = None  # a stamp such as 00:20:3

    def read(self, cells: Sequence[str] | np.ndarray) -> np.ndarray:
        """The cells as seconds (cells, 2), with the day first and with the month first. NaN if unreadable."""
        if not isinstance(cells, np.ndarray) and not self._format:
            self.is_iso = bool(_ISO.match(cells[-1]))
            if _ISO_LINES.fullmatch("\n".join(cells) + "\n"):
                with suppress(ValueError):  # for a day that no calendar has
                    cells = np.array(cells, dtype="M8[us]")
        if isinstance(cells, np.ndarray):
            self._has_day, day = True, cells.astype("M8[D]")
            days = (day - np.datetime64(0, "D"))[:, None] / np.timedelta64(1, "D") + _EPOCH
            seconds = (cells - day)[:, None] / np.timedelta64(1, "s")
        else:
            days, seconds = np.hsplit(np.array([self._read_one(cell) for cell in cells]).reshape(-1, 3), [2])
        if self._first_day is None and not np.isnan(days).all():
            self._first_day = float(np.nanmin(days))
        self.origin = (self._first_day - _EPOCH) * DAY if self._has_day and self._first_day else None
        return np.broadcast_to((days - (self._first_day or 0)) * DAY + seconds, (len(cells), 2))

    def _read_one(self, cell: str) -> tuple[float, float, float]:
        if self._format:
            with suppress(ValueError, re.error):
                moment = datetime.datetime.strptime(cell.strip(), self._format)
                since = moment.replace(tzinfo=None) - datetime.datetime.min
                since -= moment.utcoffset() or datetime.timedelta()
                self._has_day = self._has_day or moment.date() != datetime.date(1900, 1, 1)
                return since.days + 1, since.days + 1, since.seconds + since.microseconds / 1e6
        stamp = None if self._format else match_stamp(cell)
        if stamp is None:
            return math.nan, math.nan, math.nan
        if _UNPADDED.search(cell):
            self.unpadded = cell
        if stamp["day"]:
            self._has_day = True
            return *_days(stamp["day"]), _seconds(stamp)
        if not (stamp["s"] or stamp["fraction"] or stamp["half"]):
            self.doubt = self.doubt or (
                f"{shown(cell)} may be hours and minutes or minutes and seconds. "
                "Pass --date-format '%H:%M' or --date-format '%M:%S'."
            )
        return 0, 0, _seconds(stamp)

    def settle(self, readings: np.ndarray) -> tuple[np.ndarray, str | None]:
        """Choose between day first and month first. Gives the seconds, and a problem if that is unclear."""
        first, second = readings.T
        known = ~np.isnan(readings).all(axis=1)
        whole = [values for values in (first, second) if not np.isnan(values[known]).any()]
        if len(whole) == 1 or known.sum() < 2 or np.array_equal(first, second, equal_nan=True):
            return (whole[0] if whole else first).copy(), None
        # Where both readings have the same step they differ only in their gaps, so either is safe.
        if whole and np.isclose(*(np.median(np.diff(np.unique(values[known]))) for values in whole)):
            return min(whole, key=lambda values: np.ptp(values[known])).copy(), None
        return first, (
            "the dates do not show whether the day or the month comes first. "
            "Pass --date-format, such as '%d/%m/%Y' or '%m/%d/%Y %H:%M'."
        )


def past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day, counted on through each midnight."""
    known = np.flatnonzero(~np.isnan(seconds))
    result = seconds.copy()
    result[known[1:]] += DAY * np.cumsum(np.diff(seconds[known]) < -DAY / 2)
    return result
