"""Levenberg–Marquardt, for a problem that gives its own normal equations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._moments.gmm.algebra import RIDGE, inverse_root, unit_diagonal


class _State(NamedTuple):
    best: Array
    gram: Array
    kept: Any
    trial: Array
    predicted: Array
    damping: Array
    decrement: Array
    taken: Array


def levenberg_marquardt(
    evaluate: Callable[[Array], tuple[Array, Any]],
    start: Array,
    kept: Any,
    iterations: Array,
    tolerance: Array,
) -> tuple[Array, Array, Array, Any, Array]:
    """Minimise |r|² until a Gauss–Newton step promises less than `tolerance`.

    `evaluate` gives the Gram matrix of the columns (r, ∂r/∂x), with NaN where x is out of bounds, and
    anything shaped like `kept`. The result is the best x, its Gram matrix, what a further step
    promises, what was kept there, and the number of evaluations. `evaluate` is traced once, which keeps
    compilation short.
    """

    def advance(state: _State) -> _State:
        gram, kept = evaluate(state.trial)
        gain = (state.gram[0, 0] - gram[0, 0]) / state.predicted
        first = state.taken == 0
        accept = first | (gain > 0)
        best, gram, kept = jax.tree.map(
            lambda new, old: jnp.where(accept, new, old),
            (state.trial, gram, kept),
            (state.best, state.gram, state.kept),
        )
        damping = jnp.where(gain > 0.25, state.damping / 2, jnp.maximum(4 * state.damping, 1e-5))
        damping = jnp.where(first | (gain > 0.75), state.damping / 10, damping)
        gradient, curvature = gram[1:, 0], gram[1:, 1:]
        diagonal = unit_diagonal(curvature) * np.eye(len(best))
        roots = inverse_root(curvature + (RIDGE + np.array([0, 1]) * damping)[:, None, None] * diagonal)
        newton, step = -(roots * (roots * gradient).sum(axis=2, keepdims=True)).sum(axis=1)
        predicted = -(step * (2 * gradient + (curvature * step).sum(axis=1))).sum()
        return _State(
            best, gram, kept, best + step, predicted, damping, -(newton * gradient).sum(), state.taken + 1
        )

    def unfinished(state: _State) -> Array:
        return (state.taken <= iterations) & (state.decrement > tolerance) & (state.damping < 1e6)

    gram, one = jnp.zeros((len(start) + 1,) * 2), jnp.ones(())
    state = _State(start, gram, kept, start, one, 1e-12 * one, jnp.inf * one, jnp.zeros((), int))
    state = lax.while_loop(unfinished, advance, state)
    return state.best, state.gram, state.decrement, state.kept, state.taken
