"""Which sums the pass takes, and where each stands in a block's row.

A row is [counts (1 + L) | origin sums | lagged sums of lag 1 | ... | of lag L]. Origin sums are
Σ feature(z_t) z_t^γ. Lagged sums are Σ feature(z_t) times an increment: z_{t+k}^γ − z_t^γ, or with
`products` (z_{t+k} − z_t)^γ. Summing increments keeps float32 from subtracting large numbers.

Features come in levels. Level j holds what j derivatives of the weights add to the levels before, and
is multiplied only by monomials up to the total degree less j.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmjax._model.monomials import count
from kmjax._weights.family import Family
from kmjax._weights.polynomial import Polynomials


class Level(NamedTuple):
    """Every product of a carrier and a monomial from two ranges."""

    order: int
    carriers: range
    monomials: range
    plain: int  # how many of 1, z_1, ... z_N follow the products

    @property
    def width(self) -> int:
        return len(self.carriers) * len(self.monomials) + self.plain


@dataclass(frozen=True)
class Layout:
    """Everything that fixes the shapes of the pass. The lags themselves are data."""

    dimension: int
    family: Family
    lags: int
    lag_degree: int
    origin_degree: int
    products: bool  # monomials of the increment, as in the paper; otherwise increments of monomials
    halo: int  # the largest lag that the compiled pass can serve
    precision: str

    @property
    def lift(self) -> int:
        """Increments of monomials need z_i Ψ beside each Ψ, to turn Δ(z_i z_j) into Δz_i Δz_j."""
        return 0 if self.products else 1

    @property
    def plain(self) -> bool:
        """Whether 1 and z are among the features anyway."""
        return isinstance(self.family, Polynomials) and self.family.window is None and self.family.degree > 0

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        n, levels, before = self.dimension, [], (0, 0)
        for order in range(self.origin_degree + 1):
            now = self.family._size(n, order), count(n, self.family._degree(order) + self.lift)
            if order == 0:
                levels.append(Level(0, range(now[0]), range(now[1]), 0 if self.plain else n + 1))
            elif now[0] > before[0]:
                levels.append(Level(order, range(before[0], now[0]), range(now[1]), 0))
            elif now[1] > before[1]:
                levels.append(Level(order, range(now[0]), range(before[1], now[1]), 0))
            before = now
        return tuple(levels)

    def origin_height(self, level: Level) -> int:
        return count(self.dimension, self.origin_degree - level.order)

    def lag_height(self, level: Level) -> int:
        return max(0, count(self.dimension, self.lag_degree - level.order) - 1)

    @cached_property
    def origin_size(self) -> int:
        return sum(level.width * self.origin_height(level) for level in self.levels)

    @cached_property
    def lag_size(self) -> int:
        return sum(level.width * self.lag_height(level) for level in self.levels)

    @property
    def size(self) -> int:
        return 1 + self.lags + self.origin_size + self.lags * self.lag_size

    @property
    def lag_start(self) -> int:
        return 1 + self.lags + self.origin_size

    def place(self, carrier: int, monomial: int, lagged: bool) -> tuple[int, int]:
        """Where a feature's sums start within the origin's or one lag's part, and their stride in γ."""
        start = 0
        for level in self.levels:
            if carrier in level.carriers and monomial in level.monomials:
                column = level.carriers.index(carrier) * len(level.monomials) + level.monomials.index(
                    monomial
                )
                return start + column, level.width
            start += level.width * (self.lag_height(level) if lagged else self.origin_height(level))
        raise KeyError((carrier, monomial))

    @cached_property
    def plain_index(self) -> np.ndarray:
        """[γ, j]: within the origin sums, Σ (1, z)_γ (1, z)_j; within one lag's, Σ Δz_γ (1, z)_j."""
        first, n = self.levels[0], self.dimension
        start = first.width - first.plain if first.plain else 0
        return np.arange(n + 1)[:, None] * first.width + start + np.arange(n + 1)
