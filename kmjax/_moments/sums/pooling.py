"""The sums of uneven samples, from pairs that are pooled by the time between them.

If the stamps do not depend on the state, the mean of any product of two samples is a smooth function of the
time between them. Its value at a lag is estimated from the pairs near that lag, by a local cubic regression,
which is a weighted sum over those pairs. No sample is interpolated, and the equations stay as they are.

The weights are a table over cells of elapsed time. The samples bring two further columns: the step to the
next sample, in cells, and 1 where a sample may start pairs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array, lax

if TYPE_CHECKING:
    from jaxtyping import Float


def _following(values: Array, successors: int, length: int) -> Array:
    """The values at each time's successors: the entry [j, ..., t] is the value at t + 1 + j."""
    return jax.vmap(lambda j: lax.dynamic_slice_in_dim(values, j, length, -1))(jnp.arange(1, 1 + successors))


def pair_weights(
    table: Float[Array, "cells L"], steps: Float[Array, " later"], successors: int, length: int
) -> Float[Array, "successors L T"]:
    """The weight at each lag of the pair of a time with each of its successors."""
    elapsed = jnp.cumsum(_following(jnp.pad(steps, (1, 0)), successors, length), axis=0)
    elapsed, table = jnp.minimum(elapsed, len(table) - 2), table.astype(steps.dtype)
    cell = elapsed.astype(jnp.int32)
    return (table[cell] + (elapsed - cell)[..., None] * (table[cell + 1] - table[cell])).swapaxes(1, 2)


def pooled_changes(
    values: Float[Array, "rows later"], weights: Float[Array, "successors L T"]
) -> Float[Array, "rows nodes T"]:
    """The values themselves, and then their weighted increments for each lag."""
    successors, lags, length = weights.shape
    now = values[:, None, :length]

    def add(j: Array, total: Array) -> Array:
        return total + weights[j][None] * (lax.dynamic_slice_in_dim(values, j + 1, length, 1)[:, None] - now)

    changes = lax.fori_loop(0, successors, add, jnp.zeros((len(values), lags, length), values.dtype))
    return jnp.concatenate([now, changes], axis=1)
