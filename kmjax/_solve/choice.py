"""The choice of the noise model: none, white, or correlated in some or all of the channels."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import Equations
from kmjax._solve.algebra import RIDGE, inverse, unit_diagonal
from kmjax._solve.errors import Rival, Step, sandwich
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import CORRELATED, STEPS, WHITE, Design, noise_level
from kmjax._solve.variance import axes_of, made_positive, significance
from kmjax._stage import stage

AUTO = -1
_EVIDENCE = 2.9  # the normal quantile that a richer noise model must pass: one false choice in 500
_DOUBT = 1.645  # the one that makes it a rival: the 5 % level
_LASTING = 0.01  # the χ² of the prior on decay when a hundredth of the noise is left at the largest lag
NEGATIVE = -4.0  # a variance this many standard errors below zero is no accident


class Choice(NamedTuple):
    model: Any
    theta: Array
    frozen: Any  # V, where it had to be made positive
    remembered: Any  # see Task
    lowest: Any  # the lowest variance of the noise along any axis, in standard errors
    rival: Rival | None = None  # None where the data had no say


def _threshold(degrees: Any, quantile: float = _EVIDENCE) -> Any:
    """The χ² quantile, by the cube-root approximation of Wilson and Hilferty."""
    return degrees * (1 - 2 / (9 * degrees) + quantile * (2 / (9 * degrees)) ** 0.5) ** 3


@stage(static=1)
def plainer(equations: Equations, fits: tuple[Solution, ...]) -> Array:
    """The θ to estimate the weighting at: the first fit's, unless a later one is plainly better.

    A noise with memory that the data do not ask for may take any form, and would spoil the weighting.
    """
    needed = 5 * _threshold(equations.layout.dimension**2 + 1)
    theta, least = fits[-1].theta, fits[-1].cost
    for fit in reversed(fits[:-1]):
        theta, least = jnp.where(fit.cost - least > needed, theta, fit.theta), jnp.fmin(least, fit.cost)
    return theta


@stage(static=1)
def noisy_channels(equations: Equations, white: Solution, design: Design) -> tuple[Array, Array]:
    """The `remembered` and the steps of a fit in which the channels that show no noise have no memory.

    Where V vanishes M is open, and may turn a part of the process into slow noise. A white fit cannot.
    """
    part, rows = slice(equations.noise_start, equations.step_start), white.linear.equations[..., 0].size
    scale = lax.rsqrt(unit_diagonal(white.curvature))
    scale = scale * scale[:, None]
    covariance = inverse(white.curvature * scale + RIDGE * np.eye(len(scale))) * scale
    values, vectors = axes_of(equations, white.theta)
    # Memory in one channel makes the white fit a bad one, which blurs the others.
    scores = significance(values, vectors, covariance[part, part] * jnp.maximum(1, white.cost / rows))
    silent = (scores < _EVIDENCE) & (scores < scores.max())
    # As many channels forget as there are silent axes: those that lie most within them.
    directions = design.channels[1]
    shares = (((vectors * silent).T @ directions) ** 2).sum(axis=0) / (directions**2).sum(axis=0)
    remembered = (shares > shares[:, None]).sum(axis=1) >= silent.sum()
    return remembered, STEPS * ~remembered.all()


def _with_memory(
    n: int, correlated: Solution, narrow: tuple[Solution, Array] | None, inflation: Array
) -> tuple[Array, Array, Array, Any]:
    """θ, cost and `remembered` of the one of the two fits to go on with, and whether the other is a rival."""
    if narrow is None:
        return correlated.theta, correlated.cost, jnp.ones(n, bool), False
    fit, remembered = narrow
    loss, fewer = (fit.cost - correlated.cost) / inflation, n * (~remembered).sum() + 1
    # Wrongly freed memory that outlasts the lags ruins the fit. Wrongly held, it becomes the rival.
    lasting = (correlated.linear.priors[n * n :, 0] ** 2).sum() > _LASTING
    usual = _threshold(fewer, _DOUBT)
    suffices = (fewer > 1) & (loss < jnp.where(lasting, 2 * _threshold(fewer), usual))
    theta = jnp.where(suffices, fit.theta, correlated.theta)
    cost = jnp.where(suffices, fit.cost, correlated.cost)
    return theta, cost, remembered | ~suffices, suffices & (loss > usual)


@stage(static=1)
def choose(
    equations: Equations,
    wanted: Any,
    white: Solution,
    refined: Step,
    residuals: Array,
    correlated: Solution,
    narrow: tuple[Solution, Array] | None,
    design: Design,
) -> Choice:
    """`refined` is the cross-fit of `white`, and `wanted` a noise model or AUTO.

    `narrow` is the fit that `noisy_channels` asks for, with its `remembered`.
    """
    n, part = equations.layout.dimension, slice(equations.noise_start, equations.step_start)
    refined, residuals = lax.stop_gradient((refined, residuals))
    variance, covariance = refined.theta[part], sandwich(refined, residuals, design).covariance[part, part]
    precision = inverse(covariance)
    # The weighting is not exact, so differences of the cost are χ² only after this rescaling.
    inflation = len(variance) / (precision * refined.nominal[part, part]).sum()
    coloured, cost, remembered, doubted = _with_memory(n, correlated, narrow, inflation)
    as_white, as_coloured = (
        significance(*axes_of(equations, theta), covariance) for theta in (refined.theta, coloured)
    )

    # What white noise gains over none, and correlated noise over white, in χ².
    noise_gain = jnp.where(as_white.max() > 0, variance @ precision @ variance, 0)
    memory_gain = jnp.where(as_coloured.max() > 0, (white.cost - cost) / inflation, 0)
    gains = jnp.stack([0.0, noise_gain, noise_gain + memory_gain])
    sizes = jnp.stack([0, len(variance), len(variance) + n * remembered.sum()])
    favoured = jnp.argmax(gains - 2 * sizes)  # by the criterion of Akaike
    has_noise = (noise_gain > _threshold(len(variance))) & (as_white.max() > _EVIDENCE)
    has_memory = memory_gain > _threshold(n * remembered.sum() + 1)
    has_either = (gains[-1] > _threshold(sizes[-1] + 1)) & (as_white.min() > -_EVIDENCE)
    model = jnp.where(has_memory, CORRELATED, jnp.where(has_noise, WHITE, favoured * has_either))
    model = jnp.where(wanted == AUTO, model, wanted)

    remembers = model == CORRELATED
    lowest = jnp.where(remembers, jnp.maximum(as_coloured.min(), as_white.min()), as_white.min())
    theta = jnp.where(remembers, coloured, white.theta)
    frozen = (noise_level(equations) == WHITE) & (lowest < NEGATIVE)
    theta = jnp.where(frozen, made_positive(equations, theta), theta)

    more = jnp.maximum(sizes[favoured] - sizes[model], 1)
    better = (favoured > model) & (gains[favoured] - gains[model] > _threshold(more, _DOUBT))
    other = jnp.where(remembers, CORRELATED * doubted, favoured * better) * (lowest >= NEGATIVE)
    noise = jnp.where(remembers, correlated.theta, jnp.where(other == CORRELATED, coloured, white.theta))
    rival = Rival(other, noise[equations.noise_start :])
    return Choice(model, theta, frozen, remembered | ~remembers, lowest, rival)
