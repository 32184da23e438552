"""What holds a noise's memory in place: weak priors, and the rule that the noise is the faster one.

A linear process and a correlated noise are the same kind of thing, and only their speeds tell them apart. So
every fit of a noise with memory, whether it is chosen or only a rival, pays a penalty unless the noise decays
at least twice as fast as the signal that it leaves, in every direction.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.noise import NoiseModel
from kmjax._model.noise.exponential import matrix_powers
from kmjax._model.noise.matrices import small_product
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._runtime.stage import short_loop

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

# Without noise its propagator is not determined. These weak priors settle it. They are in standard errors,
# for a unit entry of the propagator over one sample and over the largest lag.
_OVER_ONE_SAMPLE, _OVER_ALL_LAGS = 1.0, 10.0
_PENALTY = 20.0  # the penalty, in standard errors, for a noise that is only as fast as the signal
# A noise that swallowed the whole signal would leave nothing to compare it with. So the signal is taken to
# keep a tenth of the noise, and a noise with memory may hold at most nine tenths of the covariance at lag 1.
_MOST = 0.9
_SQUARINGS = 16  # a stable propagator has decayed after 2¹⁶ samples, four times the longest lag allowed
_TINY = 1e-30  # keeps the logarithm of a vanishing propagator finite


def priors(noise: NoiseModel, values: Array, grid: LagGrid, longest: int) -> Float[Array, " priors"]:
    """The residuals of the noise's priors, in standard errors. The last is the penalty for a slow noise."""
    parts = []
    for propagator in noise.propagators(values):
        left = matrix_powers(propagator, grid.lags[-1:], longest)
        parts += [_OVER_ONE_SAMPLE * propagator.ravel(), _OVER_ALL_LAGS * left.ravel()]
    return jnp.concatenate([*parts, _PENALTY * slowness(noise, values, grid.observed)[None]])


def prior_count(noise: NoiseModel) -> int:
    return len(noise.propagators(np.zeros(noise.size))) * 2 * noise.dimension**2 + 1


def slowness(noise: NoiseModel, values: Array, observed: Float[Array, "2 N N"]) -> Float[Array, ""]:
    """How slow the noise is: 0 if it is at least twice as fast as the signal, and 1 if only as fast.

    `observed` holds the data's autocovariance at the lags 0 and 1. Less the noise's, they give the signal's
    propagator A. For a noise of rate μ and a signal of rate λ, A⁻² M grows at the rate 2λ − μ.
    """
    if not (propagators := noise.propagators(values)):
        return jnp.zeros(())
    own = noise.autocovariance(values, jnp.arange(2, dtype=np.int32), 1)
    signal, stacked = observed - _MOST * own, jnp.stack(propagators)
    backward = small_product(signal[0], _inverse(signal[1]))
    relative = small_product(small_product(backward, backward)[None], stacked)
    share = small_product(own[1], _inverse(observed[1]))[None]
    rates = _growth_rates(jnp.concatenate([relative, stacked, share]))
    excess, decay = rates[:-1].reshape(2, -1)
    too_slow = jnp.maximum(excess, 0) / jnp.maximum(-decay, 2.0**-_SQUARINGS)
    return too_slow.sum() + jnp.maximum(1 - rates[-1] / np.log(_MOST), 0)


def _inverse(matrix: Array) -> Array:
    """The inverse of a small matrix, by the Faddeev–LeVerrier recursion, which needs no factorisation."""
    identity = np.eye(len(matrix))
    adjugate, product = jnp.asarray(identity), matrix
    for order in range(1, len(matrix)):
        adjugate = product - (product * identity).sum() / order * identity
        product = small_product(matrix, adjugate)
    return adjugate * len(matrix) / (product * identity).sum()


def _growth_rates(matrices: Float[Array, "*batch N N"]) -> Float[Array, "*batch"]:
    """The logarithm of the spectral radius. Not every device can find eigenvalues, so none are asked for."""
    if matrices.shape[-1] > 2:
        return _of_larger(matrices)
    if matrices.shape[-1] == 1:
        return jnp.log(matrices[..., 0, 0] ** 2 + _TINY) / 2
    a, b, c, d = (matrices[..., i, j] for i, j in np.ndindex(2, 2))
    # The eigenvalues are mean ± √split. Where they meet, the root is rounded off so that it has a slope.
    mean, split = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = jnp.sqrt(jnp.maximum(split, 0) + (mean * 2.0**-_SQUARINGS) ** 2 + _TINY)
    return jnp.log((abs(mean) + root) ** 2 - jnp.minimum(split, 0)) / 2


@jax.custom_jvp
def _of_larger(matrices: Float[Array, "*batch N N"]) -> Float[Array, "*batch"]:
    return _from_powers(matrices)


@_of_larger.defjvp
def _growth_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The growth rates and their tangents, with the slopes taken as constants.

    Higher derivatives matter only at the limit, and compile slowly.
    """
    rates, pull = jax.vjp(_from_powers, lax.stop_gradient(primals[0]))
    return rates, (pull(jnp.ones_like(rates))[0] * tangents[0]).sum(axis=(-2, -1))


def _from_powers(matrices: Float[Array, "*batch N N"]) -> Float[Array, "*batch"]:
    """The logarithm of the spectral radius, from the rate at which a high power of the matrix grows."""

    def square(carry: tuple[Array, Array], weight: Array) -> tuple[Array, Array]:
        power, rate = carry
        squared_norm = (power**2).sum(axis=(-2, -1), keepdims=True) + _TINY
        return small_product(power, power) / squared_norm, rate + weight * jnp.log(squared_norm)

    start = matrices, jnp.zeros((*matrices.shape[:-2], 1, 1))
    return short_loop(square, start, jnp.asarray(0.5 ** np.arange(1, 1 + _SQUARINGS)))[1][..., 0, 0]


def is_stable(noise: NoiseModel, values: Array) -> Bool[Array, ""]:
    """Whether the powers of each propagator decay."""
    propagators = noise.propagators(values)
    return (_growth_rates(jnp.stack(propagators)) < 0).all() if propagators else jnp.array(True)
