"""All orders in τ, by Dynkin's formula.

    E[Ψ (f(X_{t+τ}) − f(X_t))] = ∫₀^τ E[Ψ (L f)(X_{t+u})] du     for f = z_i and f = z_i z_j

The equation of z_i z_j is mostly z_i Δz_j + z_j Δz_i, which says nothing about the diffusion. Subtracting
the equations of z_j and z_i with the weights z_i Ψ and z_j Ψ leaves the part that does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import DataTraits, Equations, NoiseTerms
from kmjax._equations.blur import cross_correction, own_correction, slope_moments
from kmjax._equations.denoise import hermite
from kmjax._equations.generator import degree_gain, generator
from kmjax._equations.jets import jet_table, weight_list
from kmjax._equations.lag_grid import LagGrid
from kmjax._model.model import Model
from kmjax._model.monomials import count, monomials, pairs, shifted, symmetric_index
from kmjax._sums.shares import Moments
from kmjax._weights.family import Family
from kmjax._weights.polynomial import Polynomials, usual_window

if TYPE_CHECKING:
    from jaxtyping import Float

    Denoised = tuple[
        Float[Array, "*strata nodes weights monomials"], Float[Array, "*strata nodes weights N slopes"] | None
    ]

_NOISY = 1 / 3  # share of the variance from which the noise sets the data's scale
_WEIGHTED_LAGS = 6
_MOST_JOINED = 2**18  # entries of a jet table as a matrix. A larger one costs more to join than it saves.


def _degree(degrees: tuple[int, int], blurred: bool) -> int:
    """That of L f. Removing the blur multiplies by D2."""
    plain = 2 + degree_gain(degrees)
    return max(plain, 2 + degrees[1], plain - 2 + degrees[1]) if blurred else plain


@dataclass(frozen=True)
class Integral(Equations):
    name = "integral"
    default_order = 0
    fixed_order = "takes all orders in τ"
    exact = True

    @classmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        return (_degree(model.degrees, model.instrument.blurs),) * 2

    @classmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family:
        """Polynomials about as rich as the model; the drift's equations get one degree more.

        The window also gives less weight to where the diffusion is large. Strong noise widens the data, which
        set the scale, but not the smoothed state that the weights see, so the window is then narrower.
        """
        (drift, diffusion), window = model.degrees, usual_window(model.arguments)
        # Beside inputs or positions, a linear model would otherwise get many times the equations that it
        # needs.
        degree = max(drift - 1, diffusion, 1 if model.inputs and model.arguments > 2 else 2)
        if model.is_free:  # where the particle is says nothing about its next step
            return Polynomials(0)
        is_linear = model.is_plain and model.degrees == (1, 0) and not data.heavy_tails
        if is_linear and data.scarce and not data.regression:  # its covariances then hold all that is known
            return Polynomials(0)
        if data.noise_share > _NOISY:
            return Polynomials(degree, window / 2)
        # Only bare polynomials have equations that the blur of a varying diffusion leaves exact.
        is_bare = data.regression or (model.instrument.blurs and diffusion and not data.heavy_tails)
        return Polynomials(degree, None if is_bare else window)

    @classmethod
    def largest_lag(cls, process_time: int, limit: int, at_least: int) -> int:
        return max(process_time, min(at_least, limit))

    def lags_worth_weighting(self) -> int:
        return _WEIGHTED_LAGS

    @property
    def weight_counts(self) -> tuple[int, int]:
        return len(weight_list(self.layout, self.layout.family._closed)), len(weight_list(self.layout, False))

    def denoised(self, noise: NoiseTerms, moments: Moments) -> Denoised:
        """E[Ψ(x_t) X_{t+k}^α], and the same for the weights' slopes where the blur depends on the state."""
        degree, diffusion_degree = _degree(self.model.degrees, self.blurred), self.model.degrees[1]
        origin = jet_table(self.layout, degree, False).read(moments.origin)
        lagged = jnp.concatenate([0 * moments.lagged[..., :1, :], moments.lagged], axis=-2)
        change = jet_table(self.layout, degree, True).read(lagged)
        table = hermite(noise.cross, jnp.broadcast_to(noise.variance, noise.cross.shape), degree)
        jets, slopes = origin[..., None, :, :] + change, None
        if self._blur_varies:
            slopes = slope_moments(jets, table, self.layout.dimension, diffusion_degree + 1)
        return jets @ table, slopes

    def denoiser(self, noise: NoiseTerms) -> Callable[[Moments], Denoised]:
        """For few sums it pays to join the reading of the jets and the removal of the noise in one matrix."""
        layout, degree = self.layout, _degree(self.model.degrees, self.blurred)
        jets, sums = jet_table(layout, degree, True), int(layout.lag_widths.sum())
        if self._blur_varies or sums * jets.position[0].size > _MOST_JOINED:
            return super().denoiser(noise)
        table = hermite(noise.cross, jnp.broadcast_to(noise.variance, noise.cross.shape), degree)
        joined = jnp.einsum("swj,kja->kswa", jets.matrix(sums), table[1:]).astype(layout.dtype)

        def denoised(moments: Moments) -> Denoised:
            origin = jnp.einsum(
                "...wj,kja->...kwa", jet_table(layout, degree, False).read(moments.origin), table
            )
            lagged = moments.lagged.astype(layout.dtype)
            change = jnp.einsum("...ks,kswa->...kwa", lagged, joined, precision=lax.Precision.HIGHEST)
            return origin + jnp.concatenate([0 * change[..., :1, :, :], change], axis=-3), None

        return denoised

    def compare(self, process: Array, denoised: Denoised, grid: LagGrid) -> Array:
        n, degrees, (moments, slopes) = self.layout.dimension, self.model.degrees, denoised
        top, shift = _degree(degrees, False), jnp.zeros(())
        drift, diffusion = self._of_all_columns(process)
        if slopes is not None:
            varying = diffusion.at[:, 0].set(0)
            moments = moments[..., : count(n, top)] + grid.blur * own_correction(
                moments, varying, n, degrees[1], top
            )
            shift = grid.cross_blur[:, None, None] * cross_correction(slopes, varying, n, degrees[1])
        process = jnp.concatenate([drift.ravel(), diffusion.ravel()])
        rates = moments @ generator(process, n, degrees, 2)[:, 1:][:, self._tests]
        values = (moments[..., 1 : count(n, 2)] + shift)[..., self._tests]
        values, rates = (each.reshape(grid.quadrature.shape[1], -1) for each in (values, rates))
        changes = values[1:] - values[:1] if self.strata == 1 else grid.differences @ values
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
        """Among the monomials of degree 1 and 2, those that hold no input."""
        powers = np.array(monomials(self.layout.dimension, 2)[1:])[:, self.model.dimension :]
        return np.flatnonzero(~powers.any(axis=1)) if self.model.inputs else slice(None)

    @property
    def _blur_varies(self) -> bool:
        return self.blurred and self.model.degrees[1] > 0

    @property
    def _past_blur(self) -> np.ndarray:
        """The rows that count from a lag beyond the blur, and not from 0. `blur.py` says why."""
        is_high = self._weight_degrees > np.where(self.of_drift, 1, 0)
        return is_high & (self._blur_varies or self.of_velocities)

    @property
    def groups(self) -> np.ndarray:
        return 2 * self.components + self._past_blur

    def _combinations(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row as one of the raw equations (w, f), less two others where it is marked with 1."""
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
