"""The choice among the models that are nested in the paper's noise: none, white and correlated.

The candidates are fitted under one weighting, each under the rule that the noise is the faster one. Their
`Support` is then all that `decide` looks at.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from kmjax._estimate.covariances import axes_of, leading_part, made_positive, significance
from kmjax._estimate.decision import EVIDENCE, NEGATIVE, Support, chi_square, decide, holds_channels
from kmjax._estimate.stages import Stages
from kmjax._gmm.algebra import RIDGE, inverse, unit_diagonal
from kmjax._gmm.blocks import Blocks
from kmjax._gmm.errors import NewtonStep, sandwich
from kmjax._gmm.minimum import MOST_ITERATIONS, Solution
from kmjax._gmm.problem import Freedom
from kmjax._gmm.weighting import Whitener
from kmjax._model.model import Model
from kmjax._stage import stage

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

__all__ = ["EVIDENCE", "NEGATIVE", "NoiseChoice", "choose_noise"]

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
    freedom: Freedom
    absent: Bool[Any, " noise"]  # the parameters that are exactly zero in the data's coordinates
    lowest: Any = None  # the lowest variance of the noise along any axis, in standard errors
    unconstrained: Any = None  # the θ that has that variance
    rival: Rival | None = None  # None where the data had no say
    noiseless: Any = False


def choose_noise(fit: Stages) -> tuple[NoiseChoice, list[Whitener], Array]:
    """The noise model, the weightings, and the residuals that those were estimated from."""
    model, options, allowed = fit.model, fit.plan.options, fit.plan.candidates
    frame, is_open = fit.plan.spec.frame, allowed.sum() > 1
    channels = (frame.leading(model.dimension) if model.inputs else frame).channels
    # The candidate without noise is judged from the white fit, and needs no solve of its own.
    _, as_white, as_correlated = (Freedom.along_axes(mask) for mask in model.noise.nested.values())
    with_memory = bool(allowed[-1])
    rough = fit.rough_weighting(fit.start.theta)
    widest = fit.solve(fit.start.theta, rough, as_correlated if with_memory else as_white)
    white = fit.solve(widest.theta, rough, as_white)
    fits, partial = [white, widest], None
    if by_channel := is_open and with_memory and model.dimension > 1:
        has_memory, freedom, iterations = _noisy_channels(model, white, channels)
        fits.insert(1, fit.solve(white.theta, rough, freedom, iterations=iterations))
    residuals = fit.residuals(_simplest_adequate(model, tuple(fits)))
    whiteners = fit.weightings(residuals)
    white = fit.solve(white.theta, whiteners[0], as_white)
    widest = fit.solve(widest.theta, whiteners[0], as_correlated) if with_memory else white
    if by_channel:
        partial = fit.solve(fits[1].theta, whiteners[0], freedom, iterations=iterations), has_memory
    candidates = _Candidates(white, fit.newton_step(white, whiteners), widest, partial)
    outlook = _Outlook(
        allowed,
        np.bool_(options.exposure_from_data),
        np.bool_(model.is_free and fit.equations.strata > 1),
        fit.plan.regression * fit.plan.kept.sum(),
    )
    choice = _choose(model, outlook, candidates, residuals, fit.plan.blocks, channels)
    return choice if is_open else choice._replace(rival=None), whiteners, residuals


class _Outlook(NamedTuple):
    """What the choice knows before it sees the candidates."""

    allowed: Any
    keeps_white: Any  # whether a white noise is fitted even where none is chosen and reported
    # Short free tracks all have errors of localisation, and say too little to prove it. To miss those would
    # cost D2 far more than to fit them needlessly.
    expects_white: Any
    # A weighting of many equations from few blocks lets a memory fit chance. Where the pilot saw no noise,
    # that is the likelier reason for its gain. This counts such equations, and if they outnumber the blocks,
    # no gain is believed.
    doubted_equations: Any


class _Candidates(NamedTuple):
    white: Solution
    cross_fitted: NewtonStep  # of the white fit
    correlated: Solution
    partial: tuple[Solution, Array] | None  # with memory in some channels only, and which those are


@stage(static=1)
def _simplest_adequate(model: Model, fits: tuple[Solution, ...]) -> Array:
    """The θ to estimate the weighting at: that of the first fit, unless a later one is plainly better.

    A memory that the data do not ask for may take any form, and would spoil the weighting. So would
    one that is too slow: the weighting would then favour it.
    """
    needed = _ROUGH_MARGIN * chi_square(model.dimension**2 + 1, EVIDENCE)
    theta, least = fits[-1].theta, jnp.array(np.inf)
    for fit in reversed(fits):
        cost = jnp.where(fit.linear.priors[-1, 0] > 0, np.inf, fit.cost)
        theta, least = jnp.where(cost - least > needed, theta, fit.theta), jnp.fmin(least, cost)
    return theta


def _memory_in(model: Model, has_memory: Array, channels: Any) -> Array:
    """The directions of a noise in which M has columns, in the data's coordinates, for these channels."""
    identity = np.eye(model.dimension)
    rows = jnp.where(has_memory.all(), identity, channels[0].T * has_memory[None])
    return block_diag(np.eye(model.noise.parts[0].stop), jnp.kron(identity, rows))


