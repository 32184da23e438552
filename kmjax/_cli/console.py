"""What goes to standard error, and the option types that commands share."""

import math
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import click

from kmjax._errors import FitWarning, printable


class Failure(click.ClickException):
    exit_code = 2

    def format_message(self) -> str:
        return printable(self.message)


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer samples, or keep the data in a .npy file."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename!r}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


def show_warnings(cache: Any) -> None:
    """Print each Python warning once, as a plain line. Call it within `warnings.catch_warnings`.

    `cache` is the command's cache of compiled code, or None. It may take the warnings that are about it.
    """
    seen = set()

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        text = str(message)
        if text not in seen and not (cache and cache.absorbs(text)):
            seen.add(text)
            note(f"Warning: {text}")

    warnings.showwarning = show
    warnings.simplefilter("always", FitWarning)
    warnings.filterwarnings("always", message=".*persistent compilation cache")


def flag_group(*flags: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator that gives a command all these flags, in this order."""

    def decorate(command: Any) -> Any:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


class Count(click.ParamType):
    """A whole number, which may be written as 1e6."""

    name = "count"

    def __init__(self, least: int) -> None:
        self._least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = Decimal(value)
            if self._least <= number < 2**62 and number == int(number):
                return int(number)
        except ArithmeticError:
            pass
        self.fail(f"{value!r} is not a whole number from {self._least} up, such as 5000 or 1e6.", param, ctx)


class Step(click.ParamType):
    """A positive number, which may be written as 1/1500."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            above, slash, below = str(value).partition("/")
            number = float(above) / (float(below) if slash else 1)
            if 0 < number < math.inf:
                return number
        except (ValueError, ArithmeticError):
            pass
        self.fail(f"{value!r} is not a positive number, such as 0.05 or 1/1500.", param, ctx)


class Numbers(click.ParamType):
    """Numbers from 0 up, with commas between them."""

    name = "numbers"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        try:
            numbers = tuple(float(each) for each in value.split(","))
            if all(0 <= number < math.inf for number in numbers):
                return numbers
        except ValueError:
            pass
        self.fail(f"{value!r} is not a list of numbers from 0 up, such as 0.3 or 0.3,0.5.", param, ctx)
