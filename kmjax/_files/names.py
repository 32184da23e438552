"""What a column's name says about its role."""

import re

_UNIT = (
    r"(in )?(s|secs?|seconds?|[mµμun]s|msec|millis|(milli|micro|nano)seconds|min|minutes|h|hours|d|days|utc)"
)
_TIME = re.compile(
    rf"(t|tt|times?|time ?stamps?|date|date ?time|elapsed( time)?|zeit|temps|tiempo|position t)( {_UNIT})?"
)
_FRAME = re.compile(
    r"(frames?|index|idx|sample|(time ?)?step|row|record|slice|unnamed 0)( (no|nr|num|number|index|id))?"
)
_ID = re.compile(
    r"(.* )?id|(track|trajectory|traj|particle|cell|trial|run|subject|reali[sz]ation|replicate|bead|series)"
    r" ?(id|no|nr|number|index)?"
)
_DATE = re.compile(r"date( ?time)?|datum|mjd|yyyymmdd\w*|time ?stamp (start|end)")
_CALENDAR = {
    "year": "year|yr|yyyy|yy",
    "month": "month|mon|mo",
    "day": "day|dy|dd",
    "doy": "doy|day of year",
    "hour": "hour|hr|hh",
    "minute": "minute|mn",
    "second": "second|sec|ss",
}
_SECONDS = {
    "ms|msec|millis|milliseconds": 1e-3,
    "[µμu]s|usec|microseconds": 1e-6,
    "ns|nanoseconds": 1e-9,
    "min|minutes": 60.0,
    "h|hours": 3600.0,
    "d|days": 86400.0,
}


def _words(name: str | None) -> str:
    """The name in lower case, without punctuation or a unit in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*|/.*", "", (name or "")[:200]).lower()))


def is_time(name: str | None) -> bool:
    # A capital T is as often a temperature, so there the values must decide.
    return bool(_TIME.fullmatch(_words(name))) and not re.match(r"T{1,2}(?![A-Za-z])", name or "")


def labels_variables(name: str | None) -> bool:
    return _words(name) in ("variable", "var", "channel", "axis", "coordinate", "component", "quantity")


def is_date(name: str | None) -> bool:
    return bool(_DATE.fullmatch(_words(name)))


def calendar_part(name: str | None) -> str | None:
    """Which part of a date the column holds. MM is the month, and mm or min the minute."""
    short = {"MM": "month", "mm": "minute", "min": "minute", "Min": "minute", "MIN": "minute"}.get(name or "")
    return short or next(
        (part for part, names in _CALENDAR.items() if re.fullmatch(names, _words(name))), None
    )


def seconds_in_unit(name: str | None) -> float:
    """The length of the unit that ends a name such as "time (ms)"; 1 if there is none."""
    last = "".join(re.findall(r"[^\W_]+", (name or "").lower())[-1:])
    return next((length for units, length in _SECONDS.items() if re.fullmatch(units, last)), 1.0)


def stored_as(name: str) -> str | None:
    """Whether a scalar of this name is the sampling "step" or "rate". Its unit may be s or Hz."""
    words = "".join(re.findall(r"[^\W_]+", name.lower()))
    if re.fullmatch(r"(dt|deltat|timestep|sampl(e|ing)(interval|period))s?", words):
        return "step"
    return (
        "rate" if re.fullmatch(r"(fs|fps|framerate|sampl(e|ing)(rate|freq|frequency))(hz)?", words) else None
    )


def is_frame(name: str | None) -> bool:
    return bool(_FRAME.fullmatch(_words(name)))


def is_id(name: str | None) -> bool:
    return bool(_ID.fullmatch(_words(name))) and not is_frame(name)
