"""The paper's equation for the noise alone: Z(k) = Σ_ν P_ν τ^ν − (I − Mᵏ) V."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations, LagGrid, NoiseTerms
from kmjax._sums.shares import Moments


@dataclass(frozen=True)
class NoiseOnly(Equations):
    """The background P takes the place of the free coefficients; there is no drift or diffusion."""

    @staticmethod
    def needs(degrees: tuple[int, int], order: int) -> tuple[int, int]:
        return 1, 1

    @property
    def coefficients(self) -> int:
        return 0

    @property
    def extras(self) -> int:
        return self.order * self.layout.dimension**2

    @property
    def components(self) -> np.ndarray:
        return np.arange(self.layout.dimension**2)

    def denoised(self, noise: NoiseTerms, moments: Moments) -> tuple[Array, Array]:
        index, fraction = self.layout.plain_index(True), moments.origin[self.layout.plain_index(False)[0, 0]]
        return moments.lagged[:, index[:, 1:]] + fraction * (noise.variance - noise.cross[1:]), fraction

    def compare(self, process: Array, denoised: tuple[Array, Array], grid: LagGrid) -> Array:
        z, fraction = denoised
        times = jnp.stack([grid.times**n for n in range(1, self.order + 1)])
        return z.reshape(len(z), -1).T - fraction * process.reshape(self.order, -1).T @ times
