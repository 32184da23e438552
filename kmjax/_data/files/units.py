"""Units of time: the words for them, and their lengths."""

import re

from kmjax._errors import InputError, shown

TRADING_DAY = "trading day"  # a unit that has no fixed length
_SINCE = re.compile(" since ", re.IGNORECASE)
_YEAR = 365.25 * 86400
# For each unit its length in seconds, and its other spellings. A longer word may also end in "s".
_UNITS = {
    "fs": (1e-15, "femtosecond"),
    "ps": (1e-12, "picosecond"),
    "ns": (1e-9, "nanosecond"),
    "µs": (1e-6, "μs us usec microsecond"),
    "ms": (1e-3, "msec milli millisecond"),
    "s": (1.0, "sec second"),
    "min": (60.0, "minute"),
    "h": (3600.0, "hr hour"),
    "day": (86400.0, "d"),
    "week": (7 * 86400.0, ""),
    "month": (_YEAR / 12, ""),
    "year": (_YEAR, "yr"),
    "kyr": (1e3 * _YEAR, "ka ky"),
    "Myr": (1e6 * _YEAR, "ma myr"),
}
SECONDS = {unit: length for unit, (length, _) in _UNITS.items()}
_SPELLINGS = {word: unit for unit, (_, words) in _UNITS.items() for word in (unit, *words.split())}
_SPELLINGS |= {f"{word}s": unit for word, unit in _SPELLINGS.items() if len(word) > 2 or word in ("hr", "yr")}


def counts_from_epoch(unit: str | None) -> bool:
    """Whether a unit is like "days since 2020-01-01", which marks time in the CF conventions."""
    return bool(_SINCE.search(unit or ""))


def unit_in(text: str | None) -> str | None:
    """The unit in words like "time (ms)", "t_ms", "age (ka BP)" or "days since 2020-01-01"."""
    if counts_from_epoch(text):  # the date after "since" may be written in any way, as 1900/01/01
        before, after = _SINCE.split(text or "", maxsplit=1)
        return unit_in(before) or unit_in("".join(re.findall(r"[(\[].*", after)))
    if not text or re.search(r"(\d|[(\[]\w+) ?/| per |[mk]A\b", text):  # a rate, a fraction or a current
        return None
    words = re.findall(r"[^\W_]+", re.split(" before | ago", text.lower())[0])
    last = [word for word in words if word not in ("bp", "b2k")][-1:]
    # An age before the present is in years, unless a word says otherwise.
    return "year" if last in (["age"], ["cal"]) and last != words[-1:] else _SPELLINGS.get("".join(last))


def converted(value: float, unit: str | None, wanted: str | None) -> float:
    """A time in another unit; unchanged if either is unknown."""
    if unit == wanted or not unit or not wanted:
        return value
    if unit not in SECONDS or wanted not in SECONDS:
        raise InputError(
            f"Time in the unit {shown(unit)} cannot be given in {shown(wanted)}. Keep its own unit."
        )
    return float(f"{value * SECONDS[unit] / SECONDS[wanted]:.15g}")  # 0.004 ms is 4e-06 s, to the last digit
