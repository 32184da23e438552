"""The compiled filter over one chunk of ticks, with the derivatives that Fisher scoring needs.

With the innovations r and their variances S, the log-likelihood is −½ Σ (ln 2πS + r²/S), and Fisher's
information is Σ (r′r′ᵀ/S + ½ S′S′ᵀ/S²). The derivatives are carried forward through the filter.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._likelihood.filter.algebra import diagonal, kept
from kmjax._likelihood.filter.form import COUNTED, Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.step import Filter
from kmjax._runtime.stage import stage

# The lengths, in samples, of the running means of past residuals that the fit test uses.
_MEMORIES = 3.0 ** np.arange(5)
_OF_SQUARES = 8  # the length, in samples, of the running mean of the squared residuals
_FAR = 3  # the standard deviations at which a residual is clipped before it enters those means
PAST = len(_MEMORIES)
PROBES = PAST + 8  # the number of directions of the fit test, for each channel


class Sums(NamedTuple):
    """The log-likelihood so far, with its score and Fisher's information along the pass's directions."""

    log_likelihood: Any
    score: Any
    information: Any


class Track(NamedTuple):
    """What the filter found at each tick. The axes are ticks, then channels or variables, then lanes."""

    residuals: Any  # in standard deviations; 0 where no sample counts
    log_densities: Any
    predictions: Any
    means: Any
    variances: Any


class Chunk(NamedTuple):
    track: Track
    mean_slopes: Array  # −r′/√S, with a first axis over the directions; 0 where the lane does not count
    variance_slopes: Array  # S′/S


@stage(static=1)
def filtered(
    form: StateSpace, constants: Constants, theta: Any, directions: Any, carry: Any, ticks: Ticks
) -> tuple[Any, Chunk]:
    """Run the filter over one chunk of ticks, and return the new `carry` and the chunk's results.

    `carry` holds the state, its derivatives along the `directions`, and the `Sums` so far.
    """

    def run(theta: Array, state: State) -> tuple[Any, Any]:
        kalman = Filter(form, constants, theta, ticks.inputs.shape[2])

        def step(state: State, tick: Ticks) -> tuple[State, Any]:
            state, found = kalman.step(state, tick)
            n = form.variables
            return state, (found[:2], (found.predictions, state.mean[:n], diagonal(state.covariance)[:n]))

        state, (innovations, rest) = jax.lax.scan(step, state, ticks)
        return (state, innovations), rest

    def along(direction: Array, slopes: State) -> Any:
        return jax.jvp(run, (theta, state), (direction[:, None], slopes), has_aux=True)

    state, slopes, sums = carry
    if len(directions):
        found, (slopes, changes), rest = jax.vmap(along, out_axes=(None, 0, None))(directions, slopes)
    else:
        (found, rest), changes = run(theta, state), jnp.zeros((2, 0, *ticks.values.shape))
    state, (errors, variances) = found
    exists = ticks.status == COUNTED
    counts, variances = exists & ticks.owned[:, None], jnp.where(exists, variances, 1)
    inverse = jax.lax.rsqrt(variances)
    residuals = jnp.where(exists, errors * inverse, 0)
    densities = jnp.where(counts, -(jnp.log(2 * np.pi * variances) + residuals**2) / 2, 0)
    chunk = Chunk(
        Track(residuals, densities, *rest),
        jnp.where(counts, -changes[0] * inverse, 0),
        jnp.where(counts, changes[1] * inverse**2, 0),
    )
    scores, information = _products(*chunk[1:], residuals)
    return (state, slopes, jax.tree.map(jnp.add, sums, Sums(densities.sum(), scores, information))), chunk


def _products(of_means: Array, of_variances: Array, residuals: Array) -> tuple[Array, Array]:
    """The score of each lane, and the information."""
    scores = (of_means * residuals + of_variances * ((residuals**2 - 1) / 2)).sum(axis=(1, 2))
    rows = kept(
        jnp.stack([of_means, of_variances * 0.5**0.5], axis=1).reshape(len(scores), 2 * residuals.size)
    )
    return scores, rows @ rows.T


@stage(static=0)
def probed(carry: Any, chunk: Chunk, ticks: Ticks) -> tuple[Any, Array]:
    """The scores of each lane, and the information, along the directions and then along the probes.

    The probes of the fit test ask whether a channel's residual, or its square, could have been foreseen from
    earlier residuals or from the predicted value. `carry` holds the running means of those residuals, and the
    information so far.
    """
    (past, information), residuals, exists = carry, chunk.track.residuals, ticks.status == COUNTED
    shares = 1 / np.append(_MEMORIES, _OF_SQUARES)[:, None, None]

    def remember(past: Array, new: tuple[Array, Array]) -> tuple[Array, Array]:
        residual = jnp.clip(new[0], -_FAR, _FAR)
        latest = jnp.stack([*[residual] * PAST, residual**2 - 1])
        return jnp.where(new[1], past + shares * (latest - past), past), past

    past, history = jax.lax.scan(remember, past, (residuals, exists))
    *earlier, squares = history.swapaxes(0, 1)
    cosine, sine = jnp.cos(chunk.track.predictions), jnp.sin(chunk.track.predictions)
    means = jnp.stack([*earlier, cosine, sine, cosine**2 - sine**2, cosine * sine])
    variances = jnp.stack([squares, cosine, sine, jnp.ones_like(sine)])
    rows, m = [], residuals.shape[1]
    for slopes, own, before in (
        (chunk.mean_slopes, means, 0),
        (chunk.variance_slopes, variances, len(means)),
    ):
        own = jnp.where(exists & ticks.owned[:, None], own, 0)
        own = jnp.pad(own, [(before, PROBES - before - len(own)), *[(0, 0)] * 3])
        by_channel = own[:, None] * np.eye(m)[:, None, :, None]
        rows.append(jnp.concatenate([slopes, by_channel.reshape(PROBES * m, *residuals.shape)]))
    scores, more = _products(rows[0], rows[1], residuals)
    return (past, information + more), scores
