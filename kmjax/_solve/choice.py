"""The choice among no noise, white noise and correlated noise, and keeping V positive."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import Equations
from kmjax._model.monomials import symmetric_index
from kmjax._solve.algebra import inverse, principal_axes
from kmjax._solve.errors import Step, sandwich
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import CORRELATED, NONE, WHITE, Design, noise_level
from kmjax._stage import stage

AUTO = -1
_EVIDENCE = 2.9  # the normal quantile that a richer noise model must pass: one false choice in 500
NEGATIVE = -4.0  # a variance this many standard errors below zero is no accident


class Choice(NamedTuple):
    model: Any
    theta: Array
    frozen: Any  # V, where it had to be made positive
    lowest: Any  # the lowest variance of the noise along any axis, in standard errors


def _threshold(degrees: int) -> float:
    """The χ² quantile, by the cube-root approximation of Wilson and Hilferty."""
    return float(degrees * (1 - 2 / (9 * degrees) + _EVIDENCE * np.sqrt(2 / (9 * degrees))) ** 3)


def _axes(equations: Equations, theta: Array) -> tuple[Array, Array]:
    """The eigenvalues of V, and for each the upper triangle of its projector."""
    n = equations.layout.dimension
    values, vectors = principal_axes(theta[equations.noise_start + symmetric_index(n)])
    i, j = np.triu_indices(n)
    return values, vectors[i] * vectors[j]


def made_positive(equations: Equations, theta: Array) -> Array:
    """θ with the negative eigenvalues of V raised to zero."""
    values, projectors = _axes(equations, theta)
    return theta.at[equations.noise_start : equations.step_start].add(projectors @ jnp.maximum(-values, 0))


def _significance(equations: Equations, theta: Array, covariance: Array) -> Array:
    values, projectors = _axes(equations, theta)
    i, j = np.triu_indices(equations.layout.dimension)
    slopes = projectors * np.where(i == j, 1, 2)[:, None]
    return values * lax.rsqrt((slopes * (covariance @ slopes)).sum(axis=0))


@stage(static=1)
def plainer(equations: Equations, white: Solution, correlated: Solution) -> Array:
    """The θ to estimate the weighting at: the white fit's, unless the other is plainly better.

    A noise with memory that the data do not ask for may take any form, and would spoil the weighting.
    """
    needed = 5 * _threshold(equations.layout.dimension**2 + 1)
    return jnp.where(white.cost - correlated.cost > needed, correlated.theta, white.theta)


@stage(static=1)
def choose(
    equations: Equations,
    wanted: Any,
    white: Solution,
    refined: Step,
    residuals: Array,
    correlated: Solution,
    design: Design,
) -> Choice:
    """`refined` is the cross-fit of `white`. `wanted` is a noise model, or AUTO."""
    n, part = equations.layout.dimension, slice(equations.noise_start, equations.step_start)
    starts = white.theta, correlated.theta
    white, refined, residuals, correlated = lax.stop_gradient((white, refined, residuals, correlated))
    variance, covariance = refined.theta[part], sandwich(refined, residuals, design).covariance[part, part]
    precision = inverse(covariance)
    # The weighting is not exact, so differences of the cost are χ² only after this rescaling.
    inflation = len(variance) / (precision * refined.nominal[part, part]).sum()
    as_white = _significance(equations, refined.theta, covariance)
    as_correlated = _significance(equations, correlated.theta, covariance)

    has_noise = (variance @ precision @ variance > _threshold(len(variance))) & (as_white.max() > _EVIDENCE)
    has_memory = (white.cost - correlated.cost > inflation * _threshold(n * n + 1)) & (
        as_correlated.max() > 0
    )
    model = jnp.where(has_memory, CORRELATED, jnp.where(has_noise, WHITE, NONE))
    model = jnp.where(wanted == AUTO, model, wanted)
    remembers = model == CORRELATED
    lowest = jnp.where(remembers, jnp.maximum(as_correlated.min(), as_white.min()), as_white.min())
    theta = jnp.where(remembers, starts[1], starts[0])
    frozen = (noise_level(equations) == WHITE) & (lowest < NEGATIVE)
    return Choice(model, jnp.where(frozen, made_positive(equations, theta), theta), frozen, lowest)
