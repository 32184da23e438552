"""From tables of sums to an estimate. It is pure JAX: what the data decide is data, so it runs under `vmap`.

All arithmetic is inside the stages, since an operation between them would be compiled on its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.model import Model
from kmjax._moments.equations.base import Equations
from kmjax._moments.estimate.covariances import axes_of, leading_part, made_positive, significance
from kmjax._moments.estimate.noise_choice import NoiseChoice, choose_noise
from kmjax._moments.estimate.stages import FINE, Stages, with_noise
from kmjax._moments.estimate.start import Start
from kmjax._moments.gmm.algebra import unit_diagonal
from kmjax._moments.gmm.blocks import Blocks
from kmjax._moments.gmm.errors import OWN_SHARE, NewtonStep, influence_of, sandwich, shift_from
from kmjax._moments.gmm.goodness import Goodness, goodness
from kmjax._moments.gmm.minimum import Solution
from kmjax._moments.gmm.problem import Subspace
from kmjax._moments.gmm.weighting import Whitener, uniform
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.plan.table_fit import TableFit
from kmjax._runtime.stage import either, may_hold, stage

if TYPE_CHECKING:
    from jaxtyping import Float

# The factor by which a weak rival may widen an error bar. One clean series in twenty has one by chance.
_MOST_WIDENING = 2.5
# The most χ² that a converged solve may still gain. The minimum is then within a quarter of a standard error.
_CONVERGED = 0.05
_DETERMINED = 1e-12  # the conditioning below which only the solver's ridge holds some parameter


class FrameEstimate(NamedTuple):
    """One fit, in the frame's coordinates and with the largest lag as the unit of time."""

    theta: Float[Array, " theta"]
    covariance: Float[Array, "theta theta"]
    nominal: Float[Array, "theta theta"]  # the covariance if the weighting were exact
    influence: Float[Array, "B theta"]  # each block's contribution to the error of θ
    noise: NoiseChoice
    slowness: Array  # the penalty that the noise pays for not being fast enough, in standard errors
    determined: Array  # whether the equations leave no combination of the parameters open
    converged: Array  # whether, besides, the solver reached their minimum
    strength: Array  # see NewtonStep
    goodness: Goodness
    # For `lag_shift`: the residuals and the process's Jacobian with whitened rows, and the lags' whitener.
    by_lag: tuple[Float[Array, "rows E columns"], Float[Array, "rows E E"]]
    z: Float[Array, "L N N"]  # Z(τ)
    raw: Float[Array, "B moments moments"]  # Σ (1, z)(1, z)ᵀ in each block
    pairs: Float[Array, " L"]  # the number of pairs at each lag


def run(plan: FitPlan, tables: Sequence[Array]) -> FrameEstimate:
    """The plan's estimate, from one table for each of its fits."""
    estimate = None
    for each, table in zip(plan.fits, tables, strict=True):
        estimate = _estimate(each, table, estimate)
    assert estimate is not None
    return estimate


def _estimate(plan: TableFit, table: Array, earlier: FrameEstimate | None) -> FrameEstimate:
    fit, is_uniform = Stages(plan, table), plan.options.uniform
    if plan.known_noise is None and earlier is None and len(fit.model.noise.nested) > 1:
        choice, whiteners, residuals = choose_noise(fit)
        noiseless: Any = choice.noiseless
        # Under a transformation the choice is not known yet, and goes into the stages as data.
        if is_uniform:
            whiteners = [uniform(residuals, 1)]
        elif may_hold(noiseless):  # it starts afresh, so that its verdict is that of a fit told so
            start = with_noise(fit.model, fit.start.theta, np.zeros(fit.model.noise.size))
            fresh = _first_round(fit, start, choice.subspace, True)
            theta, residuals = either(noiseless, fresh, (choice.theta, residuals))
            choice, whiteners = choice._replace(theta=theta), fit.weightings(residuals)
    else:
        choice = _settled_noise(fit, earlier)
        noiseless = np.bool_(plan.known_noise is not None and not plan.known_noise.any())
        if is_uniform:
            whiteners = [fit.uniform_weighting(choice.theta)]
        else:
            theta, residuals = _first_round(fit, choice.theta, choice.subspace, noiseless)
            choice, whiteners = choice._replace(theta=theta), fit.weightings(residuals)

    own_share: Any = np.float64(1) if plan.regresses_past_blur else OWN_SHARE
    tested, blocks = whiteners[0], plan.blocks
    if plan.without_noise is not None and may_hold(noiseless):
        functions = fit.model.drift_part.stop / fit.model.dimension
        kept, own_share, blocks = _without_noise(
            plan.regression, functions, noiseless, plan.without_noise, blocks
        )
        whiteners = fit.weightings(residuals, kept)
    solution = fit.solve(choice.theta, whiteners[0], choice.subspace, FINE)
    step = fit.newton_step(solution, whiteners, own_share)
    with_rival = None
    if choice.rival is not None:
        theta = with_noise(fit.model, solution.theta, choice.rival.noise)
        (with_rival,) = fit.linearised(theta, (fit.start.moments,), whiteners[0])
    inherited = earlier.influence if earlier is not None and is_uniform else None
    residuals = fit.residuals(step.theta)
    return _conclude(
        fit.equations, choice, solution, step, tested, residuals, inherited, with_rival, blocks, fit.start
    )


