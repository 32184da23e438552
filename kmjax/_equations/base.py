"""What a model in the lag τ provides.

Parameters are one vector θ = (a, b, V, M): the coefficients of drift and diffusion, a method's own free
coefficients, the upper triangle of V, and M by rows. Time is counted in units of the largest lag.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.denoise import matrix_powers, small_product, through_smoothing
from kmjax._equations.generator import coefficient_count
from kmjax._equations.jets import weight_list
from kmjax._model.monomials import pairs, symmetric_index
from kmjax._sums.layout import Layout
from kmjax._sums.shares import Moments


class LagGrid(NamedTuple):
    """The lags and what follows from them alone. As data, so that other lags compile nothing."""

    lags: Any  # (L,) in samples, rising
    times: Any  # (L,) in units of the largest
    quadrature: Any  # (L, 1 + L): from values at 0 and the lags to the integrals up to each lag
    chosen: Any  # (E,): the positions of the lags that give equations
    smoothing: Any  # the shares of its stages


class NoiseTerms(NamedTuple):
    """The noise at each lag."""

    variance: Array  # V
    step: Array  # M
    powers: Array  # (1 + L, N, N): Mᵏ, from k = 0
    cross: Array  # (1 + L, N, N): its covariance with the noise in the weights, MᵏV without smoothing


@dataclass(frozen=True)
class Equations(ABC):
    """Residuals (rows, E) that vanish on average at the true θ. A row is one weight and one component."""

    layout: Layout
    degrees: tuple[int, int]
    order: int

    @property
    def coefficients(self) -> int:
        return coefficient_count(self.layout.dimension, self.degrees)

    @property
    def extras(self) -> int:
        return 0

    @property
    def noise_start(self) -> int:
        return self.coefficients + self.extras

    @property
    def step_start(self) -> int:
        return self.noise_start + len(pairs(self.layout.dimension))

    @property
    def size(self) -> int:
        return self.step_start + self.layout.dimension**2

    @property
    def weight_counts(self) -> tuple[int, int]:
        """How many weights serve the equations of the drift and those of the diffusion."""
        return (len(weight_list(self.layout, False)),) * 2

    @property
    def components(self) -> np.ndarray:
        """The component of each row: the drift's N, then the diffusion's pairs, each with all its weights."""
        n, (first, second) = self.layout.dimension, self.weight_counts
        return np.repeat(np.arange(n + len(pairs(n))), [first] * n + [second] * len(pairs(n)))

    def variance(self, theta: Any) -> Any:
        """The matrix V in θ, which may be an array of NumPy or of JAX."""
        return theta[self.noise_start + symmetric_index(self.layout.dimension)]

    def noise_terms(self, noise: Array, grid: LagGrid) -> NoiseTerms:
        n = self.layout.dimension
        variance, step = noise[symmetric_index(n)], noise[-n * n :].reshape(n, n)
        powers = matrix_powers(step, jnp.pad(grid.lags, (1, 0)), self.layout.halo)
        seen = variance if self.layout.products else through_smoothing(variance, step, grid.smoothing)
        return NoiseTerms(variance, step, powers, small_product(powers, seen))

    @abstractmethod
    def denoised(self, noise: NoiseTerms, moments: Moments) -> Any:
        """The noise-free moments that the model is compared with. Linear in `moments`."""

    @abstractmethod
    def compare(self, process: Array, denoised: Any, grid: LagGrid) -> Array:
        """The residuals (rows, L) for the parameters (a, b). Linear in `denoised`."""

    def residuals(self, theta: Array, moments: Moments, grid: LagGrid) -> Array:
        denoised = self.denoised(self.noise_terms(theta[self.noise_start :], grid), moments)
        return self.compare(theta[: self.noise_start], denoised, grid)[:, grid.chosen]
