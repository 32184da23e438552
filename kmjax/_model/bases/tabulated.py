"""The user's functions as tables of their values, which is how a saved fit holds them without any code."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np

from kmjax._model.bases.base import Basis
from kmjax._model.terms import BasisTerm, Named

STENCIL = 6  # nodes along each axis that a value is interpolated from, by a polynomial of degree five


@dataclass(frozen=True, eq=False)
class FunctionTable:
    """One function on an even grid over the coordinates that it depends on. Beyond the grid it is NaN."""

    name: str
    axes: tuple[int, ...]
    limits: np.ndarray  # (axes, 2)
    periods: tuple[float | None, ...]  # one for each of the `axes`
    entries: np.ndarray  # the values on the grid, with one dimension for each of the `axes`

    def at(self, points: Any) -> Any:
        xp, stencils = points.__array_namespace__(), []
        inside = xp.ones(points.shape[:-1], dtype=bool)
        for axis, (low, high), period, size in zip(
            self.axes, self.limits, self.periods, self.entries.shape, strict=True
        ):
            offset = (points[..., axis] - low) % period if period else points[..., axis] - low
            inside = inside & (offset >= 0) & (offset <= high - low)
            place = xp.where(inside, offset, 0) * ((size - 1) / (high - low))
            first = xp.clip(xp.floor(place) - (STENCIL // 2 - 1), 0, size - STENCIL)
            stencils.append(
                [(first.astype(np.int32) + k, _lagrange(place - first, k)) for k in range(STENCIL)]
            )
        entries = xp.asarray(self.entries, dtype=points.dtype)
        total = sum(
            reduce(mul, (weight for _, weight in corner), entries[tuple(index for index, _ in corner)])
            for corner in product(*stencils)
        )
        return xp.where(inside, total, np.nan)


@dataclass(frozen=True, repr=False)
class Tabulated(Basis):
    tables: tuple[FunctionTable, ...]

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return tuple(BasisTerm((0,) * dimension, (Named(table.name),)) for table in self.tables)

    def values(self, points: Any) -> Any:
        with np.errstate(invalid="ignore"):
            return points.__array_namespace__().stack([table.at(points) for table in self.tables], axis=-1)

    def __repr__(self) -> str:
        return f"Functions({', '.join(repr(table.name) for table in self.tables)})"


def _lagrange(place: Any, node: int) -> Any:
    return reduce(mul, ((place - other) / (node - other) for other in range(STENCIL) if other != node))
