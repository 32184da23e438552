"""A basis, split into a function that is compiled and the numbers that it is given as data.

Fits whose bases differ only in those numbers, as splines do in their knots, share their compiled code.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from kmjax._model.bases import PlacedSpline, Sum
from kmjax._model.bases.tabulated import FunctionTable, Tabulated
from kmjax._model.equations.formulation import AtValues, Formulation

# A hashable function from the numbers and the points (..., N) to the basis's values (..., terms).
Evaluator = Callable[[Any, Any], Any]


def split(basis: Any, coordinates: int) -> tuple[Evaluator, Any]:
    """The evaluator of a basis whose points have so many coordinates, and its numbers."""
    match basis:
        case Sum():
            parts, numbers = zip(*(split(part, coordinates) for part in basis.summands), strict=True)
            return _OfSum(parts, tuple(basis._first_places(coordinates).values())), numbers
        case PlacedSpline():
            first, spacing = np.zeros(coordinates), np.ones(coordinates)
            for axis, knots in zip(basis.axes, basis.knots, strict=True):
                first[axis], spacing[axis] = knots[0], knots[1] - knots[0]
            whole = tuple(tuple(range(len(knots))) for knots in basis.knots)
            periods = tuple(period and len(knots) for period, knots in zip(basis.periods, whole, strict=True))
            return _OfSpline(replace(basis, knots=whole, periods=periods, smoothed=False)), (first, spacing)
        case Tabulated():
            layouts = tuple((table.axes, table.periods) for table in basis.tables)
            return _OfTables(layouts), tuple((table.limits, table.entries) for table in basis.tables)
        case AtValues(directions=()):
            return _OfFormulation(basis.formulation, basis.kind), np.array([*basis.at, 0.0])
    return _WithoutNumbers(basis), ()


@dataclass(frozen=True)
class _WithoutNumbers:
    basis: Any

    def __call__(self, numbers: Any, points: Any) -> Any:
        return self.basis.values(points)


@dataclass(frozen=True)
class _OfSpline:
    spline: PlacedSpline  # with its knots at 0, 1, 2, ...

    def __call__(self, numbers: Any, points: Any) -> Any:
        first, spacing = (jnp.broadcast_to(each, points.shape) for each in numbers)
        return self.spline.values((points - first) / spacing)


@dataclass(frozen=True)
class _OfTables:
    layouts: tuple[tuple[Any, Any], ...]  # the axes and the periods of each table

    def __call__(self, numbers: Any, points: Any) -> Any:
        both = zip(self.layouts, numbers, strict=True)
        tables = (
            FunctionTable("", axes, limits, periods, entries) for (axes, periods), (limits, entries) in both
        )
        return Tabulated(tuple(tables)).values(points)


@dataclass(frozen=True)
class _OfFormulation:
    formulation: Formulation
    kind: int

    def __call__(self, numbers: Any, points: Any) -> Any:
        # XLA aborts if a kernel leaves an argument unused, or has an empty one. So all enter times zero.
        nothing = 0 * (numbers[-1] + points.sum(axis=-1, keepdims=True))
        return self.formulation.values(self.kind, numbers[:-1], points) + nothing


@dataclass(frozen=True)
class _OfSum:
    parts: tuple[Evaluator, ...]
    places: tuple[int, ...]  # the indices of the distinct terms among those of all parts

    def __call__(self, numbers: Any, points: Any) -> Any:
        values = [part(own, points) for part, own in zip(self.parts, numbers, strict=True)]
        return jnp.concatenate(values, axis=-1)[..., np.array(self.places)]
