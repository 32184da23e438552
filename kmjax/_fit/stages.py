"""The solver's stages, bound to one table of sums."""

from itertools import repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._fit.plan import Pass
from kmjax._solve.choice import Choice
from kmjax._solve.errors import Step, instruments, newton_step
from kmjax._solve.minimum import Solution, Task, differentiable_solve, solve
from kmjax._solve.problem import CORRELATED, FOLDS, ROUND, STEPS, Design, block_residuals, linearise
from kmjax._solve.start import begin
from kmjax._solve.weighting import Whitener, spreads_of, weigh
from kmjax._stage import stage
from kmjax._sums.shares import Moments

ROUGH, FINE = 1e-2, 1e-6  # tolerances, in χ²


class Stages:
    """Each method is one or more stages, with the arguments that stay the same filled in."""

    def __init__(self, step: Pass, table: Array) -> None:
        self.problem, self.design, self.table = step.problem, step.design, table
        self.equations = step.problem.equations
        self.start = begin(self.equations, table, self.design)
        self.all_lags = np.ones(len(self.design.grid.chosen))
        self.lags = np.eye(len(self.all_lags))[0] if step.first_lag_only else self.all_lags
        frozen, remembered = np.zeros(self.equations.size, bool), np.ones(len(self.design.channels[0]), bool)
        self.task = Task(np.int64(CORRELATED), frozen, remembered, np.int64(STEPS), ROUGH)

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

    def solve(self, theta: Array, whitener: Whitener, **changes: Any) -> Solution:
        """A rough solve for all parameters, unless `changes` to its `Task` say otherwise."""
        task, minimise = self.task._replace(**changes), solve
        if self.problem.differentiable:
            task, minimise = task._replace(tolerance=1e-10), differentiable_solve
        return minimise(self.problem, theta, task, self.start.moments, whitener, self.design)

    def solve_chosen(self, choice: Choice, whitener: Whitener, tolerance: float) -> Solution:
        limits = {"model": choice.model, "frozen": choice.frozen, "remembered": choice.remembered}
        return self.solve(choice.theta, whitener, tolerance=tolerance, **limits)

    def linearised(self, theta: Array, means: tuple[Moments, ...], whitener: Whitener) -> tuple[Array, ...]:
        """The equations (rows, E, 1 + θ) of each of the means, by code that is compiled already."""
        if self.problem.differentiable and means:  # under an outer jit, each solve would compile again
            return _linearised(self.equations, theta, means, self.design)
        task = self.task._replace(steps=np.int64(0))
        return tuple(
            solve(self.problem, theta, task, moments, whitener, self.design).linear.equations
            for moments in means
        )

    def step(self, solution: Solution, whiteners: list[Whitener]) -> Step:
        """Cross-fitted, if there are weightings without each fold."""
        parts = self.linearised(solution.theta, self.start.folds[: len(whiteners) - 1], whiteners[0])
        whole = solution.linear.equations
        own, *others = map(instruments, repeat(whole), (np.zeros(whole.shape), *parts), whiteners)
        return newton_step(self.problem, solution, own, tuple(others), parts)


@stage(static=1)
def _linearised(equations: Equations, theta: Array, folds: Any, design: Design) -> tuple[Array, ...]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *folds)
    return tuple(jax.lax.map(lambda fold: linearise(equations, theta, fold, design.grid).equations, stacked))
