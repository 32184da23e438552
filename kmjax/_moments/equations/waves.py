"""Dynkin's formula for any basis, through waves.

Gaussian noise of covariance V, and of covariance C with the noise in the weights, is removed by one factor:

    E[exp(i n·x̄) exp(i m·X)] = E[exp(i n·x̄) exp(i m·x)] exp(½ mᵀVm + mᵀCn)

The weights Ψ, the test functions f and every L f are sums of waves, so all that is left is linear algebra
with the coefficients in an `Expansion`. `design/expansion.py` says which equations those stand for.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.model import Model
from kmjax._moments.equations.base import DataTraits, NoiseTerms
from kmjax._moments.equations.dynkin import Dynkin
from kmjax._moments.equations.lag_grid import FEW_LAGS, Expansion, LagGrid, spread_lags
from kmjax._moments.sums.shares import Moments
from kmjax._moments.sums.waves import WaveLayout, differentiated
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.polynomial import Polynomials

if TYPE_CHECKING:
    from jaxtyping import Float

_SHORT_REACH = 48  # the largest lag, in samples, up to which `FEW_LAGS` are enough
_UNUSED = 100.0  # a cap against overflow, on exponents that only waves without a coefficient reach


@dataclass(frozen=True)
class Waves(Dynkin):
    layout: WaveLayout

    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return 1, 1

    @classmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family:
        return Polynomials(0)  # beside the waves, the pass takes only the raw sums

    @classmethod
    def lags_up_to(cls, largest: int, given: bool, uniform: bool) -> tuple[int, ...]:
        """The lags of the sums: only a few if the largest is short, since the pass over waves is costly."""
        return spread_lags(largest, FEW_LAGS if largest <= _SHORT_REACH else None)

    @property
    def weights_name(self) -> None:
        return None

    def check_weights(self) -> None:
        return

    @property
    def weight_counts(self) -> tuple[int, int]:
        return self.layout.weight_counts[0], self.layout.weight_counts[1]

    @property
    def components(self) -> np.ndarray:
        """The component of each row. The equations of stationarity come last, and count as the drift's."""
        return np.pad(super().components, (0, self.layout.weight_counts[2]))

    @property
    def _of_stationarity(self) -> np.ndarray:
        return np.arange(len(self.components))[::-1] < self.layout.weight_counts[2]

    @property
    def groups(self) -> np.ndarray:
        return np.where(self._of_stationarity, -1, super().groups)

    @property
    def rough_rows(self) -> np.ndarray:
        """A mask of all rows but those of stationarity.

        Those hold in every block if drift and diffusion are both zero. At that start they would seem exact,
        and would keep the fit from leaving it.
        """
        return ~self._of_stationarity

    @property
    def _weight_degrees(self) -> np.ndarray:
        """The degree of each row's weight: 0 for the first, 1 for the next N, and 2 for all others."""
        position = np.concatenate([np.arange(count) for count in np.bincount(super().components)])
        degrees = np.searchsorted([0, self.layout.dimension], position)
        return np.pad(degrees, (0, self.layout.weight_counts[2]))

    @property
    def penalty_count(self) -> int:
        return self.model.process_part.stop

    def _penalties(self, process: Array, grid: LagGrid) -> Array:
        return expansion_of(grid).penalty @ process

    def _mean_diffusion(self, process: Array, grid: LagGrid) -> Array:
        return expansion_of(grid).mean_diffusion @ process

    def noise_start(self, grid: LagGrid) -> tuple[Any, Any] | None:
        return super().noise_start(grid) or expansion_of(grid).noise_start

    def denoised(self, noise: NoiseTerms, moments: Moments) -> Any:
        """The means of the products of waves, (strata, nodes, weight waves, later waves)."""
        layout, (early, late) = self.layout, self.layout.numbers
        origin, lagged = (each[..., -layout.appended :] for each in moments)
        sums = origin[..., None, :] + jnp.concatenate([0 * lagged[..., :1, :], lagged], axis=-2)
        nodes, features = 1 + layout.lagged_parts, 1 + layout.features
        sums = sums.reshape(-1, nodes, features, 2, len(early), features, 2, len(late))
        own = ((late @ noise.variance) * late).sum(axis=1) / 2
        shared = jnp.einsum("na,kba,mb->knm", early, noise.cross, late)
        more, less = (
            jnp.exp(jnp.minimum(own + sign * shared, _UNUSED))[:, None, None, :, None, None, :] / 2
            for sign in (1, -1)
        )
        # The factor depends on the sign of n, and so it mixes cosines with sines.
        signs = np.array([[-1.0, 1.0], [1.0, -1.0]])[:, None, None, :, None]
        clean = (more + less) * sums + (more - less) * signs * sums[:, :, :, ::-1, :, :, ::-1]
        return clean.reshape(-1, nodes, *layout.shape)

    def compare(self, process: Array, denoised: Any, grid: LagGrid) -> Array:
        expansion = expansion_of(grid)
        values = denoised @ expansion.tests
        if self._blur_varies:
            values = values + grid.blur * (denoised @ (expansion.own_blur @ process))
            for axis, crossed in enumerate(expansion.cross_blur @ process):
                values = values + grid.cross_blur[:, None, None] * self._slopes(denoised @ crossed, axis)
        values, generator = self._with_step_terms(
            values, denoised, expansion.generator @ process, process, grid
        )
        raw = self._dynkin_residuals(values, denoised, generator, grid)
        rows = expansion.rows @ raw.reshape(len(raw), -1).T
        if self._past_blur.any():
            rows = jnp.where(self._past_blur[:, None], rows @ grid.past_blur.T, rows)
        # Without a weight, every lag would give the same equation.
        return rows * (~self._of_stationarity[:, None] | (np.arange(self.layout.lags) == 0))

    def _dynkin_residuals(
        self,
        values: Float[Array, "strata nodes weight_waves tests"],
        denoised: Float[Array, "strata nodes weight_waves later_waves"],
        generator: Float[Array, "later_waves tests"],
        grid: LagGrid,
    ) -> Float[Array, "L weight_waves tests"]:
        """The change of the test functions' means up to each lag, less the integral of their rates."""
        changes = jnp.tensordot(grid.differences, jnp.concatenate(values), 1)
        return changes - jnp.tensordot(grid.quadrature, jnp.concatenate(denoised @ generator), 1)

    def _slopes(
        self, means: Float[Array, "*batch weight_waves tests"], axis: int
    ) -> Float[Array, "*batch weight_waves tests"]:
        """The `means`, with each weight wave replaced by its derivative along an axis."""
        return -differentiated(means, self.layout.numbers[0][:, axis])


def expansion_of(grid: LagGrid) -> Expansion:
    assert grid.expansion is not None
    return grid.expansion
