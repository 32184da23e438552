"""The exception and the warning that kmjax raises, and the checks and messages for a user's values."""

from collections.abc import Iterable
from math import inf
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class UnsuitedError(InputError):
    """Input that is sound, but that this estimator cannot fit. Another one may."""


class FitWarning(UserWarning):
    """A result is doubtful. The same text is kept, with a stable code, in the result's `warnings`."""


def shown(value: Any) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = repr(value.item() if _is_numpy_scalar(value) else value)
    return text if len(text) <= 80 else f"{text[:38]}...{text[-38:]}"


def printable(text: str) -> str:
    """The text with control characters spelled out, so that they cannot act on a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _is_numpy_scalar(value: Any) -> bool:
    # NumPy is not imported here, since `kmjax --help` does without it.
    return any(kind.__name__ == "generic" for kind in type(value).__mro__)


def listed(values: Iterable[Any], most: int = 40) -> str:
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(shown(item) for item in items[:most]) + more


def one_of(value: Any, name: str, allowed: tuple[str, ...], more: str = "") -> str:
    """The value of the argument `name`, which is refused unless it is among the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {shown(value)}. Choose one of {', '.join(map(repr, allowed))}{more}.")
    return value


def true_or_false(value: Any, name: str, more: str = "") -> bool:
    """The value of the argument `name`, which is refused unless it is a boolean of Python or of NumPy."""
    if not isinstance(value, bool) and not (_is_numpy_scalar(value) and isinstance(value.item(), bool)):
        raise InputError(f"{name} is {shown(value)}. Give True or False{more}.")
    return bool(value)


def entries_of(value: Any) -> list[Any]:
    """The entries of an argument that may be a list, a tuple, an array or a single value."""
    return (
        list(value) if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0 else [value]
    )


def positive_number(value: Any, name: str, meaning: str = "") -> float:
    """The value of the argument `name`, which is refused unless it is a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < inf:
        raise InputError(f"{name} is {shown(value)}. Give {meaning and f'{meaning} as '}a positive number.")
    return float(value)


def check_time_step(dt: Any) -> None:
    positive_number(dt, "dt", "the time between samples")


def whole_number(value: Any, name: str, least: int, most: float = inf) -> int:
    """The value of the argument `name`, which is refused unless it is an integer within these limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == inf else f"from {least} to {most}"
        raise InputError(f"{name} is {shown(value)}. Give a whole number {limits}.")
    return int(value)
