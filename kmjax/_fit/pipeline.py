"""From tables of sums to an estimate. Pure JAX: what the data decide is data, so it runs under `vmap`.

All arithmetic is inside the stages; an operation between them would be compiled on its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._fit.plan import Pass, Plan
from kmjax._fit.stages import FINE, ROUGH, Stages
from kmjax._solve.choice import AUTO, Choice, choose, noisy_channels, plainer
from kmjax._solve.errors import Rival, Step, sandwich, widened
from kmjax._solve.goodness import Goodness, goodness
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import CORRELATED, WHITE, Design, noise_level
from kmjax._solve.variance import made_positive
from kmjax._solve.weighting import Whitener, uniform
from kmjax._stage import stage


class Outcome(NamedTuple):
    """One fit, in the frame's coordinates and with the largest lag as the unit of time."""

    theta: Array
    covariance: Array
    influence: Array  # (B, θ)
    model: Array
    frozen: Array  # (θ,): noise parameters that were held
    remembered: Array  # see Task
    lowest: Array  # see Choice
    rival: Rival | None
    decrement: Array  # see Solution
    conditioning: Array  # see Step
    strength: Array
    goodness: Goodness
    z: Array


def run(plan: Plan, tables: Sequence[Array]) -> Outcome:
    """The plan's estimate, from one table for each of its passes."""
    outcome = None
    for step, table in zip(plan.passes, tables, strict=True):
        outcome = _estimate(step, table, outcome)
    assert outcome is not None
    return outcome


def _estimate(step: Pass, table: Array, earlier: Outcome | None) -> Outcome:
    fit = Stages(step, table)
    equations, start, choice, inherited = fit.equations, fit.start, None, None
    if step.known_noise is not None:
        theta = _with_noise(equations, start.theta, step.known_noise)
        frozen = noise_level(equations) > 0
        choice = Choice(np.int64(step.noise_model), theta, frozen, fit.task.remembered, np.float64(0))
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
        choice = choice._replace(theta=fit.solve_chosen(choice, rough, ROUGH).theta)
        whiteners = fit.weightings(fit.residuals(choice.theta))

    solution = fit.solve_chosen(choice, whiteners[0], FINE)
    last = fit.step(solution, whiteners)
    residuals = fit.residuals(last.theta)
    tested = fit.weighting_of_all_lags(residuals) if step.first_lag_only else whiteners[0]
    rivals = None
    if choice.rival is not None:
        theta = _with_noise(equations, solution.theta, choice.rival.noise)
        (rivals,) = fit.linearised(theta, (start.moments,), whiteners[0])
    return _conclude(
        equations, choice, solution, last, tested, residuals, inherited, rivals, start.z, fit.design
    )


def _choose(fit: Stages, step: Pass) -> tuple[Choice, list[Whitener], Array]:
    """The noise model, the weightings, and the residuals that they were estimated from."""
    equations, only_white, auto = fit.equations, np.int64(WHITE), step.noise_model == AUTO
    rough = fit.rough_weighting(fit.start.theta)
    widest = fit.solve(fit.start.theta, rough, model=np.int64(step.widest_model))
    white = fit.solve(widest.theta, rough, model=only_white)
    nested, narrow = [white, widest], None
    if by_channel := auto and equations.layout.dimension > 1:
        remembered, steps = noisy_channels(equations, white, fit.design)
        nested.insert(1, fit.solve(white.theta, rough, remembered=remembered, steps=steps))
    residuals = fit.residuals(plainer(equations, tuple(nested)))
    whiteners = fit.weightings(residuals)
    white = fit.solve(white.theta, whiteners[0], model=only_white)
    widest = fit.solve(widest.theta, whiteners[0]) if step.widest_model == CORRELATED else white
    if by_channel:
        narrow = fit.solve(nested[1].theta, whiteners[0], remembered=remembered, steps=steps), remembered
    refined, wanted = fit.step(white, whiteners), np.int64(step.noise_model)
    choice = choose(equations, wanted, white, refined, residuals, widest, narrow, fit.design)
    return choice if auto else choice._replace(rival=None), whiteners, residuals


@stage(static=1)
def _with_noise(equations: Equations, theta: Array, noise: Array | np.ndarray) -> Array:
    return theta.at[equations.noise_start :].set(noise)


@stage(static=2)
def _handed_on(
    equations: Equations, hold: bool, theta: Array, earlier: Outcome
) -> tuple[Choice, Array | None]:
    """The noise of an earlier fit, as a start or to be held."""
    part = slice(equations.noise_start - equations.size, None)
    frozen = jnp.zeros(equations.size, bool).at[part].set(earlier.frozen[part] | hold)
    theta = theta.at[part].set(earlier.theta[part])
    choice = Choice(earlier.model, theta, frozen, earlier.remembered, earlier.lowest, earlier.rival)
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
    rivals: Array | None,
    z: Array,
    design: Design,
) -> Outcome:
    """`rivals` are the equations of the solution with the noise of the choice's rival."""
    errors = sandwich(
        last, residuals, design, None if inherited is None else (inherited, solution.linear.equations)
    )
    covariance = errors.covariance
    if choice.rival is not None and rivals is not None:
        misfit = (rivals - solution.linear.equations)[..., 0].ravel()
        covariance = widened(covariance, choice.rival, solution.theta, last.response, misfit)
    return Outcome(
        made_positive(equations, last.theta),
        covariance,
        errors.influence,
        choice.model,
        choice.frozen,
        choice.remembered,
        choice.lowest,
        choice.rival,
        solution.decrement,
        last.conditioning,
        last.strength,
        goodness(equations, solution, whitener, errors.residuals, design),
        z,
    )
