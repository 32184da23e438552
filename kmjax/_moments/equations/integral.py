"""Dynkin's formula for polynomials, with the test functions z_i and z_i z_j.

The equation of z_i z_j is mostly z_i Δz_j + z_j Δz_i, which says nothing about the diffusion. Subtracting
the equations of z_j and z_i with the weights z_i Ψ and z_j Ψ leaves the part that does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.model import Model
from kmjax._model.monomials import count, monomials, pairs, shifted, symmetric_index
from kmjax._moments.equations.base import DataTraits, NoiseTerms
from kmjax._moments.equations.blur import cross_correction, own_correction, slope_moments
from kmjax._moments.equations.denoise import hermite
from kmjax._moments.equations.derivatives import DerivativeTable, derivative_table, weight_list
from kmjax._moments.equations.dynkin import Dynkin
from kmjax._moments.equations.generator import degree_gain, generator
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._moments.sums.shares import Moments
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.polynomial import Polynomials, usual_window

if TYPE_CHECKING:
    from jaxtyping import Float

    Denoised = tuple[
        Float[Array, "*strata nodes weights monomials"], Float[Array, "*strata nodes weights N slopes"] | None
    ]

_NOISY = 1 / 3  # the noise's share of the variance above which it sets the data's scale
# The most entries of a derivative table that `denoiser` joins into one matrix; more cost more than they save.
_MOST_JOINED = 2**18


def moment_degree(degrees: tuple[int, int], blurred: bool, stepwise: bool = False) -> int:
    """The highest degree of the moments that the equations need, which as a rule is the degree of L f.

    Removing the blur multiplies by D2, which raises it. Sums that follow an input u step by step need L L f
    too. A drift's term x u gives that x² u², which is too large to be written in lower powers.
    """
    sharp = 2 + degree_gain(degrees) + (stepwise and degree_gain(degrees) == 1)
    return max(sharp, 2 + degrees[1], sharp - 2 + degrees[1]) if blurred else sharp


@dataclass(frozen=True)
class Integral(Dynkin):
    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return (moment_degree(model.degrees, model.instrument.blurs),) * 2

    @classmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family:
        """Polynomials about as rich as the model; the drift's equations get one degree more.

        The window also gives less weight to where the diffusion is large. Strong noise widens the data, which
        set the scale, but not the smoothed state that the weights see, so the window is then narrower.
        """
        (drift, diffusion), window = model.degrees, usual_window(model.arguments)
        # Beside inputs or positions, a linear model would otherwise get far more equations than it needs.
        degree = max(drift - 1, diffusion, 1 if model.inputs and model.arguments > 2 else 2)
        if model.is_free:  # where the particle is says nothing about its next step
            return Polynomials(0)
        is_gaussian = model.degrees == (1, 0) and not (model.inputs or data.heavy_tails)
        if is_gaussian and data.few_samples and not data.regression:  # its covariances hold all that is known
            return Polynomials(0)
        if data.noise_share > _NOISY:
            return Polynomials(degree, window / 2)
        # Only bare polynomials have equations that the blur of a varying diffusion leaves exact.
        is_bare = data.regression or (model.instrument.blurs and diffusion and not data.heavy_tails)
        return Polynomials(degree, None if is_bare else window)

    @property
    def weight_counts(self) -> tuple[int, int]:
        return len(weight_list(self.layout, self.layout.family._closed)), len(weight_list(self.layout, False))

    def hidden_for(self, theta: np.ndarray, max_lag: int) -> Any:
        """V / D2 at the data's centre, for the variable in which it is largest. Inputs set their own lags."""
        if (model := self.model).inputs:
            return 0.0
        places = model.split(np.arange(model.size))[1][np.diag(symmetric_index(model.dimension)), 0]
        variances = np.diagonal(model.noise.variance(theta[..., model.noise_part]), 0, -2, -1)
        return (variances / np.maximum(theta[..., places] / max_lag, np.finfo(float).eps)).max(axis=-1)

    def _degree(self, blurred: bool) -> int:
        return moment_degree(self.model.degrees, blurred, self.layout.steps > 0)

    def denoised(self, noise: NoiseTerms, moments: Moments) -> Denoised:
        """E[Ψ(x_t) X_{t+k}^α], and the same for the weights' slopes where the blur depends on the state."""
        at_origin, at_lags, table = self._tables(noise)
        lagged = jnp.concatenate([0 * moments.lagged[..., :1, :], moments.lagged], axis=-2)
        derivatives, slopes = at_origin.read(moments.origin)[..., None, :, :] + at_lags.read(lagged), None
        if self._blur_varies:
            slopes = slope_moments(derivatives, table, self.layout.dimension, self.model.degrees[1] + 1)
        return derivatives @ table, slopes

    def denoiser(self, noise: NoiseTerms) -> Callable[[Moments], Denoised]:
        """A function that denoises one block. For few sums, one matrix also reads the derivatives."""
        (at_origin, at_lags, table), dtype = self._tables(noise), self.layout.dtype
        sums = int(self.layout.lag_widths.sum())
        if self._blur_varies or sums * at_lags.position[0].size > _MOST_JOINED:
            return super().denoiser(noise)
        joined = jnp.einsum("swj,kja->kswa", at_lags.matrix(sums), table[1:]).astype(dtype)

        def denoised(moments: Moments) -> Denoised:
            origin = jnp.einsum("...wj,kja->...kwa", at_origin.read(moments.origin), table)
            lagged = moments.lagged.astype(dtype)
            change = jnp.einsum("...ks,kswa->...kwa", lagged, joined, precision=lax.Precision.HIGHEST)
            return origin + jnp.concatenate([0 * change[..., :1, :, :], change], axis=-3), None

        return denoised

    def _tables(self, noise: NoiseTerms) -> tuple[DerivativeTable, DerivativeTable, Array]:
        """The tables that read the sums at the origin and at a lag, and the one that removes the noise."""
        degree = self._degree(self.blurred)
        table = hermite(noise.cross, jnp.broadcast_to(noise.variance, noise.cross.shape), degree)
        return (
            derivative_table(self.layout, degree, False),
            derivative_table(self.layout, degree, True),
            table,
        )

    def compare(self, process: Array, denoised: Denoised, grid: LagGrid) -> Array:
        n, degrees, (moments, slopes) = self.layout.dimension, self.model.degrees, denoised
        top, shift = self._degree(False), jnp.zeros(())
        drift, diffusion = self._of_all_columns(process)
        if slopes is not None:
            varying = diffusion.at[:, 0].set(0)
            own = own_correction(moments, varying, n, degrees[1], top)
            moments = moments[..., : count(n, top)] + grid.blur * own
            shift = grid.cross_blur[:, None, None] * cross_correction(slopes, varying, n, degrees[1])
        of_rates = generator(jnp.concatenate([drift.ravel(), diffusion.ravel()]), n, degrees, 2)
        of_rates = jnp.pad(of_rates[:, 1:][:, self._tests], ((0, moments.shape[-1] - len(of_rates)), (0, 0)))
        values = (moments[..., 1 : count(n, 2)] + shift)[..., self._tests]
        values, of_rates = self._with_step_terms(values, moments, of_rates, process, grid)
        rates = moments @ of_rates
        values, rates = (each.reshape(grid.quadrature.shape[1], -1) for each in (values, rates))
        changes = (
            values[1 : 1 + self.layout.lags] - values[:1] if self.strata == 1 else grid.differences @ values
        )
        raw = (changes - grid.quadrature @ rates).T
        (first, second, third), subtracted = self._combinations()
        rows = raw[first] - (raw[second] + raw[third]) * subtracted[:, None]
        if not self._past_blur.any():
            return rows
        moved = self._past_blur | (self.of_drift & grid.drift_past_blur)
        return jnp.where(moved[:, None], rows @ grid.past_blur.T, rows)

    def _of_all_columns(self, process: Array) -> tuple[Array, Array]:
        """The coefficients of drift and diffusion, with rows of zeros for the inputs."""
        (drift, diffusion), n = self.model.split(process), self.layout.dimension
        if not self.model.inputs:
            return drift, diffusion
        places = symmetric_index(n)[tuple(np.array(pairs(self.model.dimension)).T)]
        wider = jnp.zeros((len(pairs(n)), diffusion.shape[1])).at[places].set(diffusion)
        return jnp.pad(drift, ((0, n - len(drift)), (0, 0))), wider

    @property
    def _tests(self) -> np.ndarray | slice:
        """The places of the test functions among the monomials of degree 1 and 2: all without an input."""
        powers = np.array(monomials(self.layout.dimension, 2)[1:])[:, self.model.dimension :]
        return np.flatnonzero(~powers.any(axis=1)) if self.model.inputs else slice(None)

    def _combinations(self) -> tuple[np.ndarray, np.ndarray]:
        """Three indices of raw equations (w, f) for each row, and a mark of 0 or 1.

        The row is the first of these equations, less the other two if its mark is 1.
        """
        n, weights = self.model.dimension, weight_list(self.layout, True)
        width, (first, second) = count(n, 2) - 1, self.weight_counts
        start = {weight: row * width for row, weight in enumerate(weights)}
        index = [(w * width + i, 0, 0) for i in range(n) for w in range(first)]
        for f, (i, j) in enumerate(pairs(n), start=n):
            for c, delta in weights[:second]:
                index.append(
                    (start[c, delta] + f, start[c, shifted(delta, i)] + j, start[c, shifted(delta, j)] + i)
                )
        return np.array(index, np.int32).T, (np.arange(len(index)) >= n * first).astype(float)
