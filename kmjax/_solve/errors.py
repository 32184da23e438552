"""The last step of a fit, and each block's influence on it.

An optimally weighted fit multiplies the residuals by Jᵀ W. Both come from the same data as the residuals,
which biases the estimate, the more so the more equations there are. So each fold's residuals are
multiplied by the Jᵀ W of the other folds, and one Newton step solves the sum of these equations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kmjax._solve.levenberg import RIDGE, unit_diagonal
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import Design, Linear, Problem, is_stable, tapered
from kmjax._solve.weighting import Whitener, whiten, whiten_transposed
from kmjax._stage import stage

_LONGEST_STEP = 9.0  # mean square, in standard errors


class Refined(NamedTuple):
    theta: Array
    covariance: Array
    nominal: Array  # the covariance if the weighting were exact
    influence: Array  # (θ, B): the error of θ is the sum over the blocks
    conditioning: Array  # near RIDGE if the equations leave a combination of the parameters open


def _gram(whitener: Whitener, solution: Solution) -> tuple[Array, Array]:
    slope = whiten(whitener, solution.linear.equations[..., 1:]) @ solution.free
    prior = solution.linear.priors[:, 1:] @ solution.free
    return slope, prior


def _inverse(matrix: Array, diagonal: Array) -> Array:
    scale = lax.rsqrt(diagonal)
    return jnp.linalg.inv(matrix * scale * scale[:, None]) * scale * scale[:, None]


def _sandwich(influence: Array, spread: Array, design: Design) -> Array:
    windows = tapered(influence, design.error_taper)
    # The influences add up to zero, which takes one window's worth of variance out of them.
    kept = 1 - design.error_taper.sum() ** 2 / design.folds.sum()
    return windows @ windows.T / kept + spread


@stage(static=1)
def cross_fit(
    problem: Problem,
    solution: Solution,
    whitener: Whitener,
    folds: tuple[tuple[Linear, Whitener], ...],
    residuals: Array,
    design: Design,
) -> Refined:
    """`folds` holds each fold's share of the linearised equations, and the weighting without it."""
    free, size = solution.free, len(solution.theta)
    slope, prior = _gram(whitener, solution)
    curvature = slope.T @ slope
    diagonal = unit_diagonal(curvature + prior.T @ prior)
    firm = prior.T @ prior + RIDGE * jnp.diag(diagonal)
    whole, flat = solution.linear.equations, residuals.reshape(-1, residuals.shape[-1])

    def one_fold(part: Array, others: Whitener, member: Array) -> tuple[Array, Array]:
        instruments = whiten_transposed(others, whiten(others, (whole - part)[..., 1:]))
        return instruments.T @ part.reshape(-1, 1 + size), instruments.T @ flat * member

    stacked = jax.tree.map(
        lambda *parts: jnp.stack(parts), *((part.equations, others) for part, others in folds)
    )
    crossed, scores = (free.T @ x.sum(axis=0) for x in jax.vmap(one_fold)(*stacked, design.folds))
    inverse = _inverse(crossed[:, 1:] @ free + firm, diagonal)
    step = -inverse @ (crossed[:, 0] + prior.T @ solution.linear.priors[:, 0])
    # Folds that disagree altogether, as in a series that is not stationary, cannot correct each other.
    length = step @ curvature @ step / (free != 0).any(axis=0).sum()
    theta = solution.theta + free @ step * lax.rsqrt(jnp.maximum(1, length / _LONGEST_STEP))
    theta = jnp.where(is_stable(problem.equations, theta), theta, solution.theta)
    influence, reach = -free @ inverse @ scores, free @ inverse
    nominal = _inverse(curvature + firm, diagonal)
    conditioning = 1 / (jnp.diagonal(nominal) * diagonal * (free != 0).any(axis=0)).max()
    covariance = _sandwich(influence, reach @ firm @ reach.T, design)
    return Refined(theta, covariance, free @ nominal @ free.T, influence, conditioning)


@stage(static=0)
def plain_errors(
    solution: Solution, whitener: Whitener, residuals: Array, inherited: Array, design: Design
) -> tuple[Refined, Array]:
    """The errors under a weighting that does not depend on the data, and the residuals they come from.

    `inherited` (noise, B) is the influence of the blocks on a noise that an earlier fit gave.
    """
    free, size = solution.free, len(solution.theta)
    residuals = residuals + solution.linear.equations[..., -len(inherited) :] @ inherited
    slope, prior = _gram(whitener, solution)
    curvature = slope.T @ slope + prior.T @ prior
    diagonal = unit_diagonal(curvature)
    inverse = _inverse(curvature + RIDGE * jnp.diag(diagonal), diagonal)
    reach, firm = free @ inverse, prior.T @ prior + RIDGE * jnp.diag(diagonal)
    influence = jnp.pad(inherited, ((size - len(inherited), 0), (0, 0))) - reach @ (
        slope.T @ whiten(whitener, residuals)
    )
    conditioning = 1 / (jnp.diagonal(inverse) * diagonal * (free != 0).any(axis=0)).max()
    covariance = _sandwich(influence, reach @ firm @ reach.T, design)
    return Refined(solution.theta, covariance, reach @ free.T, influence, conditioning), residuals
