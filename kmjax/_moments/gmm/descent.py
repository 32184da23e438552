"""Minimisation by any Optax optimiser, from gradients alone."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_PROBES = 32  # the number of random vectors that estimate the Jacobian's column norms, to about 12 %
_UPDATES = 100  # updates of the optimiser, for each iteration that Levenberg–Marquardt would be allowed
_PATIENCE = 200  # the search stops after this many updates without a new lowest cost


def descend(
    optimiser: Any, residuals: Callable[[Array], Array], size: int, iterations: Array, tolerance: Array
) -> Array:
    """The x near 0 that minimises |residuals(x)|², with no Jacobian formed."""
    import optax

    optimiser, zero = optax.with_extra_args_support(optimiser), jnp.zeros(size)
    first, pull_back = jax.vjp(residuals, zero)
    # Random signs estimate each column's norm. In these units the cost starts at 1, and so does the
    # distance to go, which is what the usual learning rates expect.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(first)))
    squares, initial = (jax.vmap(pull_back)(signs)[0] ** 2).mean(axis=0), first @ first
    unit = jnp.where(squares > 0, jnp.sqrt(initial / squares), 0)

    def cost(x: Array) -> Array:
        values = residuals(unit * x)
        return jnp.nan_to_num(values @ values / initial, nan=jnp.inf)

    def advance(carry: Any) -> Any:
        x, state, best, lowest, idle, _, count = carry
        value, gradient = jax.value_and_grad(cost)(x)
        updates, state = optimiser.update(gradient, state, x, value=value, grad=gradient, value_fn=cost)
        better = value < lowest
        best = jnp.where(better, x, best)
        lowest = jnp.minimum(value, lowest)
        idle = jnp.where(better, 0, idle + 1)
        slope = gradient @ gradient * initial
        return optax.apply_updates(x, updates), state, best, lowest, idle, slope, count + 1

    def unfinished(carry: Any) -> Array:
        *_, idle, slope, count = carry
        # The curvature is unknown, so the slope must fall far below what Gauss–Newton would accept.
        return (count < _UPDATES * iterations) & (idle < _PATIENCE) & (slope > 1e-4 * tolerance)

    start = zero, optimiser.init(zero), zero, jnp.inf, 0, jnp.inf, 0
    return unit * lax.while_loop(unfinished, advance, start)[2]
