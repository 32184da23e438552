"""The numbers of a model: a named parameter as the user gives it, and the label of any that is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan
from numbers import Real
from typing import Any

from kmjax._errors import InputError, shown
from kmjax._model.monomials import Powers
from kmjax._model.terms import BasisTerm, Factor

_SYMBOLS = {"drift": "D1", "diffusion": "D2"}


@dataclass(frozen=True)
class Parameter:
    """A parameter of a `Process` with bounds, as in `Parameter(1.0, lower=0)`.

    Attributes:
        value: The value that is simulated, and that a fit starts from.
        lower: The least that a fit may give it, or None.
        upper: The most, or None.
    """

    value: float
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isfinite(value := _number(self.value)):
            raise InputError(f"A parameter has the value {shown(self.value)}. Give a finite number.")
        object.__setattr__(self, "value", value)
        lower, upper = self._bounds
        if not (lower <= value <= upper and lower < upper):
            raise InputError(
                f"A parameter has the value {value:g}, and the bounds {shown(self.lower)} and "
                f"{shown(self.upper)}. Give numbers that enclose it, or None; `hold` fixes it in a fit."
            )

    @property
    def _bounds(self) -> tuple[float, float]:
        lower, upper = self.lower, self.upper
        return -inf if lower is None else _number(lower), inf if upper is None else _number(upper)


def _number(value: Any) -> float:
    """The value as a float, or NaN if it is no real number."""
    try:
        value = value.item() if getattr(value, "shape", None) == () else value
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else nan
    except (OverflowError, TypeError):
        return nan


@dataclass(frozen=True)
class Coefficient:
    """A coefficient of the drift or the diffusion, a named parameter, or an entry of a matrix of the noise.

    `kind` is "drift", "diffusion", "parameter", or the symbol of that matrix, such as "V".
    """

    kind: str
    component: tuple[int, ...]
    powers: Powers = ()
    factors: tuple[Factor, ...] = ()  # the factors of its term other than the monomial

    @property
    def term(self) -> BasisTerm:
        return BasisTerm(self.powers, self.factors)

    def name(self, variables: Sequence[str]) -> str:
        """The stable label, such as `D1[x]: x*y`, `D2[x,y]: 1` or `V[x,y]`."""
        if not self.component:
            return self.term.name(())
        head = component_name(self.kind, self.component, variables)
        return f"{head}: {self.term.name(variables)}" if self.kind in _SYMBOLS else head


def component_name(kind: str, component: Sequence[int], variables: Sequence[str]) -> str:
    return f"{_SYMBOLS.get(kind, kind)}[{','.join(variables[axis] for axis in component)}]"
