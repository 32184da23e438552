"""From tables of sums to an estimate. Pure JAX: what the data decide is data, so it runs under `vmap`.

All arithmetic is inside the stages; an operation between them would be compiled on its own.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._fit.plan import Pass, Plan
from kmjax._solve.choice import Choice, choose, made_positive, plainer
from kmjax._solve.errors import Step, instruments, newton_step, sandwich
from kmjax._solve.goodness import Goodness, goodness
from kmjax._solve.minimum import Solution, Task, differentiable_solve, solve
from kmjax._solve.problem import (
    CORRELATED,
    FOLDS,
    ROUND,
    WHITE,
    Design,
    block_residuals,
    linearise,
    noise_level,
)
from kmjax._solve.start import begin
from kmjax._solve.weighting import Whitener, spreads_of, uniform, weigh
from kmjax._stage import stage

_STEPS = 100
_ROUGH, _FINE = 1e-2, 1e-6  # in χ²


class Outcome(NamedTuple):
    """One fit, in the frame's coordinates and with the largest lag as the unit of time."""

    theta: Array
    covariance: Array
    influence: Array  # (B, θ)
    model: Array
    frozen: Array  # (θ,): noise parameters that were held
    lowest: Array  # see Choice
    decrement: Array  # see Solution
    conditioning: Array  # see Step
    strength: Array
    goodness: Goodness
    z: Array


