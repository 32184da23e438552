"""Which sums the pass takes, and where each stands in a block's row.

A row is [counts (1 + L) | origin sums | lagged sums of lag 1 | ... | of lag L]. Origin sums are
Σ feature z_t^γ. Lagged sums are Σ feature times an increment: z_{t+k}^γ − z_t^γ, or with `products`
(z_{t+k} − z_t)^γ. Summing increments keeps float32 from subtracting large numbers.

A feature is a carrier times a monomial. Its order counts the derivatives and factors z_i that lead to it
from a weight, and it meets only the γ up to the total degree less that order. Features run by rising
order, so each γ has a prefix of them, and the sums run by γ and then by feature.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kmjax._model.monomials import count
from kmjax._moments.weights.family import Family

RAW = -1  # in the place of a carrier, for the features 1, z_1, ... z_N of the raw moments, never smoothed


class Group(NamedTuple):
    """Features of one order: every product of a carrier and a monomial from two ranges."""

    order: int
    carriers: range
    monomials: range

    @property
    def raw(self) -> bool:
        return self.carriers.start == RAW


@dataclass(frozen=True)
class Layout:
    """Everything that fixes the shapes of the pass. The lags and the smoothing are data."""

    dimension: int
    family: Family
    lags: int
    lag_degree: int
    origin_degree: int
    products: bool  # monomials of the increment, as in the paper; otherwise increments of monomials
    lag_capacity: int  # the largest lag that the compiled pass can serve
    precision: str
    every_lag: bool = False  # whether the lagged sums are of degree 1, at the lags 1, 2, 3 and so on
    successors: int = 0  # for uneven samples, how many later ones each lag pools; see `pooling.py`
    steps: int = 0  # the largest lag, if the sums follow the inputs step by step; see `steps.py`
    inputs: int = 0  # how many of the last coordinates are such inputs

    @property
    def lagged_parts(self) -> int:
        """How many lagged parts a row has. Those of the lags come first."""
        return 2 * self.lags + self.steps if self.steps else self.lags

    @property
    def dtype(self) -> type[np.floating]:
        """The dtype in which the products of a tile are taken. Their totals are always float64."""
        return np.float64 if self.precision == "float64" else np.float32

    @property
    def lift(self) -> int:
        """The degree that the weights gain in the sums: 0 with `products`, and otherwise 1.

        Increments of monomials need z_i Ψ beside each Ψ, to turn Δ(z_i z_j) into Δz_i Δz_j.
        """
        return 0 if self.products else 1

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        n, family, groups = self.dimension, self.family, []
        taken: dict[range, int] = {}  # for the carriers that each derivative adds, their monomials so far
        for order in range(self.origin_degree + 1):
            taken[range(family._size(n, order - 1) if order else 0, family._size(n, order))] = 0
            for carriers, before in list(taken.items()):
                degree = family._degree(order)
                if order and carriers.start < family._size(n, order - 1):
                    degree = max(degree, family._degree(order - 1) + self.lift)
                if carriers and count(n, degree) > before:
                    taken[carriers] = count(n, degree)
                    groups.append(Group(order, carriers, range(before, taken[carriers])))
            if order == self.lag_degree - 1:
                groups.append(Group(order, range(RAW, RAW + 1), range(n + 1)))
        return tuple(groups)

    @cached_property
    def columns(self) -> dict[tuple[int, int], int]:
        """The position of each (carrier, monomial) among the features."""
        features = [(c, m) for group in self.groups for m in group.monomials for c in group.carriers]
        return {feature: column for column, feature in enumerate(features)}

    def width(self, order: int) -> int:
        """The number of features up to an order."""
        return sum(len(g.carriers) * len(g.monomials) for g in self.groups if g.order <= order)

    def _widths(self, lowest: int, degree: int) -> np.ndarray:
        n, degrees = self.dimension, range(lowest, degree + 1)
        return np.repeat([self.width(degree - g) for g in degrees], [count(n - 1, g) for g in degrees])

    @cached_property
    def origin_widths(self) -> np.ndarray:
        """For each γ, the number of its origin sums."""
        return self._widths(0, self.origin_degree)

    @cached_property
    def lag_widths(self) -> np.ndarray:
        """For each γ but 0, the number of its sums at one lag."""
        return self._widths(1, self.lag_degree)

    @property
    def lag_start(self) -> int:
        return 1 + self.lagged_parts + int(self.origin_widths.sum()) + self.appended

    @property
    def size(self) -> int:
        return self.lag_start + self.lagged_parts * (int(self.lag_widths.sum()) + self.appended)

    @property
    def appended(self) -> int:
        """How many further sums a kind of layout puts at the end of the origin's and of each lag's."""
        return 0

    def appended_factors(self, past: Any, z: Any, extra: Any) -> tuple[Any, Any, Any] | None:
        """The factors of the `appended` sums: rows at the smoothed past, and rows at the later points.

        With `steps`, the two slopes of the later rows follow.
        """
        return None

    @property
    def tile_rows(self) -> int:
        """About how many numbers a tile holds for each of its times."""
        return self.lagged_parts * (count(self.dimension, self.lag_degree) + 4 * self.successors) + len(
            self.columns
        )

    def places(self, carrier: int, monomial: int, lagged: bool) -> np.ndarray:
        """Where a feature's sums stand within the origin's or one lag's part, for each γ that it meets."""
        widths, column = self.lag_widths if lagged else self.origin_widths, self.columns[carrier, monomial]
        return (np.cumsum(widths) - widths)[widths > column] + column

    @property
    def raw_columns(self) -> np.ndarray:
        """Where a row holds Σ (1, z)(1, z)ᵀ."""
        return 1 + self.lagged_parts + self.raw_index(False)

    def raw_index(self, lagged: bool) -> np.ndarray:
        """The places [γ, j] of Σ (1, z)_γ (1, z)_j in the origin sums, or of Σ Δz_γ (1, z)_j in a lag's."""
        n = self.dimension
        return np.array([self.places(RAW, j, lagged)[: n + 1 - lagged] for j in range(n + 1)]).T
