"""The compiled stages of the generalised method of moments, bound to one table of sums."""

from itertools import repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._equations.lag_grid import LagGrid
from kmjax._estimate.start import begin, start_grid
from kmjax._gmm.blocks import FOLDS, ROUND, block_residuals
from kmjax._gmm.errors import OWN_SHARE, NewtonStep, instruments, newton_step
from kmjax._gmm.minimum import MOST_ITERATIONS, Search, Solution, differentiable_solve, solve
from kmjax._gmm.problem import Freedom
from kmjax._gmm.weighting import Whitener, spreads_of, uniform, weigh
from kmjax._plan.plan import TableFit
from kmjax._stage import default_platform, stage
from kmjax._sums.shares import Moments

ROUGH, FINE = 1e-2, 1e-6  # tolerances, in χ²
_EXACT = 1e-10  # the one at which a minimum can be differentiated
_ROUGH_BLOCKS, _UNIFORM_BLOCKS = 512, 64  # are enough for a first weighting, and for one common scale


class Stages:
    """Each method is one or more stages, with the arguments that stay the same filled in."""

    def __init__(self, plan: TableFit, table: Array) -> None:
        self.plan, self.table = plan, table
        self.problem, self.equations, self.model = plan.problem, plan.equations, plan.equations.model
        trials = start_grid(tuple(plan.spec.lags.tolist()))
        self.start = begin(self.equations, table, plan.grid, plan.offset, *trials)
        self.grid = plan.grid._replace(observed=self.start.observed)
        self.every_equation = plan.kept
        self.whole_noise = Freedom.along_axes(np.ones(self.model.noise.size, bool))

    def residuals(self, theta: Array, thinning: int = 1) -> Array:
        """Of each block, or of one round of blocks in `thinning`."""
        used = self.plan.blocks.used
        wanted = used & ((np.cumsum(used) - 1) // ROUND % thinning == 0)
        return block_residuals(self.equations, theta, self.table, self.start.total, self.grid, wanted)

    def _thinning(self, blocks: int) -> int:
        return max(1, int(self.plan.blocks.used.sum()) // blocks)

    def uniform_weighting(self, theta: Array) -> Whitener:
        thinning = self._thinning(_UNIFORM_BLOCKS)
        return uniform(self.residuals(theta, thinning), thinning)

    def rough_weighting(self, theta: Array) -> Whitener:
        """It knows nothing of the process, and only has to lead to a better one."""
        residuals = self.residuals(theta, self._thinning(_ROUGH_BLOCKS))
        shrinkage = self.plan.blocks.shrinkage._replace(least=np.float64(1))
        kept = self.every_equation * self.equations.rough_rows[:, None]
        return weigh(self.problem, spreads_of(self.problem, residuals, kept), np.ones(FOLDS), shrinkage)

    def weightings(self, residuals: Array, kept: Any = None) -> list[Whitener]:
        """From all blocks, and then without each fold. `kept` marks the equations to use, if not all."""
        spreads = spreads_of(self.problem, residuals, self.every_equation if kept is None else kept)
        marks = 1 - np.eye(1 + FOLDS, FOLDS, -1)
        return [weigh(self.problem, spreads, folds, self.plan.blocks.shrinkage) for folds in marks]

    def solve(
        self,
        theta: Array,
        whitener: Whitener,
        noise: Freedom,
        tolerance: float = ROUGH,
        iterations: Any = MOST_ITERATIONS,
    ) -> Solution:
        iterations = iterations if isinstance(iterations, Array) else np.int64(iterations)
        minimise = differentiable_solve if self.problem.differentiable else solve
        search = Search(
            (self.plan.freedom, noise), iterations, _EXACT if self.problem.differentiable else tolerance
        )
        return minimise(self.problem, theta, search, self.start.moments, whitener, self.grid)

    def linearised(self, theta: Array, means: tuple[Moments, ...], whitener: Whitener) -> tuple[Array, ...]:
        """The equations (rows, E, 1 + θ) of each of the means. A CPU reuses the code of `solve`."""
        # Under an outer jit each solve would compile again, and an accelerator gains by taking all at once.
        if means and (self.problem.differentiable or default_platform() != "cpu"):
            return _linearised(self.equations, theta, means, self.grid)
        search = Search((self.plan.freedom, self.whole_noise), np.int64(0), ROUGH)
        return tuple(
            solve(self.problem, theta, search, moments, whitener, self.grid).linear.equations
            for moments in means
        )

    def newton_step(
        self, solution: Solution, whiteners: list[Whitener], own_share: Any = OWN_SHARE
    ) -> NewtonStep:
        """It is cross-fitted if there are weightings without each fold."""
        parts = self.linearised(solution.theta, self.start.folds[: len(whiteners) - 1], whiteners[0])
        whole = solution.linear.equations
        own = instruments(whole, whole, 0.0, whiteners[0])
        others = tuple(map(instruments, repeat(whole), parts, repeat(1.0), whiteners[1:]))
        return newton_step(self.problem, solution, own, others, parts, own_share)


@stage(static=1)
def _linearised(equations: Equations, theta: Array, folds: Any, grid: LagGrid) -> tuple[Array, ...]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *folds)
    return tuple(jax.vmap(lambda fold: equations.linearised(theta, fold, grid).equations)(stacked))
