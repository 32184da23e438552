"""The solution of the linear equation dX = (A X + b(t)) dt + sqrt(Q) dW over one step.

A Taylor series gives it for a small part of the step, which is then doubled until it is the whole.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._likelihood.filter.algebra import identity, kept, product, transposed

_MOST_DOUBLINGS = 60


class Accuracy(NamedTuple):
    order: int  # the order of the Taylor series
    reach: float  # the largest norm of A h for which it is summed


TO_ROUNDING = Accuracy(8, 0.03)


class Transition(NamedTuple):
    """X(h) = matrix X(0) + response b(0) + ramp (b(h) − b(0)), plus a Gaussian of this covariance.

    `response` and `ramp` have a column for each column of the drive b that `transition` was given for them.
    """

    matrix: Any
    covariance: Any
    response: Any = None
    ramp: Any = None


def transition(
    slopes: Array, diffusion: Any, drive: Any, ramp: Any, duration: Array, accuracy: Accuracy
) -> Transition:
    """The `Transition` over `duration`, for A = `slopes` and Q = `diffusion`.

    `drive` and `ramp` hold the columns of b that stay constant, and that change. They and Q may be None.
    """
    norm = jnp.max(jax.lax.stop_gradient(abs(slopes).sum(axis=1) * duration))
    doublings = jnp.clip(jnp.nan_to_num(jnp.ceil(jnp.log2(norm / accuracy.reach))), 0, _MOST_DOUBLINGS)
    step = duration * jnp.exp2(-doublings)
    scaled = kept(slopes * step)

    def shaped(array: Any, factor: Any) -> Any:
        return None if array is None else array * factor + jnp.zeros(scaled.shape[-1])

    first = Transition(
        shaped(identity(len(slopes)), 1),
        shaped(diffusion, step),
        shaped(drive, step),
        shaped(ramp, step / 2),
    )

    def term(sums: Transition, k: int) -> Transition:
        """One step of Horner's rule."""
        moved = jax.tree.map(lambda each: product(scaled, each), sums)
        if diffusion is not None:
            moved = moved._replace(covariance=moved.covariance + transposed(moved.covariance))
        terms = zip(first, moved, (k, k + 1, k + 1, k + 2), strict=True)
        return Transition(*(None if a is None else a + b * (1 / by) for a, b, by in terms))

    def doubled(_: Any, half: Transition) -> Transition:
        moved = kept(jax.tree.map(lambda each: product(half.matrix, each), half))
        return Transition(
            moved.matrix,
            None if diffusion is None else half.covariance + product(half.matrix, transposed(moved[1])),
            None if drive is None else half.response + moved.response,
            None if ramp is None else (half.ramp + moved.ramp + half.response[:, -ramp.shape[1] :]) / 2,
        )

    sums = first
    for k in range(accuracy.order, 0, -1):
        sums = term(sums, k) if len(slopes) == 1 else kept(term(sums, k))
    return jax.lax.fori_loop(0, doublings.astype(np.int32), doubled, sums)
