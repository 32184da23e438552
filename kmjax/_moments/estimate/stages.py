"""The compiled stages of the generalised method of moments, bound to one table of sums."""

from itertools import repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.model import Model
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._moments.estimate.start import begin, start_grid
from kmjax._moments.gmm.blocks import FOLDS, ROUND, block_residuals
from kmjax._moments.gmm.errors import OWN_SHARE, NewtonStep, newton_step, weighted_slopes
from kmjax._moments.gmm.minimum import MOST_ITERATIONS, Search, Solution, differentiable_solve, solve
from kmjax._moments.gmm.problem import Subspace
from kmjax._moments.gmm.weighting import Whitener, spreads_of, uniform, weigh
from kmjax._moments.plan.table_fit import TableFit
from kmjax._moments.sums.shares import Moments
from kmjax._runtime.stage import default_platform, in_batch, stage

_ROUGH, FINE = 1e-2, 1e-6  # the tolerances of a first and of a final solve, in χ²
_EXACT = 1e-10  # the tolerance at which a minimum can be differentiated
_ROUGH_BLOCKS, _UNIFORM_BLOCKS = 512, 64  # enough blocks for a first weighting, and for one common scale


class Stages:
    """The stages of a fit to one table, as methods with the arguments that stay the same filled in."""

    def __init__(self, plan: TableFit, table: Array) -> None:
        self.plan, self.table = plan, table
        self.problem, self.equations, self.model = plan.problem, plan.equations, plan.equations.model
        trials = start_grid(tuple(plan.spec.lags.tolist()))
        self.start = begin(self.equations, table, plan.grid, plan.offset, *trials)
        self.grid = plan.grid._replace(observed=self.start.observed)

    def richest_noise(self) -> tuple[Array, Subspace]:
        """The θ to start from and the noise's subspace, for the known noise or the richest one allowed."""
        known, masks = self.plan.known_noise, np.array(list(self.model.noise.nested.values()))
        if known is not None:
            return with_noise(self.model, self.start.theta, known), Subspace.along_axes(masks[-1], False)
        present = masks[self.plan.candidates].any(axis=0) | (len(masks) == 1)
        return self.start.theta, Subspace.along_axes(present)

    def residuals(self, theta: Array, thinning: int = 1) -> Array:
        """Each block's share of the residuals, computed for one round of blocks in every `thinning`."""
        used = self.plan.used
        wanted = used & ((np.cumsum(used) - 1) // ROUND % thinning == 0)
        return block_residuals(self.equations, theta, self.table, self.start.total, self.grid, wanted)

    def _thinning(self, blocks: int) -> int:
        return max(1, int(self.plan.used.sum()) // blocks)

    def uniform_weighting(self, theta: Array) -> Whitener:
        thinning = self._thinning(_UNIFORM_BLOCKS)
        return uniform(self.residuals(theta, thinning), thinning)

    def rough_weighting(self, theta: Array) -> Whitener:
        """A first weighting, which knows nothing of the process and only has to lead to a better one."""
        residuals = self.residuals(theta, self._thinning(_ROUGH_BLOCKS))
        spreads = spreads_of(self.problem, residuals, self.plan.kept * self.equations.rough_rows[:, None])
        return weigh(self.problem, spreads, np.ones(FOLDS), self.plan.blocks.filled, np.True_)

    def weightings(self, residuals: Array, kept: Any = None, folds: int = FOLDS) -> list[Whitener]:
        """The weighting from all blocks, then one without each fold. `kept` marks the equations to use."""
        spreads = spreads_of(self.problem, residuals, self.plan.kept if kept is None else kept)
        marks = 1 - np.eye(1 + folds, FOLDS, -1)
        return [weigh(self.problem, spreads, each, self.plan.blocks.filled, np.False_) for each in marks]

    def solve(
        self,
        theta: Array,
        whitener: Whitener,
        noise: Subspace,
        tolerance: float = _ROUGH,
        iterations: Any = MOST_ITERATIONS,
    ) -> Solution:
        iterations = iterations if isinstance(iterations, Array) else np.int64(iterations)
        minimise = differentiable_solve if self.problem.differentiable else solve
        search = Search(
            (self.plan.subspace, noise), iterations, _EXACT if self.problem.differentiable else tolerance
        )
        return minimise(self.problem, theta, search, self.start.moments, whitener, self.grid)

    def linearised(self, theta: Array, means: tuple[Moments, ...], whitener: Whitener) -> tuple[Array, ...]:
        """The equations (rows, E, 1 + θ) of each of the means. A CPU reuses the code of `solve`."""
        gains_at_once = (in_batch() and len(means) > 1) or default_platform() != "cpu"
        # Under an outer jit, which a differentiable fit is for, each solve would compile again.
        if means and (gains_at_once or self.problem.differentiable):
            return _linearised(self.equations, theta, means, self.grid)
        whole_noise = Subspace.along_axes(np.ones(self.model.noise.size, bool))
        search = Search((self.plan.subspace, whole_noise), np.int64(0), _ROUGH)
        return tuple(
            solve(self.problem, theta, search, moments, whitener, self.grid).linear.equations
            for moments in means
        )

    def newton_step(
        self, solution: Solution, whiteners: list[Whitener], own_share: Any = OWN_SHARE
    ) -> NewtonStep:
        """The last Newton step, which is cross-fitted if there are weightings without each fold."""
        parts = self.linearised(solution.theta, self.start.folds[: len(whiteners) - 1], whiteners[0])
        whole = solution.linear.equations
        own = weighted_slopes(whole, whole, 0.0, whiteners[0])
        others = tuple(map(weighted_slopes, repeat(whole), parts, repeat(1.0), whiteners[1:]))
        return newton_step(self.problem, solution, own, others, parts, own_share)


@stage(static=1)
def with_noise(model: Model, theta: Array, noise: Array | np.ndarray) -> Array:
    return theta.at[model.noise_part].set(noise)


@stage(static=1)
def _linearised(equations: Equations, theta: Array, folds: Any, grid: LagGrid) -> tuple[Array, ...]:
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *folds)
    return tuple(jax.vmap(lambda fold: equations.linearised(theta, fold, grid).equations)(stacked))
