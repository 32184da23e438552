"""What a column's name says about its role."""

import math
import re

from kmjax._data.files.units import unit_in

Step = tuple[float, str | None]  # dt, and its unit if that is known

_TIME = re.compile(
    r"(t|tt|times?|time ?stamps?|date|date ?time|elapsed( time)?|zeit|temps|tiempo|position t)"
    r"( utc| (in )?(?P<unit>\w+))?"
)
_AGE = re.compile(r"(?i:\b(ice|gas)?age\b|(yrs?|years?|cal|ka) ?(bp|ago)|b2k|before present)|\b(ka|Ma)\b")
# What else a name can mean. The first pattern that matches decides, so "frame id" counts frames.
_MEANINGS = {
    "frame": r"(frames?|index|idx|sample|(time ?)?step|row|record|slice|unnamed 0)"
    r"( (no|nr|num|number|index|id))?",
    "id": r"(.* )?id|(track|trajectory|traj|particle|cell|trial|run|subject|reali[sz]ation|replicate|bead"
    r"|series) ?(id|no|nr|number|index)?",
    "date": r"date( ?time)?|datum|mjd|yyyymmdd\w*|time ?stamp (start|end)",
    "quality": "(.* )?(likelihood|quality|confidence|score)",
    "variable": "variable|var|channel|axis|coordinate|component|quantity",
    **{axis: f"(.* )?{axis}" for axis in "xyz"},
    "year": "year|yr|yyyy|yy",
    "month": "month|mon|mo",
    "day": "day|dy|dd",
    "doy": "doy|day of year",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|ss",
}


def _words(name: str | None) -> str:
    """The name in lower case, without punctuation or a unit in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*|/.*", "", (name or "")[:200]).lower()))


def meaning(name: str | None) -> str | None:
    """The role that a column's name suggests, as a key of `_MEANINGS`, or None."""
    words = "month" if name == "MM" else _words(name)
    return next((key for key, pattern in _MEANINGS.items() if re.fullmatch(pattern, words)), None)


def is_time(name: str | None) -> bool:
    # A capital T is as often a temperature, so without a unit of time in brackets the values must decide.
    if capital := re.match(r"T{1,2}(?![A-Za-z])[^(\[]*(.*)", name or ""):
        return bool(unit_in(capital[1]) and _TIME.fullmatch(_words(name)))
    match = _TIME.fullmatch(_words(name))
    return match is not None and (not match["unit"] or unit_in(match["unit"]) is not None)


def is_clock(name: str | None) -> bool:
    return is_time(name) or meaning(name) == "frame"


def is_age(name: str | None) -> bool:
    return bool(_AGE.search((name or "").replace("_", " ")))


def stored_step(name: str, value: float) -> Step | None:
    """The step, if a setting of this name is the sampling step, or the sampling rate in Hz."""
    words = "".join(re.findall(r"[^\W_]+", name.lower()))
    if not 0 < value < math.inf:
        return None
    if step := re.fullmatch(r"(dt|deltat|timestep|sampl(e|ing)(interval|period))(?P<unit>s)?", words):
        return value, step["unit"]
    rate = re.fullmatch(r"(fs|fps|framerate|sampl(e|ing)(rate|freq|frequency))(hz)?", words)
    return (1 / value, "s") if rate else None