def _first_round(fit: Stages, theta: Array, noise: Subspace, noiseless: Any) -> tuple[Array, Array]:
    """A rough θ, and the blocks' residuals there, from which the weighting is estimated."""
    theta = fit.solve(theta, fit.rough_weighting(theta), noise).theta
    if noiseless and fit.plan.without_noise is not None:  # noise after all would pull the later lags away
        first_lag = fit.weightings(fit.residuals(theta), fit.plan.without_noise, folds=0)[0]
        theta = fit.solve(theta, first_lag, noise).theta
    return theta, fit.residuals(theta)


@stage(static=0)
def _without_noise(
    regression: Any, functions: Any, noiseless: Any, kept: Any, blocks: Blocks
) -> tuple[Array, Array, Blocks]:
    """The equations to keep, the share of a fold's own slopes, and the blocks, if there is no noise.

    A regression has as many equations as coefficients, so that there is no weighting to cross-fit. Its blocks
    are short, and independent all the same.
    """
    is_regression = noiseless & regression
    # Each fitted function takes one block's worth of variance out of the residuals.
    alone = np.eye(len(blocks.taper))[0] * jnp.sqrt(1 + functions / blocks.filled)
    taper = jnp.where(is_regression, alone, blocks.taper)
    own_share = jnp.where(is_regression, 1.0, OWN_SHARE)
    return jnp.where(noiseless, kept, 1.0), own_share, blocks._replace(taper=taper)


def _settled_noise(fit: Stages, earlier: FrameEstimate | None) -> NoiseChoice:
    """The noise when there is no model to choose: it is known, found by an earlier fit, or fitted whole."""
    model, options = fit.model, fit.plan.options
    if earlier is not None:
        theta, subspace = _handed_on(model, options.uniform, fit.start.theta, earlier)
        return earlier.noise._replace(theta=theta, subspace=subspace)
    names, absent = list(model.noise.nested), np.zeros(model.noise.size, bool)
    name = options.noise if options.known_noise is None else options.known_noise.model
    candidate = np.int64(names.index(str(name)) if name in names else len(names) - 1)
    choice = NoiseChoice(candidate, *fit.richest_noise(), absent)
    is_known = fit.plan.known_noise is not None
    return choice._replace(lowest=np.float64(0), unconstrained=choice.theta) if is_known else choice


@stage(static=2)
def _handed_on(model: Model, hold: bool, theta: Array, earlier: FrameEstimate) -> tuple[Array, Subspace]:
    """θ with the noise of an earlier fit, and that noise's subspace, which cannot move if `hold`."""
    subspace = earlier.noise.subspace
    theta = theta.at[model.noise_part].set(model.noise_of(earlier.theta))
    return theta, subspace._replace(directions=subspace.directions * (not hold))


@stage(static=1)
def _conclude(
    equations: Equations,
    choice: NoiseChoice,
    solution: Solution,
    step: NewtonStep,
    whitener: Whitener,
    residuals: Array,
    inherited: Array | None,
    with_rival: Array | None,
    blocks: Blocks,
    start: Start,
) -> FrameEstimate:
    """The finished estimate, with its errors and the fit test.

    `inherited` is the blocks' influence in the earlier fit whose noise is held. `with_rival` holds the
    equations at the solution, with the runner-up noise model in place of the chosen one.
    """
    model, noise = equations.model, equations.model.noise_part
    carried: Any = 0
    if inherited is not None:
        of_noise, slope = model.noise_of(inherited), solution.linear.equations[..., 1:][..., noise]
        carried = jnp.zeros((len(of_noise), model.size)).at[:, noise].set(of_noise)
        residuals = residuals + jnp.tensordot(of_noise, slope, (1, 2))
    influence = carried + influence_of(step, residuals)
    covariance, determined = sandwich(step, influence, blocks), step.conditioning > _DETERMINED
    if choice.lowest is None:
        part = leading_part(model)
        lowest = significance(*axes_of(model, step.theta), covariance[part, part]).min()
        choice = choice._replace(lowest=lowest, unconstrained=step.theta)
    if choice.rival is not None and with_rival is not None:
        # The square of the bias that the estimate has if the rival is right.
        change = solution.theta.at[noise].set(choice.rival.noise) - solution.theta
        bias = shift_from(step, change, (with_rival - solution.linear.equations)[..., 0].ravel())
        bias = jnp.where(choice.rival.exists & (jnp.diagonal(covariance) > 0), bias, 0)
        growth = (bias**2 / unit_diagonal(covariance))[model.process_part].max(initial=0)
        most = _MOST_WIDENING**2 - 1
        share = jnp.where((growth > most) & ~choice.rival.is_strong, most / jnp.maximum(growth, 1), 1)
        covariance = covariance + jnp.outer(bias, bias) * share
    return FrameEstimate(
        made_positive(model, step.theta),
        covariance,
        step.nominal,
        influence,
        choice,
        solution.slowness,
        determined,
        determined & (solution.decrement < _CONVERGED),
        step.strength,
        goodness(equations, solution, whitener, residuals, blocks),
        _by_lag(solution.linear.equations[..., : 1 + model.process_part.stop], whitener),
        start.z,
        start.raw,
        start.total.reshape(equations.strata, -1)[:, 1 : 1 + len(start.z)].sum(axis=0),
    )


def _by_lag(equations: Array, whitener: Whitener) -> tuple[Array, Array]:
    if whitener.rows is None or whitener.lags is None:
        rows, lags = equations.shape[:2]
        return equations, jnp.broadcast_to(jnp.eye(lags), (rows, lags, lags))
    return jnp.tensordot(whitener.rows, equations, 1), whitener.lags
