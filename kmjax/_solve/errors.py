"""The last step of a fit, and each block's influence on it.

An optimally weighted fit multiplies the residuals by Jᵀ W. Both come from the same data as the residuals,
which biases the estimate, the more so the more equations there are. So each fold's residuals are
multiplied by the Jᵀ W of the other folds, and one Newton step solves the sum of these equations.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._solve.algebra import RIDGE, inverse, unit_diagonal
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import NONE, Design, Problem, by_fold, from_folds, is_stable
from kmjax._solve.weighting import Whitener, whiten, whiten_transposed
from kmjax._stage import stage

_LONGEST_STEP = 25.0  # mean square, in standard errors
_OWN_SHARE = 0.08


class Step(NamedTuple):
    """An estimate, and how it answers to the residuals."""

    theta: Array
    response: Array  # (FOLDS, m, θ): from a fold's residuals to the error of θ; (m, θ) if all answer alike
    prior_covariance: Array  # the part of the error that the priors stand for
    nominal: Array  # the covariance if the weighting were exact
    conditioning: Array  # near RIDGE if the equations leave a combination of the parameters open
    strength: Array  # the least share of a parameter's curvature that the other folds confirm


class Errors(NamedTuple):
    covariance: Array
    influence: Array  # (B, θ): the error of θ is the sum over the blocks
    residuals: Array  # (B, rows, E), with what an inherited noise adds


class Rival(NamedTuple):
    """A richer noise that the data favour, though too weakly for it to be chosen."""

    model: Any  # NONE if there is no rival
    noise: Any  # V and M


@stage(static=0)
def instruments(whole: Array, part: Any, whitener: Whitener) -> Array:
    """W J of the equations (rows, E, 1 + θ) without a part, as (m, θ)."""
    return whiten_transposed(whitener, whiten(whitener, (whole - part)[..., 1:]))


@stage(static=1)
def newton_step(
    problem: Problem, solution: Solution, own: Array, others: tuple[Array, ...], parts: tuple[Array, ...]
) -> Step:
    """`own` is W J from all data and `others` without each fold; `parts` are the folds' equations.

    Without `others`, as for a weighting that does not depend on the data, θ stays where it is.
    """
    free, size, theta = solution.free, len(solution.theta), solution.theta
    prior = solution.linear.priors[:, 1:] @ free
    curvature = free.T @ (own.T @ solution.linear.equations[..., 1:].reshape(-1, size)) @ free
    firm = prior.T @ prior
    diagonal = unit_diagonal(curvature + firm)
    firm, scale = firm + RIDGE * diagonal * np.eye(size), lax.rsqrt(diagonal * diagonal[:, None])
    nominal = solver = inverse((curvature + firm) * scale) * scale
    mixed, moves = own, (free != 0).any(axis=0)
    if others:
        # A little of the fold's own keeps the step bounded where one fold holds all that is known of a term.
        mixed = jnp.stack(others) * (1 - _OWN_SHARE) + _OWN_SHARE * own
        crossed = free.T @ (mixed.reshape(-1, size).T @ jnp.stack(parts).reshape(-1, 1 + size))
        solver = inverse((crossed[:, 1:] @ free + firm) * scale) * scale
        step = -solver @ (crossed[:, 0] + solution.linear.priors[:, 0] @ prior)
        # Folds that disagree altogether, as in a series that is not stationary, cannot correct each other.
        length = step @ curvature @ step / moves.sum()
        moved = theta + free @ step * lax.rsqrt(jnp.maximum(1, length / _LONGEST_STEP))
        theta = jnp.where(is_stable(problem.equations, moved), moved, theta)
    reach, spread = free @ solver, jnp.diagonal(nominal)
    return Step(
        theta,
        mixed @ -(free @ reach.T),
        reach @ firm @ reach.T,
        free @ nominal @ free.T,
        1 / jnp.where(moves, abs(spread) * diagonal, 1).max(),
        jnp.where(moves, spread / jnp.diagonal(solver), 1).min(),
    )


def sandwich(
    step: Step, residuals: Array, design: Design, inherited: tuple[Array, Array] | None = None
) -> Errors:
    """`inherited` is the blocks' influence (B, noise) on a noise from an earlier fit, and ∂r/∂θ."""
    carried: Any = 0
    if inherited is not None:
        noise, slope = inherited
        carried = jnp.pad(noise, ((0, 0), (len(step.theta) - noise.shape[1], 0)))
        residuals = residuals + jnp.tensordot(noise, slope[..., -noise.shape[1] :], (1, 2))
    flat, response = residuals.reshape(len(residuals), -1), step.response
    influence = carried + (flat @ response if response.ndim == 2 else from_folds(by_fold(flat) @ response))
    # Sums over sliding windows carry the covariance between neighbouring blocks.
    padded = jnp.concatenate([influence, influence[: len(design.taper) - 1]])
    windows: Any = sum(design.taper[k] * padded[k : k + len(influence)] for k in range(len(design.taper)))
    return Errors(windows.T @ windows + step.prior_covariance, influence, residuals)


def widened(covariance: Array, rival: Rival, theta: Array, response: Array, misfit: Array) -> Array:
    """The covariance with the square of the bias that θ has if the rival is right.

    `misfit` (m,) is how the residuals change when the rival's noise replaces that of θ.
    """
    response = response if response.ndim == 2 else response.mean(axis=0)
    bias = theta.at[-len(rival.noise) :].set(rival.noise) - theta + misfit @ response
    bias = jnp.where((rival.model != NONE) & (jnp.diagonal(covariance) > 0), bias, 0)
    return covariance + bias * bias[:, None]
