"""The weighted least-squares solve."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from kmjax._errors import InputError
from kmjax._moments.equations.base import Linearised
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._moments.gmm.algebra import RIDGE, inverse, unit_diagonal
from kmjax._moments.gmm.descent import descend
from kmjax._moments.gmm.levenberg import levenberg_marquardt
from kmjax._moments.gmm.problem import Problem, Subspace
from kmjax._moments.gmm.weighting import Whitener, whiten
from kmjax._moments.sums.shares import Moments
from kmjax._runtime.stage import stage

if TYPE_CHECKING:
    from jaxtyping import Float

MOST_ITERATIONS = 100


class Search(NamedTuple):
    """Which parameters a solve moves, and how far it goes."""

    subspaces: tuple[Subspace, ...]  # one for each part of θ, in order
    iterations: Any  # the most iterations. With 0 the equations are only linearised.
    tolerance: float  # the solve ends when a further step promises less χ² than this

    @property
    def present(self) -> Array:
        return jnp.concatenate([subspace.present for subspace in self.subspaces])


class Solution(NamedTuple):
    theta: Float[Array, " theta"]
    cost: Float[Array, ""]
    decrement: Float[Array, ""]  # the χ² that a further iteration promises, which is the solve's status
    free: Float[Array, "theta theta"]  # the directions in which it could move, and zero columns
    curvature: Float[Array, "theta theta"]  # the curvature of half the cost, along those directions
    linear: Linearised
    evaluations: Array  # how often the equations and their Jacobian were evaluated

    @property
    def slowness(self) -> Array:
        """The last of the priors, which is the penalty for a slow noise."""
        return self.linear.priors[-1, 0]


def whitened_residuals(
    problem: Problem, theta: Array, moments: Moments, whitener: Whitener, grid: LagGrid
) -> Array:
    """The whitened residuals, followed by those of the priors. The cost is the sum of their squares."""
    values = whiten(whitener, problem.equations.residuals(theta, moments, grid)[..., None])[:, 0]
    return jnp.concatenate([values, problem.equations.priors(theta, grid)])


@stage(static=1)
def solve(
    problem: Problem, theta: Array, search: Search, moments: Moments, whitener: Whitener, grid: LagGrid
) -> Solution:
    """Minimise the whitened residuals, starting from `theta`."""
    equations, iterations, size = problem.equations, jnp.asarray(search.iterations), len(theta)
    free = block_diag(*(subspace.directions for subspace in search.subspaces))
    theta = jnp.where(search.present, theta, 0)

    def moved(x: Array) -> Array:
        return theta + (free * x[None]).sum(axis=1)

    def evaluate(x: Array) -> tuple[Array, Linearised]:
        linear = equations.linearised(moved(x), moments, grid)
        columns = jnp.concatenate([whiten(whitener, linear.equations), linear.priors])
        bordered = jnp.pad(free, ((1, 0), (1, 0))).at[0, 0].set(1)
        gram = bordered.T @ (columns.T @ columns) @ bordered
        return jnp.where(equations.is_admissible(moved(x)), gram, jnp.nan), linear

    start, tolerance = jnp.zeros(size), jnp.asarray(search.tolerance)
    if problem.solver is not None:

        def residuals(x: Array) -> Array:
            values = whitened_residuals(problem, moved(x), moments, whitener, grid)
            return jnp.where(equations.is_admissible(moved(x)), values, jnp.nan)

        start, iterations = descend(problem.solver, residuals, size, iterations, tolerance), 0 * iterations
    shapes = (len(equations.components), len(grid.chosen)), (equations.prior_count,)
    empty = Linearised(*(jnp.zeros((*shape, 1 + size)) for shape in shapes))
    x, gram, decrement, linear, taken = levenberg_marquardt(evaluate, start, empty, iterations, tolerance)
    return Solution(moved(x), gram[0, 0], decrement, free, gram[1:, 1:], linear, taken)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable_solve(problem: Problem, *arguments: Any) -> Solution:
    """`solve`, with a derivative that costs nothing until it is asked for."""
    return solve(problem, *arguments)


@jax.custom_jvp
def _only_once(moments: Moments) -> Moments:
    """The moments unchanged, with a derivative that raises an error.

    Inside `_solve_slope`, that derivative would be a second derivative of the solve.
    """
    return moments


@_only_once.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError("An estimate has first derivatives only. Take finite differences of its gradient.")


@differentiable_solve.defjvp
def _solve_slope(problem: Problem, primals: Any, tangents: Any) -> Any:
    theta, search, moments, whitener, grid = primals
    found = solve(problem, *lax.stop_gradient((theta, search, _only_once(moments), whitener, grid)))

    def moved(theta: Array, moments: Moments, whitener: Whitener) -> Solution:
        return _implicit(problem, found, theta, search, moments, whitener, grid)

    return jax.jvp(moved, (theta, moments, whitener), (tangents[0], *tangents[2:4]))


@stage(static=1)
def _implicit(
    problem: Problem,
    found: Solution,
    theta: Array,
    search: Search,
    moments: Moments,
    whitener: Whitener,
    grid: LagGrid,
) -> Solution:
    """The minimum that was found, with the derivative that the implicit function theorem gives it."""
    fixed = lax.stop_gradient((moments, whitener))
    # What does not move keeps the derivative of the start: all of it, if there were no iterations.
    moving = found.free * (jnp.asarray(search.iterations) > 0)
    stays = search.present & ~(moving != 0).any(axis=1)
    theta = found.theta + jnp.where(stays, theta - lax.stop_gradient(theta), 0)

    def cost(x: Array, theta: Array, moments: Moments, whitener: Whitener) -> Array:
        return (whitened_residuals(problem, theta + moving @ x, moments, whitener, grid) ** 2).sum()

    zero = jnp.zeros_like(theta)
    curvature = jax.hessian(cost)(zero, found.theta, *fixed)
    slope = jax.grad(cost)(zero, theta, moments, whitener)
    curvature = curvature + RIDGE * jnp.diag(unit_diagonal(curvature))
    theta = theta - moving @ inverse(curvature) @ (slope - lax.stop_gradient(slope))
    return found._replace(theta=theta, linear=problem.equations.linearised(theta, moments, grid))
