"""The ways in which an entry of the drift or the diffusion is given: as a formula, a function or a table."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from math import inf
from typing import Any, ClassVar, Self

import numpy as np

from kmjax._model.bases.tabulated import Tabulated
from kmjax._model.equations.parser import Step, folded, parsed

_WHOLE = 64  # the largest exponent that is taken by multiplication, and so suits a negative base
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}


class Entry(ABC):
    """One or more numbers that depend on the point and on the parameters. Subclasses can be hashed."""

    needs_jax: ClassVar[bool] = False  # if False, it also takes NumPy arrays, with complex parameters

    @property
    def size(self) -> int:
        """How many numbers the entry gives."""
        return 1

    @property
    @abstractmethod
    def degree(self) -> float:
        """A bound on the entry's degree in the coordinates. It is infinite if that may be no polynomial."""

    @abstractmethod
    def at(self, xp: Any, coordinates: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        """The entry's numbers, from one array for each coordinate and parameter. All of these broadcast."""


@dataclass(frozen=True)
class Formula(Entry):
    text: str
    steps: tuple[Step, ...] = field(repr=False)
    coordinates: int  # how many of the names are coordinates. The parameters follow them.

    @classmethod
    def of(cls, text: str, coordinates: Sequence[str], parameters: Sequence[str]) -> Self:
        return cls(text, parsed(text, (*coordinates, *parameters)), len(coordinates))

    @cached_property
    def degree(self) -> float:
        def apply(step: Step, operands: list[tuple[float, Any]]) -> tuple[float, Any]:
            """The degree of the step's result, and its value if it is a literal number."""
            match step.operation, [degree for degree, _ in operands]:
                case "name", _:
                    return float(step.value < self.coordinates), None
                case "number", _:
                    return 0, step.value
                case "+" | "-" | "negative", degrees:
                    return max(degrees), None
                case ("*", degrees) | ("/", [_, 0] as degrees):
                    return sum(degrees), None
                case "^", [base, 0] if _is_whole(exponent := operands[1][1]) and exponent > 0:
                    return base * exponent, None
                case _, degrees:
                    return inf if any(degrees) else 0, None
            raise AssertionError

        return folded(self.steps, apply)[0]

    def at(self, xp: Any, coordinates: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        known = (*coordinates, *parameters)

        def apply(step: Step, operands: list[Any]) -> Any:
            if not operands:
                return known[step.value] if step.operation == "name" else _number(step)
            if not all(isinstance(each, float) for each in operands):
                return _applied(xp, step.operation, operands)
            with np.errstate(all="ignore"):  # Python's own arithmetic would raise
                return float(_applied(np, step.operation, list(map(np.float64, operands))))

        return [folded(self.steps, apply)]


def _number(step: Step) -> float:
    return np.pi if step.operation == "pi" else step.value


def _is_whole(number: Any) -> bool:
    return isinstance(number, float) and number.is_integer() and abs(number) <= _WHOLE


def _applied(xp: Any, operation: str, operands: list[Any]) -> Any:
    """The result of an operation, kept analytic near the real axis for complex-step derivatives."""
    match operation, operands:
        case "^", [base, exponent]:
            if not _is_whole(exponent):
                return xp.pow(base, exponent)
            return base * base * base if exponent == 3 else base ** int(exponent)  # NumPy's cube is slow
        case "sign", [value]:
            return xp.sign(value.real)
        case "abs", [value]:
            return value * xp.sign(value.real)
        case "max" | "min", [first, second]:
            is_first = (first.real > second.real) == (operation == "max")
            return xp.where(xp.isnan(first + second), np.nan, xp.where(is_first, first, second))
    return (_OPERATORS.get(operation) or getattr(xp, operation))(*operands)


@dataclass(frozen=True)
class Table(Entry):
    """What a saved fit holds of a function: each number at `fitted`, and its slope by each parameter."""

    columns: Tabulated
    fitted: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.columns.tables) // (1 + len(self.fitted))

    @property
    def degree(self) -> float:
        return inf if any(table.axes for table in self.columns.tables) else 0

    def at(self, xp: Any, coordinates: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        found = self.columns.values(xp.stack(xp.broadcast_arrays(*coordinates), axis=-1))
        weights = [1.0, *map(operator.sub, parameters, self.fitted)]
        return [
            reduce(operator.add, (found[..., first + k] * weight for k, weight in enumerate(weights)))
            for first in range(0, found.shape[-1], len(weights))
        ]
