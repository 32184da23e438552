"""The errors that the reader's modules share."""

from importlib import import_module
from typing import Any

from kmjax._errors import InputError


class FlagError(InputError):
    """An error whose remedy names flags of the command. `kmjax.read` adds that these are its keywords."""


def optional(module: str, extra: str) -> Any:
    """Import a library that comes with one of kmjax's extras, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"This format needs {module.partition('.')[0]}. "
            f'Install it with `pip install ".[{extra}]"` in your clone of kmjax.'
        ) from None
