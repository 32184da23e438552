"""The choice among the `nested` models of a noise. Those of the paper's are none, white and correlated.

The candidates are fitted under one weighting, each under the rule that the noise is the faster one. Their
`Support` is then all that `decide` looks at.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from kmjax._estimator.estimate import NEGATIVE
from kmjax._model.model import Model
from kmjax._model.noise import Exponential
from kmjax._moments.estimate.covariances import axes_of, leading_part, made_positive, significance
from kmjax._moments.estimate.decision import EVIDENCE, Support, chi_square, decide, holds_channels
from kmjax._moments.estimate.stages import Stages
from kmjax._moments.gmm.algebra import RIDGE, inverse, unit_diagonal
from kmjax._moments.gmm.blocks import Blocks
from kmjax._moments.gmm.errors import NewtonStep, influence_of, sandwich
from kmjax._moments.gmm.minimum import MOST_ITERATIONS, Solution
from kmjax._moments.gmm.problem import Subspace
from kmjax._moments.gmm.weighting import Whitener
from kmjax._runtime.stage import stage

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

_ROUGH_MARGIN = 5  # costs under the rough weighting are χ² only to within such a factor
_LASTING = 0.01  # the χ² of the prior on decay when a hundredth of the noise is left at the largest lag


class Rival(NamedTuple):
    """A richer noise that the data favour, though too weakly for it to be chosen."""

    exists: Any
    is_strong: Any  # whether it is nearly significant
    candidate: Any
    noise: Any  # its part of θ


class NoiseChoice(NamedTuple):
    candidate: Any  # its position among the noise model's `nested`
    theta: Float[Array, " theta"]
    subspace: Subspace
    absent: Bool[Any, " noise"]  # the parameters that are exactly zero in the data's coordinates
    lowest: Any = None  # the lowest variance of the noise along any axis, in standard errors
    unconstrained: Any = None  # the θ that has that variance
    rival: Rival | None = None  # None where the data had no say
    noiseless: Any = False


def choose_noise(fit: Stages) -> tuple[NoiseChoice, list[Whitener], Array]:
    """The noise model, the weightings, and the residuals that those were estimated from."""
    model, allowed, channels = fit.model, fit.plan.candidates, fit.plan.channels
    is_open, masks = allowed.sum() > 1, list(model.noise.nested.values())
    # The candidate without noise needs no solve of its own, and one that is not allowed repeats the white.
    subspaces = [Subspace.along_axes(masks[i if allowed[i] else 1]) for i in range(1, len(masks))]
    rough, first = fit.rough_weighting(fit.start.theta), list[Solution]()
    for subspace in reversed(subspaces):  # each starts from the next richer one
        first.insert(0, fit.solve(first[0].theta if first else fit.start.theta, rough, subspace))
    compared, partial = first, None
    if by_channel := is_open and allowed[-1] and model.dimension > 1 and isinstance(model.noise, Exponential):
        has_memory, in_part, iterations = _noisy_channels(model, first[0], channels)
        compared = [first[0], fit.solve(first[0].theta, rough, in_part, iterations=iterations), first[1]]
    residuals = fit.residuals(_simplest_adequate(model, tuple(compared)))
    whiteners = fit.weightings(residuals)
    fits = [fit.solve(first[0].theta, whiteners[0], subspaces[0])]
    for start, subspace, is_allowed in zip(first[1:], subspaces[1:], allowed[2:], strict=True):
        fits.append(fit.solve(start.theta, whiteners[0], subspace) if is_allowed else fits[0])
    if by_channel:
        partial = fit.solve(compared[1].theta, whiteners[0], in_part, iterations=iterations), has_memory
    white = fit.newton_step(fits[0], whiteners)
    outlook = _Outlook(
        allowed,
        np.bool_(fit.plan.exposure_from_data),
        np.bool_(model.is_free and fit.equations.strata > 1),
        fit.plan.regression * fit.plan.kept.sum(),
    )
    choice = _choose(model, outlook, white, fits, partial, residuals, fit.plan.blocks, channels)
    return choice if is_open else choice._replace(rival=None), whiteners, residuals


class _Outlook(NamedTuple):
    """What the choice knows before it sees the candidates."""

    allowed: Any
    keeps_white: Any  # whether a white noise is fitted even where none is chosen and reported
    # Whether a white noise is taken without proof. Short free tracks all have errors of localisation, and say
    # too little to prove it. To miss those would cost D2 far more than to fit them needlessly.
    expects_white: Any
    # The number of equations if the plan is a regression, whose pilot saw no noise, and otherwise 0. Under a
    # weighting of many equations from few blocks a memory can fit chance, which is then the likelier reason
    # for its gain. If they outnumber the blocks, no gain is believed.
    doubted_equations: Any


@stage(static=1)
def _simplest_adequate(model: Model, fits: tuple[Solution, ...]) -> Array:
    """The θ to estimate the weighting at: that of the first fit, unless a later one is clearly better.

    A memory that the data do not ask for may take any form, and would spoil the weighting. So would
    one that is too slow: the weighting would then favour it.
    """
    needed = _ROUGH_MARGIN * chi_square(model.dimension**2 + 1, EVIDENCE)
    theta, least = fits[-1].theta, jnp.array(np.inf)
    for fit in reversed(fits):
        cost = jnp.where(fit.slowness > 0, np.inf, fit.cost)
        theta, least = jnp.where(cost - least > needed, theta, fit.theta), jnp.fmin(least, cost)
    return theta


def _memory_in(model: Model, has_memory: Array, channels: Any) -> Array:
    """The directions in which the noise may move if M has columns only for the channels in `has_memory`.

    The columns are those in the data's coordinates.
    """
    identity = np.eye(model.dimension)
    rows = jnp.where(has_memory.all(), identity, channels[0].T * has_memory[None])
    return block_diag(np.eye(model.noise.parts[0].stop), jnp.kron(identity, rows))


@stage(static=1)
def _noisy_channels(model: Model, white: Solution, channels: Any) -> tuple[Array, Subspace, Array]:
    """Which channels show noise, and the subspace and the iterations of a fit with memory in those alone.

    Where V vanishes, nothing determines M. So for each direction with no detectable noise, one column of M
    is held at zero: that of the variable most aligned with it.
    """
    part, rows = leading_part(model), white.linear.equations[..., 0].size
    scale = lax.rsqrt(unit_diagonal(white.curvature))
    scale = jnp.outer(scale, scale)
    covariance = inverse(white.curvature * scale + RIDGE * np.eye(len(scale))) * scale
    values, vectors = axes_of(model, white.theta)
    # Memory in one channel makes the white fit a bad one, and its errors too small in the others.
    scores = significance(values, vectors, covariance[part, part] * jnp.maximum(1, white.cost / rows))
    silent = (scores < EVIDENCE) & (scores < scores.max())
    directions = channels[1]
    shares = (((vectors * silent[None]).T @ directions) ** 2).sum(axis=0) / (directions**2).sum(axis=0)
    has_memory = (shares[None] > shares[:, None]).sum(axis=1) >= silent.sum()
    subspace = Subspace(jnp.ones(model.noise.size, bool), _memory_in(model, has_memory, channels))
    return has_memory, subspace, MOST_ITERATIONS * ~has_memory.all()


def _better_memory(full: Solution, partial: Solution, has_memory: Array, inflation: Array) -> tuple[Any, ...]:
    """The better of `full` and `partial`, its channels with memory, and whether `full` remains a rival."""
    n, priors = len(has_memory), full.linear.priors[:, 0]
    lasting = (priors[n * n : 2 * n * n] ** 2).sum() + priors[-1] ** 2 > _LASTING
    held, doubted = holds_channels((partial.cost - full.cost) / inflation, n * (~has_memory).sum(), lasting)
    better = jax.tree.map(lambda own, other: jnp.where(held, own, other), partial, full)
    return better, has_memory | ~held, doubted & (full.slowness == 0)


@stage(static=1)
def _choose(
    model: Model,
    outlook: _Outlook,
    white: NewtonStep,
    fits: list[Solution],
    partial: tuple[Solution, Array] | None,
    residuals: Array,
    blocks: Blocks,
    channels: Any,
) -> NoiseChoice:
    """Choose the noise model from the fits of the candidates.

    `fits` begin with the white noise, whose cross-fitted step is `white`. `partial` is a fit with memory in
    some channels only, and the mask of those channels.
    """
    part, masks, full = leading_part(model), jnp.asarray(list(model.noise.nested.values())), fits[-1]
    white, residuals = lax.stop_gradient((white, residuals))
    covariance = sandwich(white, influence_of(white, residuals), blocks)[part, part]
    variance, precision = white.theta[part], inverse(covariance)
    # The weighting is not exact, so differences of the cost are χ² only after this rescaling.
    inflation = len(variance) / (precision * white.nominal[part, part]).sum()
    richest, doubted = jnp.eye(model.noise.size), jnp.array(False)  # the directions of the richest candidate
    if partial is not None:
        better, has_memory, doubted = _better_memory(full, *partial, inflation)
        fits, richest = [fits[0], better], _memory_in(model, has_memory, channels)
        masks = masks.at[-1, len(variance) :].set(jnp.tile(has_memory, model.dimension))
    thetas = jnp.stack([white.theta, *(each.theta for each in fits[1:])])
    crowding = outlook.doubted_equations / blocks.filled
    gains = -jnp.diff(jnp.stack([each.cost for each in fits])) / inflation / (1 + crowding)
    support = Support(
        gains=jnp.append(variance @ precision @ variance, jnp.where(crowding > 1, 0, gains)),
        sizes=jnp.diff(masks.sum(axis=1)),
        scores=jnp.stack([significance(*axes_of(model, theta), covariance) for theta in thetas]),
        too_slow=jnp.stack([each.slowness > 0 for each in fits]),
        expected=outlook.expects_white,
    )
    chosen, runner_up, is_strong, lowest = decide(support, outlook.allowed)

    thetas = jnp.stack([each.theta for each in (fits[0], *fits)])
    is_richest, is_negative = chosen == len(masks) - 1, lowest < NEGATIVE
    present = masks[chosen] | is_richest | (outlook.keeps_white & masks[1])
    theta = jnp.where(is_negative, made_positive(model, thetas[chosen]), thetas[chosen])
    moving = present & ~(is_negative & masks[1])
    subspace = Subspace(present, jnp.where(is_richest, richest, jnp.eye(len(present))) * moving[None])

    # Beside the richest model, the only rival is the one with memory in all channels.
    rival_theta = jnp.where(is_richest, full.theta, thetas[runner_up])
    exists = jnp.where(is_richest, doubted, (masks[runner_up] & ~present).any()) & ~is_negative
    rival = Rival(exists, is_strong | is_richest, runner_up, rival_theta[model.noise_part])
    return NoiseChoice(chosen, theta, subspace, ~masks[chosen], lowest, white.theta, rival, ~present.any())
