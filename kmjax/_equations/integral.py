"""All orders in τ, by Dynkin's formula.

    E[Ψ (f(X_{t+τ}) − f(X_t))] = ∫₀^τ E[Ψ (L f)(X_{t+u})] du     for f = z_i and f = z_i z_j

The equation of z_i z_j is mostly z_i Δz_j + z_j Δz_i, which says nothing about the diffusion. Subtracting
the equations of z_j and z_i with the weights z_i Ψ and z_j Ψ leaves the part that does.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations, LagGrid, NoiseTerms
from kmjax._equations.denoise import hermite
from kmjax._equations.generator import degree_gain, generator
from kmjax._equations.jets import jet_table, weight_list
from kmjax._model.monomials import count, pairs, shifted
from kmjax._sums.shares import Moments
from kmjax._weights.polynomial import Polynomials


@dataclass(frozen=True)
class Integral(Equations):
    @staticmethod
    def needs(degrees: tuple[int, int], order: int) -> tuple[int, int]:
        """The total degrees of the lagged sums and of the origin sums."""
        return (2 + degree_gain(degrees),) * 2

    @property
    def weight_counts(self) -> tuple[int, int]:
        # For polynomials, z_i Ψ are new weights of the next degree, and the drift's equations use them.
        lifted = isinstance(self.layout.family, Polynomials)
        return len(weight_list(self.layout, lifted)), len(weight_list(self.layout, False))

    def denoised(self, noise: NoiseTerms, moments: Moments) -> Array:
        """E[Ψ_w(x_t) X_{t+k}^α] as (1 + L, w, α)."""
        degree, _ = self.needs(self.degrees, self.order)
        origin = jet_table(self.layout, degree, False).read(moments.origin)
        change = jet_table(self.layout, degree, True).read(jnp.pad(moments.lagged, ((1, 0), (0, 0))))
        table = hermite(noise.cross, jnp.broadcast_to(noise.variance, noise.cross.shape), degree)
        return (origin + change) @ table

    def compare(self, process: Array, denoised: Array, grid: LagGrid) -> Array:
        n = self.layout.dimension
        rates = denoised @ generator(process, n, self.degrees, 2)[:, 1:]
        values = denoised[..., 1 : count(n, 2)]
        raw = values[1:] - values[0] - jnp.tensordot(grid.quadrature, rates, 1)
        raw = raw.reshape(self.layout.lags, -1).T
        index, factor = self._combinations()
        return (raw[index] * factor[..., None]).sum(axis=0)

    def _combinations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row as three of the raw equations (w, f), with their factors."""
        n, weights = self.layout.dimension, weight_list(self.layout, True)
        width, (first, second) = count(n, 2) - 1, self.weight_counts
        start = {weight: row * width for row, weight in enumerate(weights)}
        index = [(w * width + i, 0, 0) for i in range(n) for w in range(first)]
        factor = [(1.0, 0.0, 0.0)] * len(index)
        for f, (i, j) in enumerate(pairs(n), start=n):
            for c, delta in weights[:second]:
                index.append(
                    (start[c, delta] + f, start[c, shifted(delta, i)] + j, start[c, shifted(delta, j)] + i)
                )
                factor.append((1.0, -1.0, -1.0))
        return np.array(index, np.int32).T, np.array(factor).T
