"""The last step of a fit, and each block's influence on it.

An optimally weighted fit multiplies the residuals by Jᵀ W. Both come from the same data as the residuals,
which biases the estimate, the more so the more equations there are. So each fold's residuals are
multiplied by the Jᵀ W of the other folds, and one Newton step solves the sum of these equations.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._moments.gmm.algebra import RIDGE, inverse, unit_diagonal
from kmjax._moments.gmm.blocks import Blocks, by_fold, from_folds
from kmjax._moments.gmm.minimum import Solution
from kmjax._moments.gmm.problem import Problem
from kmjax._moments.gmm.weighting import Whitener, whiten, whiten_transposed
from kmjax._runtime.stage import stage

# The largest mean square of the Newton step, in standard errors. A longer one is no small correction of bias.
_LONGEST_STEP = 25.0
# The usual share of a fold's own weighted slopes. It bounds the step where one fold holds all that is known.
OWN_SHARE = np.float64(0.08)


class NewtonStep(NamedTuple):
    """An estimate, and how it answers to the residuals."""

    theta: Array
    response: Array  # (FOLDS, m, θ): from a fold's residuals to the error of θ; (m, θ) if all answer alike
    prior_covariance: Array  # the part of the error that the priors stand for
    nominal: Array  # the covariance if the weighting were exact
    conditioning: Array  # near RIDGE if the equations leave a combination of the parameters open
    strength: Array  # the least share of a parameter's curvature that the other folds confirm


@stage(static=0)
def weighted_slopes(whole: Array, part: Array, share: Any, whitener: Whitener) -> Array:
    """The weighted Jacobian W J, as (m, θ), of the equations `whole - share * part` (rows, E, 1 + θ)."""
    return whiten_transposed(whitener, whiten(whitener, (whole - share * part)[..., 1:]))


@stage(static=1)
def newton_step(
    problem: Problem,
    solution: Solution,
    own: Array,
    others: tuple[Array, ...],
    parts: tuple[Array, ...],
    own_share: Any,
) -> NewtonStep:
    """The cross-fitted Newton step from a solution, and how its θ answers to the residuals.

    `own` is W J from all data, `others` are W J without each fold, and `parts` are the folds' equations.
    Without `others`, as for a weighting that does not depend on the data, θ stays where it is.
    """
    free, size, theta = solution.free, len(solution.theta), solution.theta
    prior = solution.linear.priors[:, 1:] @ free
    curvature = free.T @ (own.T @ solution.linear.equations[..., 1:].reshape(-1, size)) @ free
    firm = prior.T @ prior
    diagonal = unit_diagonal(curvature + firm)
    firm, scale = firm + RIDGE * jnp.diag(diagonal), lax.rsqrt(jnp.outer(diagonal, diagonal))
    nominal = solver = inverse((curvature + firm) * scale) * scale
    mixed, moves = own, (free != 0).any(axis=0)
    if others:
        mixed = jnp.stack(others) * (1 - own_share) + own_share * own[None]
        crossed = free.T @ (mixed.reshape(-1, size).T @ jnp.stack(parts).reshape(-1, 1 + size))
        solver = inverse((crossed[:, 1:] @ free + firm) * scale) * scale
        step = -solver @ (crossed[:, 0] + solution.linear.priors[:, 0] @ prior)
        # Folds that disagree altogether, as in a series that is not stationary, cannot correct each other.
        length = step @ curvature @ step / moves.sum()
        moved = theta + free @ step * lax.rsqrt(jnp.maximum(1, length / _LONGEST_STEP))
        theta = jnp.where(problem.equations.is_admissible(moved), moved, theta)
    reach, spread = free @ solver, jnp.diagonal(nominal)
    return NewtonStep(
        theta,
        mixed @ -(free @ reach.T),
        reach @ firm @ reach.T,
        free @ nominal @ free.T,
        1 / jnp.where(moves, abs(spread) * diagonal, 1).max(),
        jnp.where(moves, spread / jnp.diagonal(solver), 1).min(),
    )


def influence_of(step: NewtonStep, residuals: Array) -> Array:
    """What the residuals (B, rows, E) of each block add to the error of θ, as (B, θ)."""
    flat, response = residuals.reshape(len(residuals), -1), step.response
    return flat @ response if response.ndim == 2 else from_folds(by_fold(flat) @ response)


def sandwich(step: NewtonStep, influence: Array, blocks: Blocks) -> Array:
    """The covariance of θ, from the scatter of the blocks' influence."""
    taper = blocks.taper
    # Sums over sliding windows carry the covariance between neighbouring blocks.
    padded = jnp.concatenate([influence, influence[: len(taper) - 1]])
    windows: Any = sum(taper[k] * padded[k : k + len(influence)] for k in range(len(taper)))
    return windows.T @ windows + step.prior_covariance


def shift_from(step: NewtonStep, change: Array, misfit: Array) -> Array:
    """How θ moves if some parameters are changed and held, which changes the residuals by `misfit` (m,)."""
    return change + misfit @ (step.response if step.response.ndim == 2 else step.response.mean(axis=0))