@stage(static=1)
def _noisy_channels(model: Model, white: Solution, channels: Any) -> tuple[Array, Freedom, Array]:
    """Which channels show noise, and the freedom and the iterations of a fit with memory in those alone.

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
    freedom = Freedom(jnp.ones(model.noise.size, bool), _memory_in(model, has_memory, channels))
    return has_memory, freedom, MOST_ITERATIONS * ~has_memory.all()


def _best_with_memory(
    n: int, candidates: _Candidates, inflation: Array
) -> tuple[Array, Array, Array, Array, Any]:
    """θ, cost, penalty and channels of the better fit with memory, and whether the other is a rival."""
    full = candidates.correlated
    fields = full.theta, full.cost, full.linear.priors[-1, 0], jnp.ones(n, bool)
    if candidates.partial is None:
        return *fields, False
    partial, has_memory = candidates.partial
    priors = full.linear.priors[:, 0]
    lasting = (priors[n * n : 2 * n * n] ** 2).sum() + priors[-1] ** 2 > _LASTING
    held, doubted = holds_channels((partial.cost - full.cost) / inflation, n * (~has_memory).sum(), lasting)
    others = partial.theta, partial.cost, partial.linear.priors[-1, 0], has_memory
    theta, cost, penalty, has_memory = (jnp.where(held, *both) for both in zip(others, fields, strict=True))
    return theta, cost, penalty, has_memory, doubted & (fields[2] == 0)


@stage(static=1)
def _choose(
    model: Model,
    outlook: _Outlook,
    candidates: _Candidates,
    residuals: Array,
    blocks: Blocks,
    channels: Any,
) -> NoiseChoice:
    n, part, white = model.dimension, leading_part(model), candidates.white
    refined, residuals = lax.stop_gradient((candidates.cross_fitted, residuals))
    variance, covariance = refined.theta[part], sandwich(refined, residuals, blocks).covariance[part, part]
    precision = inverse(covariance)
    # The weighting is not exact, so differences of the cost are χ² only after this rescaling.
    inflation = len(variance) / (precision * refined.nominal[part, part]).sum()
    coloured, cost, penalty, has_memory, doubted = _best_with_memory(n, candidates, inflation)
    as_white, as_coloured = (significance(*axes_of(model, t), covariance) for t in (refined.theta, coloured))
    crowding = outlook.doubted_equations / blocks.shrinkage.blocks
    support = Support(
        white_gain=variance @ precision @ variance,
        white_size=len(variance),
        white_scores=as_white,
        memory_gain=jnp.where(crowding > 1, 0, (white.cost - cost) / inflation / (1 + crowding)),
        memory_size=n * has_memory.sum(),
        memory_scores=as_coloured,
        too_slow=penalty > 0,
        expected=outlook.expects_white,
    )
    chosen, runner_up, is_strong, lowest = decide(support, outlook.allowed)

    masks = jnp.asarray(list(model.noise.nested.values()))
    thetas = jnp.stack([white.theta, white.theta, coloured])
    is_richest, is_negative = chosen == len(masks) - 1, lowest < NEGATIVE
    present = masks[chosen] | (outlook.keeps_white & masks[1])
    theta = jnp.where(is_negative, made_positive(model, thetas[chosen]), thetas[chosen])
    has_memory = has_memory | ~is_richest
    directions = _memory_in(model, has_memory, channels) * (present & ~(is_negative & masks[1]))[None]
    absent = ~masks[chosen] | jnp.concatenate([jnp.zeros(len(variance), bool), jnp.tile(~has_memory, n)])

    # Beside the richest model, the only rival is the one with memory in all channels.
    rival_theta = jnp.where(is_richest, candidates.correlated.theta, thetas[runner_up])
    exists = jnp.where(is_richest, doubted, (masks[runner_up] & ~present).any()) & ~is_negative
    rival = Rival(exists, is_strong | is_richest, runner_up, rival_theta[model.noise_part])
    return NoiseChoice(
        chosen, theta, Freedom(present, directions), absent, lowest, refined.theta, rival, ~present.any()
    )
