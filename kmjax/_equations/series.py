"""The paper's equations: the moments of the increments as power series in τ."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations, LagGrid, NoiseTerms
from kmjax._equations.denoise import hermite
from kmjax._equations.generator import degree_gain, generator
from kmjax._equations.jets import jet_table
from kmjax._model.monomials import count, monomials, pairs, positions, shifted
from kmjax._sums.shares import Moments


@dataclass(frozen=True)
class PowerSeries(Equations):
    """lhs = Σ_n τⁿ Σ_α c[n, component, α] F_α. Subclasses say what the c are."""

    @staticmethod
    @abstractmethod
    def needs(degrees: tuple[int, int], order: int) -> tuple[int, int]:
        """The total degrees of the lagged sums and of the origin sums."""

    @abstractmethod
    def terms(self, process: Array) -> Array:
        """c as (order, components, monomials)."""

    def denoised(self, noise: NoiseTerms, moments: Moments) -> tuple[Array, Array]:
        """The paper's left-hand sides (L, w, components) and its F (w, α)."""
        n, (_, degree) = self.layout.dimension, self.needs(self.degrees, self.order)
        origin = jet_table(self.layout, degree, False).read(moments.origin)
        no_increment = np.array([not any(jet[n:]) for jet in monomials(2 * n, 2)])
        jets = jet_table(self.layout, 2, True).read(moments.lagged)
        jets = jnp.where(no_increment, origin[:, : len(no_increment)], jets)
        q = noise.variance - noise.cross[1:]
        left = jets @ hermite(-q, q + q.mT, 2)[..., 1:]
        return left, origin @ hermite(noise.variance[None], noise.variance[None], degree)[0]

    def compare(self, process: Array, denoised: tuple[Array, Array], grid: LagGrid) -> Array:
        left, moments = denoised
        times = jnp.stack([grid.times**n for n in range(1, self.order + 1)])
        right = jnp.einsum("nca,wa,nk->cwk", self.terms(process), moments, times)
        return (left.transpose(2, 1, 0) - right).reshape(-1, self.layout.lags)


@dataclass(frozen=True)
class Free(PowerSeries):
    """Each higher order has coefficients of its own, as many as the first. At order 1 this is `linear`."""

    @staticmethod
    def needs(degrees: tuple[int, int], order: int) -> tuple[int, int]:
        return 2, max(*degrees, 2)

    @property
    def extras(self) -> int:
        return (self.order - 1) * self.coefficients

    def terms(self, process: Array) -> Array:
        n, by_order = self.layout.dimension, process.reshape(self.order, -1)
        width, split = count(n, self.needs(self.degrees, 1)[1]), n * count(n, self.degrees[0])
        parts = (
            by_order[:, :split].reshape(self.order, n, -1),
            by_order[:, split:].reshape(self.order, len(pairs(n)), -1),
        )
        return jnp.concatenate([jnp.pad(p, ((0, 0), (0, 0), (0, width - p.shape[2]))) for p in parts], axis=1)


@dataclass(frozen=True)
class Full(PowerSeries):
    """Higher orders through the generator: n! c is Lⁿz_i, and Lⁿ(z_i z_j) − z_i Lⁿz_j − z_j Lⁿz_i."""

    @staticmethod
    def needs(degrees: tuple[int, int], order: int) -> tuple[int, int]:
        return 2, 2 + order * degree_gain(degrees)

    def terms(self, process: Array) -> Array:
        n, gain = self.layout.dimension, degree_gain(self.degrees)
        _, degree = self.needs(self.degrees, self.order)
        matrix = generator(process, n, self.degrees, degree - gain)
        i, j = np.array(pairs(n)).T
        divided, fits = _division(n, degree)
        current, terms = jnp.eye(count(n, degree))[1 : count(n, 2)], []
        for power in range(1, self.order + 1):
            current = current[:, : matrix.shape[1]] @ matrix.T
            mixed = current[j[:, None], divided[i]] * fits[i] + current[i[:, None], divided[j]] * fits[j]
            terms.append(jnp.concatenate([current[:n], current[n:] - mixed]) / factorial(power))
        return jnp.stack(terms)


@cache
def _division(n: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """[i, α]: the position of z^α / z_i, and 1 where that is a monomial."""
    where = positions(n, degree)
    index = np.array([[where.get(shifted(alpha, i, -1), -1) for alpha in where] for i in range(n)])
    return np.maximum(index, 0), (index >= 0).astype(float)
