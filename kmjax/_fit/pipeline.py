"""From tables of sums to an estimate. Pure JAX: what the data decide is data, so it runs under `vmap`.

All arithmetic is inside the stages; an operation between them would be compiled on its own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._fit.plan import Pass, Plan
from kmjax._solve.choice import Choice, choose, made_positive
from kmjax._solve.errors import Refined, cross_fit, plain_errors
from kmjax._solve.goodness import Goodness, goodness
from kmjax._solve.minimum import Solution, Task, solve
from kmjax._solve.problem import CORRELATED, WHITE, Design, block_residuals, noise_level
from kmjax._solve.start import begin
from kmjax._solve.weighting import Whitener, uniform, weigh
from kmjax._stage import stage

_STEPS = 100
_ROUGH, _FINE = 1e-2, 1e-6  # in χ²


class Outcome(NamedTuple):
    """One fit, in the frame's coordinates and with the largest lag as the unit of time."""

    theta: Array
    covariance: Array
    influence: Array  # (θ, B)
    model: Array
    frozen: Array  # (θ,): noise parameters that were held
    lowest: Array  # see Choice
    decrement: Array  # see Solution
    conditioning: Array  # see Refined
    goodness: Goodness
    z: Array


class _Run:
    """The stages, with the arguments that stay the same for one table filled in."""

    def __init__(self, step: Pass, table: Array) -> None:
        self.problem, self.design, self.table = step.problem, step.design, table
        self.equations = step.problem.equations
        self.start = begin(self.equations, table, self.design)
        self.used = np.asarray(self.design.folds).sum(axis=0)

    def residuals(self, theta: Array) -> Array:
        return block_residuals(self.equations, theta, self.table, self.start.total, self.design.grid)

    def weigh(self, residuals: Array, used: np.ndarray, shrinkage: Any) -> Whitener:
        return weigh(self.problem, residuals, used, self.design.weight_taper, np.float64(shrinkage))

    def solve(
        self, theta: Array, model: Any, frozen: Any, whitener: Whitener, tolerance: float = _FINE
    ) -> Solution:
        tolerance = min(tolerance, 1e-10) if self.problem.differentiable else tolerance
        task = Task(model, frozen, _STEPS, tolerance)
        return solve(self.problem, theta, task, self.start.moments, whitener, self.design)

    def weightings(self, residuals: Array) -> list[Whitener]:
        """From all blocks, then without each fold."""
        parts = [self.used, *(self.used - fold for fold in self.design.folds)]
        return [self.weigh(residuals, used, self.design.shrinkage) for used in parts]

    def cross_fit(self, solution: Solution, whiteners: list[Whitener], residuals: Array) -> Refined:
        task = Task(np.int64(CORRELATED), np.zeros(self.equations.size, bool), 0, _FINE)
        folds = tuple(
            (solve(self.problem, solution.theta, task, moments, others, self.design).linear, others)
            for moments, others in zip(self.start.folds, whiteners[1:], strict=True)
        )
        return cross_fit(self.problem, solution, whiteners[0], folds, residuals, self.design)


def run(plan: Plan, tables: Sequence[Array]) -> Outcome:
    """The plan's estimate, from one table for each of its passes."""
    outcome = None
    for step, table in zip(plan.passes, tables, strict=True):
        outcome = _estimate(step, table, outcome)
    assert outcome is not None
    return outcome


def _estimate(step: Pass, table: Array, earlier: Outcome | None) -> Outcome:
    fit = _Run(step, table)
    equations, design, theta = fit.equations, fit.design, fit.start.theta
    noise_size, noise_part = equations.size - equations.noise_start, noise_level(equations) > 0
    inherited: Any = np.zeros((noise_size, len(table)))
    choice = None
    if step.known_noise is not None:
        choice = Choice(
            np.int64(step.noise_model),
            _with_noise(equations, theta, step.known_noise),
            noise_part,
            np.float64(0),
        )
    elif earlier is not None:
        choice, inherited = _handed_on(equations, step.uniform, theta, earlier)

    if choice is not None and step.uniform:
        residuals = fit.residuals(choice.theta)
    else:
        # The first weighting knows nothing of the process. It only has to lead to a better one.
        opening = choice or Choice(
            np.int64(step.widest_model), theta, np.zeros_like(noise_part), np.float64(0)
        )
        rough = fit.weigh(fit.residuals(opening.theta), fit.used, 1)
        theta = fit.solve(opening.theta, opening.model, opening.frozen, rough, _ROUGH).theta
        residuals = fit.residuals(theta)
        whiteners = fit.weightings(residuals)
        choice = choice._replace(theta=theta) if choice else _choose(fit, step, theta, whiteners, residuals)

    whitener = uniform(residuals) if step.uniform else whiteners[0]
    solution = fit.solve(choice.theta, choice.model, choice.frozen, whitener)
    residuals = fit.residuals(solution.theta)
    if step.uniform:
        refined, residuals = plain_errors(solution, whitener, residuals, inherited, design)
    else:
        refined = fit.cross_fit(solution, whiteners, residuals)
    theta, test = _conclude(equations, refined.theta, solution, whitener, residuals, design)
    return Outcome(
        theta,
        refined.covariance,
        refined.influence,
        choice.model,
        choice.frozen,
        choice.lowest,
        solution.decrement,
        refined.conditioning,
        test,
        fit.start.z,
    )


def _choose(fit: _Run, step: Pass, theta: Array, whiteners: list[Whitener], residuals: Array) -> Choice:
    nothing = np.zeros(fit.equations.size, bool)
    white = fit.solve(theta, np.int64(WHITE), nothing, whiteners[0], _ROUGH)
    correlated = white
    if step.widest_model == CORRELATED:
        correlated = fit.solve(theta, np.int64(CORRELATED), nothing, whiteners[0], _ROUGH)
    refined = fit.cross_fit(white, whiteners, residuals)
    return choose(fit.equations, np.int64(step.noise_model), white, refined, correlated)


@stage(static=1)
def _with_noise(equations: Equations, theta: Array, noise: Array) -> Array:
    return theta.at[equations.noise_start :].set(noise)


@stage(static=2)
def _handed_on(equations: Equations, hold: bool, theta: Array, earlier: Outcome) -> tuple[Choice, Array]:
    """The noise of an earlier fit, as a start or to be held."""
    part = slice(equations.noise_start - equations.size, None)
    frozen = jnp.zeros(equations.size, bool).at[part].set(earlier.frozen[part] | hold)
    choice = Choice(earlier.model, theta.at[part].set(earlier.theta[part]), frozen, earlier.lowest)
    return choice, earlier.influence[part]


@stage(static=1)
def _conclude(
    equations: Equations,
    theta: Array,
    solution: Solution,
    whitener: Whitener,
    residuals: Array,
    design: Design,
) -> tuple[Array, Goodness]:
    return made_positive(equations, theta), goodness(equations, solution, whitener, residuals, design)
