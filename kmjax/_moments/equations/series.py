"""The paper's equations: the moments of the increments as power series in τ."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cache
from math import factorial

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.model import Model
from kmjax._model.monomials import count, monomials, pairs, positions, shifted
from kmjax._moments.equations.base import DataTraits, Equations, NoiseTerms
from kmjax._moments.equations.denoise import hermite
from kmjax._moments.equations.derivatives import derivative_table
from kmjax._moments.equations.generator import degree_gain, generator
from kmjax._moments.equations.lag_grid import LagGrid, every_lag, spread_lags
from kmjax._moments.sums.shares import Moments
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.polynomial import Polynomials, usual_window

# The lags span the process's time divided by this, since a power series holds only well within that time.
_SHARE = 6
_SHORTEST, _LONGEST = 6, 32  # the bounds on the largest lag, in samples
# Numbers of equations: up to the first all lags are kept, and beyond it the second is aimed at.
_FEW_EQUATIONS, _USUAL_EQUATIONS = 256, 1800
_FEWEST_WEIGHTED, _MOST_WEIGHTED = 6, 9  # the bounds on how many lags then give equations


@dataclass(frozen=True)
class PowerSeries(Equations):
    """Equations of the form lhs = Σ_n τⁿ Σ_α c[n, component, α] F_α. Subclasses say what the c are."""

    finds_noise = False  # its short lags say too little about the noise

    @classmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family:
        """Polynomials, with a window only in one dimension or for heavy tails.

        A series takes many derivatives of the weights, which a window makes costly.
        """
        n = model.dimension
        degree = max(*model.degrees, 3 if n <= 2 else 2)
        return Polynomials(degree, usual_window(n) if n == 1 or data.heavy_tails else None)

    @classmethod
    def largest_lag(cls, process_time: int, limit: int, at_least: int) -> int:
        wanted = max(process_time, min(at_least, limit)) // _SHARE
        return min(limit, max(_SHORTEST, min(wanted, _LONGEST)))

    @classmethod
    def lags_up_to(cls, largest: int, given: bool, uniform: bool) -> tuple[int, ...]:
        return (given and every_lag(largest, uniform)) or spread_lags(largest)

    def lags_worth_weighting(self) -> int:
        rows = len(self.components)
        if rows * self.layout.lags <= _FEW_EQUATIONS:
            return self.layout.lags
        return int(np.clip(_USUAL_EQUATIONS // rows, _FEWEST_WEIGHTED, _MOST_WEIGHTED))

    def truncation_error(self, decay: float) -> float:
        return decay**self.order / factorial(self.order + 1)

    @abstractmethod
    def terms(self, process: Array) -> Array:
        """The coefficients c of the series, of shape (order, components, monomials)."""

    def denoised(self, noise: NoiseTerms, moments: Moments) -> tuple[Array, Array]:
        """The paper's left-hand sides (L, w, components) and its F (w, α)."""
        n, (_, degree) = self.layout.dimension, self.sum_degrees(self.model, self.order)
        origin = derivative_table(self.layout, degree, False).read(moments.origin)
        no_increment = np.array([not any(powers[n:]) for powers in monomials(2 * n, 2)])
        derivatives = derivative_table(self.layout, 2, True).read(moments.lagged)
        derivatives = jnp.where(no_increment[None, None], origin[None, :, : len(no_increment)], derivatives)
        q = noise.variance[None] - noise.cross[1:]
        left = derivatives @ hermite(-q, q + q.mT, 2)[..., 1:]
        return left, origin @ hermite(noise.variance[None], noise.variance[None], degree)[0]

    def compare(self, process: Array, denoised: tuple[Array, Array], grid: LagGrid) -> Array:
        left, moments = denoised
        times = jnp.stack([grid.times**n for n in range(1, self.order + 1)])
        right = jnp.einsum("nca,wa,nk->cwk", self.terms(process), moments, times)
        return (left.transpose(2, 1, 0) - right).reshape(-1, self.layout.lags)


@dataclass(frozen=True)
class Free(PowerSeries):
    """A series in which each higher order has coefficients of its own, as many as the first."""

    name = "free"
    default_order = 2

    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return 2, max(*model.degrees, 2)

    @classmethod
    def lags_needed(cls, order: int) -> int:
        return order

    @classmethod
    def nuisance(cls, model: Model, order: int) -> int:
        return (order - 1) * model.process_part.stop

    def terms(self, process: Array) -> Array:
        n, by_order = self.layout.dimension, process.reshape(self.order, -1)
        width, split = count(n, self.sum_degrees(self.model, 1)[1]), self.model.drift_part.stop
        parts = (
            by_order[:, :split].reshape(self.order, n, -1),
            by_order[:, split:].reshape(self.order, len(pairs(n)), -1),
        )
        return jnp.concatenate([jnp.pad(p, ((0, 0), (0, 0), (0, width - p.shape[2]))) for p in parts], axis=1)


@dataclass(frozen=True)
class Linear(Free):
    """The series cut off after its first order."""

    name = "linear"
    default_order = 1
    fixed_order = "is of order 1"


@dataclass(frozen=True)
class Full(PowerSeries):
    """A series whose higher orders follow from the generator L.

    n! c is Lⁿz_i for the drift, and Lⁿ(z_i z_j) − z_i Lⁿz_j − z_j Lⁿz_i for the diffusion.
    """

    name = "full"
    default_order = 3

    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return 2, 2 + order * degree_gain(model.degrees)

    def terms(self, process: Array) -> Array:
        n, gain = self.layout.dimension, degree_gain(self.model.degrees)
        _, degree = self.sum_degrees(self.model, self.order)
        matrix = generator(process, n, self.model.degrees, degree - gain)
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
    """Two tables over [i, α]: the position of z^α / z_i, and 1 where that is a monomial."""
    where = positions(n, degree)
    index = np.array([[where.get(shifted(alpha, i, -1), -1) for alpha in where] for i in range(n)])
    return np.maximum(index, 0), (index >= 0).astype(float)
