"""Numbers rounded to their errors."""

import math
from typing import NamedTuple


class Rounded(NamedTuple):
    """A number as text, (value ± error) × 10^exponent. An exact number has no error."""

    value: str
    error: str | None
    exponent: int

    def text(self, bracketed: bool = False) -> str:
        power = f"e{self.exponent:+03d}" if self.exponent else ""
        if self.error is None:
            return self.value + power
        pair = f"{self.value} ± {self.error}"
        return f"({pair}){power}" if bracketed or power else pair


def rounded(value: float, error: float = 0.0) -> Rounded:
    """Round the error to two digits, and the value to the same place. An unknown error shows as `?`."""
    if not (0 < error < math.inf and math.isfinite(value)):
        digits, _, power = f"{value + 0.0:.{6 if error == 0 else 4}g}".partition("e")
        return Rounded(digits, None if error == 0 else "?", int(power or 0))
    size = _decade(max(abs(value), error))
    last = max(_decade(error) - 1, size - 15)
    exponent = size if size < -3 or last > 1 else 0

    def digits_of(number: float) -> str:
        shifted = number / 10.0 ** max(exponent, -320)
        return f"{round(shifted, exponent - last) + 0.0:.{max(exponent - last, 0)}f}"

    return Rounded(digits_of(float(value)), digits_of(float(error)), exponent)


def _decade(number: float) -> int:
    """The power of ten of a number once it is rounded to two digits."""
    return int(f"{number:.1e}".partition("e")[2])