class _Run:
    """The stages, with the arguments that stay the same for one table filled in."""

    def __init__(self, step: Pass, table: Array) -> None:
        self.problem, self.design, self.table = step.problem, step.design, table
        self.equations = step.problem.equations
        self.start = begin(self.equations, table, self.design)
        self.all_lags = np.ones(len(self.design.grid.chosen))
        self.lags = np.eye(len(self.all_lags))[0] if step.first_lag_only else self.all_lags

    def residuals(self, theta: Array, thinning: int = 1) -> Array:
        used = self.design.groups.any(axis=0)
        wanted = used & ((np.cumsum(used) - 1) // ROUND % thinning == 0)
        return block_residuals(self.equations, theta, self.table, self.start.total, self.design.grid, wanted)

    def rough_weighting(self, theta: Array) -> Whitener:
        """It knows nothing of the process, and only has to lead to a better one. Some blocks will do."""
        residuals = self.residuals(theta, max(1, int(self.design.groups.sum()) // 512))
        shrinkage = np.array([self.design.shrinkage[0], 1, 1])
        return weigh(self.problem, spreads_of(self.problem, residuals, self.lags), np.ones(FOLDS), shrinkage)

    def weightings(self, residuals: Array) -> list[Whitener]:
        """From all blocks, then without each fold."""
        spreads, marks = spreads_of(self.problem, residuals, self.lags), 1 - np.eye(1 + FOLDS, FOLDS, -1)
        return [weigh(self.problem, spreads, folds, self.design.shrinkage) for folds in marks]

    def weighting_of_all_lags(self, residuals: Array) -> Whitener:
        spreads = spreads_of(self.problem, residuals, self.all_lags)
        return weigh(self.problem, spreads, np.ones(FOLDS), self.design.shrinkage)

    def solve(
        self, theta: Array, model: Any, frozen: Any, whitener: Whitener, tolerance: float = _FINE
    ) -> Solution:
        tolerance = min(tolerance, 1e-10) if self.problem.differentiable else tolerance
        task = Task(model, frozen, _STEPS, tolerance)
        minimise: Any = differentiable_solve if self.problem.differentiable else solve
        return minimise(self.problem, theta, task, self.start.moments, whitener, self.design)

    def step(self, solution: Solution, whiteners: list[Whitener]) -> Step:
        """Cross-fitted, if there are weightings without each fold."""
        task = Task(np.int64(CORRELATED), np.zeros(self.equations.size, bool), 0, _FINE)
        folds = self.start.folds[: len(whiteners) - 1]
        if self.problem.differentiable and folds:  # under an outer jit, each solve would compile again
            parts = _linearised(self.equations, solution.theta, folds, self.design)
        else:
            parts = tuple(
                solve(self.problem, solution.theta, task, moments, whiteners[0], self.design).linear.equations
                for moments in folds
            )
        whole = solution.linear.equations
        own, *others = map(instruments, repeat(whole), (np.zeros(whole.shape), *parts), whiteners)
        return newton_step(self.problem, solution, own, tuple(others), parts)


def run(plan: Plan, tables: Sequence[Array]) -> Outcome:
    """The plan's estimate, from one table for each of its passes."""
    outcome = None
    for step, table in zip(plan.passes, tables, strict=True):
        outcome = _estimate(step, table, outcome)
    assert outcome is not None
    return outcome


def _estimate(step: Pass, table: Array, earlier: Outcome | None) -> Outcome:
    fit = _Run(step, table)
    equations, start, choice, inherited = fit.equations, fit.start, None, None
    if step.known_noise is not None:
        theta = _with_noise(equations, start.theta, step.known_noise)
        choice = Choice(np.int64(step.noise_model), theta, noise_level(equations) > 0, np.float64(0))
    elif earlier is not None:
        choice, inherited = _handed_on(equations, step.uniform, start.theta, earlier)

    if choice is None:
        choice, whiteners, residuals = _choose(fit, step)
        if step.uniform:
            whiteners = [uniform(residuals, 1)]
    elif step.uniform:
        thinning = max(1, int(fit.design.groups.sum()) // 64)
        whiteners = [uniform(fit.residuals(choice.theta, thinning), thinning)]
    else:
        rough = fit.rough_weighting(choice.theta)
        choice = choice._replace(
            theta=fit.solve(choice.theta, choice.model, choice.frozen, rough, _ROUGH).theta
        )
        whiteners = fit.weightings(fit.residuals(choice.theta))

    solution = fit.solve(choice.theta, choice.model, choice.frozen, whiteners[0])
    last = fit.step(solution, whiteners)
    residuals = fit.residuals(last.theta)
    tested = fit.weighting_of_all_lags(residuals) if step.first_lag_only else whiteners[0]
    return _conclude(equations, choice, solution, last, tested, residuals, inherited, start.z, fit.design)


def _choose(fit: _Run, step: Pass) -> tuple[Choice, list[Whitener], Array]:
    """The noise model, the weightings, and the residuals that they were estimated from."""
    equations, nothing = fit.equations, np.zeros(fit.equations.size, bool)

    def solve(theta: Array, model: int, whitener: Whitener) -> Solution:
        return fit.solve(theta, np.int64(model), nothing, whitener, _ROUGH)

    rough = fit.rough_weighting(fit.start.theta)
    widest = solve(fit.start.theta, step.widest_model, rough)
    white = solve(widest.theta, WHITE, rough)
    residuals = fit.residuals(plainer(equations, white, widest))
    whiteners = fit.weightings(residuals)
    white = solve(white.theta, WHITE, whiteners[0])
    widest = solve(widest.theta, CORRELATED, whiteners[0]) if step.widest_model == CORRELATED else white
    refined = fit.step(white, whiteners)
    choice = choose(equations, np.int64(step.noise_model), white, refined, residuals, widest, fit.design)
    return choice, whiteners, residuals


@stage(static=1)
def _linearised(equations: Equations, theta: Array, folds: Any, design: Design) -> tuple[Array, ...]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *folds)
    return tuple(jax.lax.map(lambda fold: linearise(equations, theta, fold, design.grid).equations, stacked))


@stage(static=1)
def _with_noise(equations: Equations, theta: Array, noise: np.ndarray) -> Array:
    return theta.at[equations.noise_start :].set(noise)


@stage(static=2)
def _handed_on(
    equations: Equations, hold: bool, theta: Array, earlier: Outcome
) -> tuple[Choice, Array | None]:
    """The noise of an earlier fit, as a start or to be held."""
    part = slice(equations.noise_start - equations.size, None)
    frozen = jnp.zeros(equations.size, bool).at[part].set(earlier.frozen[part] | hold)
    choice = Choice(earlier.model, theta.at[part].set(earlier.theta[part]), frozen, earlier.lowest)
    return choice, earlier.influence[:, part] if hold else None


@stage(static=1)
def _conclude(
    equations: Equations,
    choice: Choice,
    solution: Solution,
    last: Step,
    whitener: Whitener,
    residuals: Array,
    inherited: Array | None,
    z: Array,
    design: Design,
) -> Outcome:
    errors = sandwich(
        last, residuals, design, None if inherited is None else (inherited, solution.linear.equations)
    )
    return Outcome(
        made_positive(equations, last.theta),
        errors.covariance,
        errors.influence,
        choice.model,
        choice.frozen,
        choice.lowest,
        solution.decrement,
        last.conditioning,
        last.strength,
        goodness(equations, solution, whitener, errors.residuals, design),
        z,
    )
