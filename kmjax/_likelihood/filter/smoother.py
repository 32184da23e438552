"""The compiled smoother, in the form of Bryson and Frazier, which inverts no covariance.

Going backward, it gathers the gradient λ and the curvature Λ of the later samples' log-likelihood by the
filtered mean m. The state given all samples then has the mean m + P λ and the covariance P − P Λ P.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from kmjax._likelihood.filter.algebra import applied, diagonal, identity, kept, product, transposed
from kmjax._likelihood.filter.form import COUNTED, Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.step import Filter, by_blocks
from kmjax._runtime.stage import stage


class Link(NamedTuple):
    """What the backward pass needs of one tick. Slopes are derivatives by the previous filtered mean."""

    mean: Array  # the filtered mean of the variables
    rows: Array  # the variables' rows of the filtered covariance
    slopes: Array  # the slopes of the whole state's filtered mean
    residuals: Array
    residual_slopes: Array


@stage(static=1)
def forward(
    form: StateSpace, constants: Constants, theta: Array, state: State, ticks: Ticks
) -> tuple[State, Link]:
    kalman, n = Filter(form, constants, theta, ticks.inputs.shape[2]), form.variables

    def step(state: State, tick: Ticks) -> tuple[State, Link]:
        ahead, blocks = kalman.predicted(state, tick)
        columns = transposed(by_blocks(blocks, identity(form.size) * ~tick.resets))

        def updated(mean: Array) -> tuple[Any, Any]:
            state, found = kalman.updated(State(mean, ahead.covariance), tick)
            return (state.mean, found.errors), (state, found)

        def along(column: Array) -> Any:
            return jax.jvp(updated, (ahead.mean,), (column,), has_aux=True)[1:]

        (slopes, of_errors), (state, found) = jax.vmap(along, out_axes=(1, None))(columns)
        exists = (tick.status == COUNTED) & (found.variances > 0)
        weight = jnp.where(exists, jax.lax.rsqrt(found.variances), 0)
        return state, Link(
            state.mean[:n], state.covariance[:n], slopes, found.errors * weight, of_errors * weight[:, None]
        )

    return jax.lax.scan(step, state, ticks)


@stage(static=0)
def backward(later: State, links: Link) -> tuple[State, tuple[Array, Array]]:
    """Smooth one chunk backward, for the variables' means and variances at each tick. `later` is λ and Λ."""

    def step(later: State, link: Link) -> tuple[State, tuple[Array, Array]]:
        gained = (kept(product(link.rows, later.covariance)) * link.rows).sum(axis=1)
        found = link.mean + applied(link.rows, later.mean), diagonal(link.rows) - gained
        back, seen = transposed(link.slopes), transposed(link.residual_slopes)
        curvature = product(back, kept(product(later.covariance, link.slopes))) + product(
            seen, link.residual_slopes
        )
        return State(applied(back, later.mean) - applied(seen, link.residuals), curvature), found

    return jax.lax.scan(step, later, links, reverse=True)
