"""The weighted least-squares solve."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kmjax._errors import InputError
from kmjax._solve.algebra import RIDGE, inverse, unit_diagonal
from kmjax._solve.descent import descend
from kmjax._solve.levenberg import levenberg_marquardt
from kmjax._solve.problem import (
    Design,
    Linear,
    Problem,
    directions,
    is_stable,
    linearise,
    noise_level,
    priors,
)
from kmjax._solve.weighting import Whitener, whiten
from kmjax._stage import stage
from kmjax._sums.shares import Moments


class Task(NamedTuple):
    """Which parameters a solve moves, and how far it goes."""

    model: Any  # V or M that this noise model lacks are set to zero
    frozen: Any  # (θ,) bool
    remembered: Any  # (N,) bool: the columns of M, in the data's coordinates, that move
    steps: Any  # with 0 the equations are only linearised
    tolerance: float  # in χ²


class Solution(NamedTuple):
    theta: Array
    cost: Array
    decrement: Array  # the χ² that a further step promises: the solve's status
    free: Array  # (θ, θ), see `directions`
    curvature: Array  # (θ, θ): of half the cost, along them
    linear: Linear


def _whitened(problem: Problem, theta: Array, moments: Moments, whitener: Whitener, design: Design) -> Array:
    equations = problem.equations
    values = whiten(whitener, equations.residuals(theta, moments, design.grid)[..., None])[:, 0]
    return jnp.concatenate(
        [values, priors(equations.noise_terms(theta[equations.noise_start :], design.grid))]
    )


@stage(static=1)
def solve(
    problem: Problem, theta: Array, task: Task, moments: Moments, whitener: Whitener, design: Design
) -> Solution:
    """Minimise the whitened residuals from the start `theta`."""
    equations, steps = problem.equations, jnp.asarray(task.steps)
    present = noise_level(equations) <= task.model
    free = directions(equations, design, present & ~task.frozen, task.remembered)
    theta = jnp.where(present, theta, 0)

    def moved(x: Array) -> Array:
        return theta + (free * x).sum(axis=1)

    def evaluate(x: Array) -> tuple[Array, Linear]:
        linear = linearise(equations, moved(x), moments, design.grid)
        columns = jnp.concatenate([whiten(whitener, linear.equations), linear.priors])
        bordered = jnp.pad(free, ((1, 0), (1, 0))).at[0, 0].set(1)
        gram = bordered.T @ (columns.T @ columns) @ bordered
        return jnp.where(is_stable(equations, moved(x)), gram, jnp.nan), linear

    start, tolerance = jnp.zeros(equations.size), jnp.asarray(task.tolerance)
    if problem.solver is not None:

        def residuals(x: Array) -> Array:
            values = _whitened(problem, moved(x), moments, whitener, design)
            return jnp.where(is_stable(equations, moved(x)), values, jnp.nan)

        start, steps = descend(problem.solver, residuals, equations.size, steps, tolerance), 0 * steps
    shapes = (len(equations.components), len(design.grid.chosen)), (2 * equations.layout.dimension**2,)
    empty = Linear(*(jnp.zeros((*shape, 1 + equations.size)) for shape in shapes))
    x, gram, decrement, linear = levenberg_marquardt(evaluate, start, empty, steps, tolerance)
    return Solution(moved(x), gram[0, 0], decrement, free, gram[1:, 1:], linear)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_solve(problem: Problem, *arguments: Any) -> Solution:
    """`solve`, with a derivative that costs nothing until it is asked for."""
    return solve(problem, *arguments)


@jax.custom_jvp
def _only_once(moments: Moments) -> Moments:
    """Stands inside the rule below, where a derivative of it would be a second derivative of the solve."""
    return moments


@_only_once.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError("An estimate has first derivatives only. Take finite differences of its gradient.")


@differentiable_solve.defjvp
def _solve_slope(problem: Problem, primals: Any, tangents: Any) -> Any:
    theta, task, moments, whitener, design = primals
    found = solve(problem, *lax.stop_gradient((theta, task, _only_once(moments), whitener, design)))

    def moved(theta: Array, moments: Moments, whitener: Whitener) -> Solution:
        return _implicit(problem, found, theta, task, moments, whitener, design)

    return jax.jvp(moved, (theta, moments, whitener), (tangents[0], *tangents[2:4]))


@stage(static=1)
def _implicit(
    problem: Problem,
    found: Solution,
    theta: Array,
    task: Task,
    moments: Moments,
    whitener: Whitener,
    design: Design,
) -> Solution:
    """The minimum that was found, with the derivative that the implicit function theorem gives it."""
    fixed = lax.stop_gradient((moments, whitener))
    # What does not move keeps the derivative of the start: all of it, if there were no steps.
    moving = found.free * (jnp.asarray(task.steps) > 0)
    stays = (noise_level(problem.equations) <= task.model) & (task.frozen | (jnp.asarray(task.steps) == 0))
    theta = found.theta + jnp.where(stays, theta - lax.stop_gradient(theta), 0)

    def cost(x: Array, theta: Array, moments: Moments, whitener: Whitener) -> Array:
        return (_whitened(problem, theta + moving @ x, moments, whitener, design) ** 2).sum()

    zero = jnp.zeros_like(theta)
    curvature = jax.hessian(cost)(zero, found.theta, *fixed)
    slope = jax.grad(cost)(zero, theta, moments, whitener)
    curvature = curvature + RIDGE * jnp.diag(unit_diagonal(curvature))
    theta = theta - moving @ inverse(curvature) @ (slope - lax.stop_gradient(slope))
    return found._replace(theta=theta, linear=linearise(problem.equations, theta, moments, design.grid))
