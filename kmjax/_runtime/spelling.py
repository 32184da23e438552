"""Keywords in messages, spelled as the caller would write them: in Python, or as flags of the command."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_ON_COMMAND_LINE: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def command_line_spelling() -> Iterator[None]:
    """Within this block, messages name flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def keyword(name: str, value: str | float | Sequence[float | None] | None = None) -> str:
    """An option as the caller would write it: `max_lag=64` in Python, `--max-lag 64` in the command.

    Without a value it is the name alone. True is a bare flag, and a list stands for a flag that is repeated.
    """
    if not _ON_COMMAND_LINE.get():
        return name if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {shlex.quote(str(each))}" for each in values)


def spelled(python: str, command_line: str) -> str:
    """One of two wordings, for a remedy that is more than one keyword."""
    return command_line if _ON_COMMAND_LINE.get() else python
