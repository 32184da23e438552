"""Dynkin's formula for an angle that turns too far between the lags for the usual quadrature.

If the angles turn by ω a sample on average, the mean of a wave exp(i m·X) oscillates along the lags as
exp(i m·ω u). Without that known factor it changes slowly. So the factor is taken out at the lags, the rest is
interpolated between them, and the factor is put back under the integral, as in Filon's quadrature.

The test functions turn along too: f(X − ω u) takes the place of f(X), and L − ω·∇ that of the generator L.
The steady rotation then cancels before anything is integrated. The equations hold for any value of ω.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._moments.equations.lag_grid import LagGrid, Rotation
from kmjax._moments.equations.quadrature import interpolation
from kmjax._moments.equations.waves import Waves, expansion_of
from kmjax._moments.sums.waves import differentiated

if TYPE_CHECKING:
    from jaxtyping import Float

_POINTS = 16  # points of Gauss's rule between two lags, enough for a wave that turns by 25 radians


@dataclass(frozen=True)
class RotatingWaves(Waves):
    def prepared(self, grid: LagGrid) -> LagGrid:
        expansion, nodes = expansion_of(grid), np.array([0.0, *grid.lags])
        (places, sizes), gaps = np.polynomial.legendre.leggauss(_POINTS), np.diff(nodes)[:, None]
        times = nodes[:-1, None] + gaps * (places + 1) / 2
        weights = np.zeros((self.strata, *times.shape, len(nodes)))
        for own, count in zip(weights, grid.reached.sum(axis=1).astype(int), strict=True):
            own[:count, :, : count + 1] = interpolation(nodes[: count + 1], times[:count], expansion.turn)
        weights *= (gaps * sizes / 2 / nodes[-1])[..., None]
        age = grid.smoothing.taps @ np.arange(len(grid.smoothing.taps))
        return grid._replace(rotation=Rotation(times, weights, age))

    def _dynkin_residuals(self, values: Array, denoised: Array, generator: Array, grid: LagGrid) -> Array:
        expansion, rotation, layout = expansion_of(grid), grid.rotation, self.layout
        assert rotation is not None
        later = layout.numbers[1] @ expansion.turn
        tested = layout.test_numbers(self.model.dimension) @ expansion.turn
        # The further test functions, those of stationarity, have means that do not change along the lags.
        count, nodes = 2 * len(tested), jnp.pad(grid.lags, (1, 0))[None, :, None]
        others = super()._dynkin_residuals(values[..., count:], denoised, generator[:, count:], grid)

        # Increments count from the smoothed past, which lags behind the origin by its mean age.
        rates = generator[:, :count] - grid.lags[-1] * differentiated(expansion.tests[:, :count], later)
        rates = _turned_back(rates[None, None], tested, rotation.times[..., None] + rotation.age)
        rates = _turned_back(rates.mT, later, rotation.times[..., None])
        # The indices are the stratum, the gap between two nodes, Gauss's point, the node and the test.
        kernel = jnp.einsum("sgqj,gqtm->sgjmt", rotation.weights, rates)
        parts = jnp.einsum("sjwm,sgjmt->sgwt", _turned_back(denoised, later, nodes), kernel)
        integrals = jnp.pad(jnp.cumsum(parts, axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))
        left = _turned_back(values[..., :count], tested, nodes + rotation.age) - integrals
        own = jnp.tensordot(grid.differences, left.reshape(-1, *left.shape[2:]), 1)
        return jnp.concatenate([own, others], axis=-1)


def _turned_back(
    waves: Float[Array, "*batch waves"], speeds: Float[Array, " vectors"], times: Float[Array, "*batch"]
) -> Float[Array, "*batch waves"]:
    """Each cosine and sine, taken as one complex number, times exp(−i speed time)."""
    cosines, sines = jnp.moveaxis(waves.reshape(*waves.shape[:-1], -1, 2, len(speeds)), -2, 0)
    angles = jnp.tensordot(times, speeds[None], 0)
    turned = (
        cosines * jnp.cos(angles) + sines * jnp.sin(angles),
        sines * jnp.cos(angles) - cosines * jnp.sin(angles),
    )
    return jnp.stack(turned, axis=-2).reshape(*turned[0].shape[:-2], -1)
