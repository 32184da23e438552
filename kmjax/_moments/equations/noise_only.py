"""The paper's equation for the noise alone: Z(k) = Σ_ν P_ν τ^ν − (C(0) − C(k)).

Z(k) is the correlation of the increment over k samples with its starting point, and C the noise's
autocovariance. The polynomial in τ stands for whatever the process adds.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.model import Model
from kmjax._moments.equations.base import DataTraits, Equations, NoiseTerms
from kmjax._moments.equations.lag_grid import USUAL_COUNT, LagGrid, every_lag
from kmjax._moments.sums.shares import Moments
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.polynomial import Polynomials

# If there are too many lags to take all: how many first ones are taken, and how many evenly spaced ones. The
# latter is the paper's number.
_FIRST, _EVEN = 5, 50


@dataclass(frozen=True)
class NoiseOnly(Equations):
    """The equations of Z(k). The matrices P are nuisance coefficients, and there is no drift or diffusion."""

    name = "noise"
    default_order = 3
    fits_process = False

    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return 1, 1

    @classmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family:
        return Polynomials(0)  # it needs only the raw sums, which every pass takes

    @classmethod
    def largest_lag(cls, process_time: int, limit: int, at_least: int) -> int:
        """The largest lag: as a rule half of the process's time, over which the polynomial holds."""
        return min(limit, max(USUAL_COUNT, process_time // 2, at_least))

    @classmethod
    def lags_up_to(cls, largest: int, given: bool, uniform: bool) -> tuple[int, ...]:
        sparse = {*range(1, _FIRST + 1), *map(round, np.linspace(1, largest, _EVEN))}
        return every_lag(largest, uniform) or tuple(sorted(sparse))

    @classmethod
    def lags_needed(cls, order: int) -> int:
        return order

    @classmethod
    def nuisance(cls, model: Model, order: int) -> int:
        return order * model.dimension**2

    def lags_worth_weighting(self) -> int:
        return self.layout.lags

    def check_weights(self) -> None:
        return

    @property
    def components(self) -> np.ndarray:
        return np.arange(self.layout.dimension**2)

    def denoised(self, noise: NoiseTerms, moments: Moments) -> tuple[Array, Array]:
        index, fraction = self.layout.raw_index(True), moments.origin[self.layout.raw_index(False)[0, 0]]
        return moments.lagged[:, index[:, 1:]] + fraction * (noise.variance[None] - noise.cross[1:]), fraction

    def compare(self, process: Array, denoised: tuple[Array, Array], grid: LagGrid) -> Array:
        z, fraction = denoised
        times = jnp.stack([grid.times**n for n in range(1, self.order + 1)])
        return z.reshape(len(z), -1).T - fraction * process.reshape(self.order, -1).T @ times
