"""The rules by which the noise model is chosen. They look at a few numbers, and at no data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

EVIDENCE = 2.9  # the normal quantile that a richer noise model must pass: one false choice in 500
_DOUBT = 1.645  # the quantile that makes a richer model a rival: the 5 % level
_STRONG = 2.5  # the quantile that makes a richer model a strong rival: the 0.6 % level
_AKAIKE = 2  # the price of a parameter in Akaike's criterion, in χ²


class Support(NamedTuple):
    """What each candidate but the first gains over the one before it.

    The candidates are ever richer noises. The first is no noise, the second is white, and all others have
    a memory.
    """

    gains: Float[Any, " steps"]  # the fall of the cost, in χ²
    sizes: Int[Any, " steps"]  # the number of further parameters
    scores: Float[Any, "steps N"]  # the eigenvalues of the noise's covariance, in standard errors
    too_slow: Bool[Any, " steps"]  # whether the noise would be slower than it is allowed to be
    expected: Any = False  # whether a white noise is taken without evidence, if only its variance is positive


def chi_square(degrees: Any, quantile: float) -> Any:
    """The χ² that matches a normal quantile, by the cube-root approximation of Wilson and Hilferty."""
    return degrees * (1 - 2 / (9 * degrees) + quantile * (2 / (9 * degrees)) ** 0.5) ** 3


def holds_channels(loss: Any, fewer: Any, lasting: Any) -> tuple[Array, Array]:
    """Whether to hold M at zero in the channels without noise, and whether freeing it remains a rival.

    Holding `fewer` parameters costs `loss`, in χ². Memory that is wrongly freed and outlasts the lags ruins
    the fit, so for one that is `lasting` the evidence must be twice as strong as usual.
    """
    usual = chi_square(fewer + 1, _DOUBT)
    held = (fewer > 0) & (loss < jnp.where(lasting, 2 * chi_square(fewer + 1, EVIDENCE), usual))
    return held, held & (loss > usual)


def decide(support: Support, allowed: Bool[Any, " candidates"]) -> tuple[Array, Array, Array, Array]:
    """The chosen candidate, the runner-up, whether that is strong, and the chosen one's lowest score.

    The runner-up is the chosen one itself if no richer one is better at the 5 % level.
    """
    (white_gain, memory_gains), scores = jnp.split(support.gains, [1]), support.scores[0]
    # A memory is not determined without noise, so chance has one more degree of freedom than it has terms.
    needed = chi_square(support.sizes[1:] + 1, EVIDENCE)
    # A noise that is held back only by the rule on its speed may be a part of the process. It is no rival,
    # and is chosen only on twice the usual evidence.
    plausible = (support.scores[1:].max(axis=1) > 0) & (~support.too_slow[1:] | (memory_gains > 2 * needed))
    memory_gains = jnp.where(plausible & allowed[2:], memory_gains, 0)
    gains = jnp.cumsum(jnp.concatenate([jnp.zeros(1), white_gain, memory_gains]))
    sizes = jnp.cumsum(jnp.pad(support.sizes, (1, 0)))
    favoured = jnp.argmax(gains - _AKAIKE * sizes)

    has_noise = (gains[1] > chi_square(sizes[1], EVIDENCE)) & (scores.max() > EVIDENCE)
    has_noise = has_noise | (support.expected & (scores.sum() > 0))
    # If only all steps together are significant, Akaike's criterion says which of them to take.
    has_either = (gains[-1] > chi_square(sizes[-1] + 1, EVIDENCE)) & (scores.min() > -EVIDENCE)
    supported = jnp.append(has_noise, memory_gains > needed)
    chosen = jnp.where(supported.any(), len(supported) - jnp.argmax(supported[::-1]), favoured * has_either)
    chosen = jnp.where(allowed.sum() > 1, chosen, jnp.argmax(allowed))

    extra = jnp.maximum(sizes[favoured] - sizes[chosen], 1)
    is_better, is_strong = (gains[favoured] - gains[chosen] > chi_square(extra, z) for z in (_DOUBT, _STRONG))
    lowest = jnp.maximum(scores.min(), support.scores[jnp.maximum(chosen - 1, 0)].min())
    return chosen, jnp.where(is_better & (favoured > chosen), favoured, chosen), is_strong, lowest
