"""What a column's name says about its role."""

import re

_UNIT = (
    r"(in )?(s|secs?|seconds?|[mµμun]s|msec|millis|(milli|micro|nano)seconds|min|minutes|h|hours|d|days|utc)"
)
_TIME = re.compile(
    rf"(t|tt|times?|time ?stamps?|date|date ?time|elapsed( time)?|zeit|temps|tiempo|position t)( {_UNIT})?"
)
_FRAME = re.compile(
    r"(frames?|index|idx|sample|step|row|record|slice|unnamed 0)( (no|nr|num|number|index|id))?"
)
_ID = re.compile(
    r"(.* )?id|(track|trajectory|traj|particle|cell|trial|run|subject|reali[sz]ation|replicate|bead|series)"
    r" ?(id|no|nr|number|index)?"
)


def _words(name: str | None) -> str:
    """The name in lower case, without punctuation or a unit in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*|/.*", "", (name or "")[:200]).lower()))


def is_time(name: str | None) -> bool:
    # A capital T is as often a temperature, so there the values must decide.
    return bool(_TIME.fullmatch(_words(name))) and not re.match(r"T{1,2}(?![A-Za-z])", name or "")


def is_frame(name: str | None) -> bool:
    return bool(_FRAME.fullmatch(_words(name)))


def is_id(name: str | None) -> bool:
    return bool(_ID.fullmatch(_words(name))) and not is_frame(name)
