"""The rules by which the noise model is chosen. They look at a few numbers, and at no data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

EVIDENCE = 2.9  # the normal quantile that a richer noise model must pass: one false choice in 500
_DOUBT = 1.645  # the one that makes it a rival: the 5 % level
_STRONG = 2.5  # the one that makes it a strong rival: the 0.6 % level
NEGATIVE = -4.0  # a variance this many standard errors below zero is no accident
_AKAIKE = 2  # his price of a parameter, in χ²


class Support(NamedTuple):
    """What white noise gains over none, and correlated noise over white.

    A gain is in χ², and a size counts the further parameters. Scores are the eigenvalues of V in
    standard errors.
    """

    white_gain: Any
    white_size: Any
    white_scores: Float[Any, " N"]
    memory_gain: Any
    memory_size: Any
    memory_scores: Float[Any, " N"]
    too_slow: Any  # whether the correlated noise would be slower than it is allowed to be
    expected: Any = False  # whether a white noise is taken without evidence, if only its variance is positive


def chi_square(degrees: Any, quantile: float) -> Any:
    """The χ² that matches a normal quantile, by the cube-root approximation of Wilson and Hilferty."""
    return degrees * (1 - 2 / (9 * degrees) + quantile * (2 / (9 * degrees)) ** 0.5) ** 3


def holds_channels(loss: Any, fewer: Any, lasting: Any) -> tuple[Array, Array]:
    """Whether to hold the memory of the silent channels at zero, and whether freeing it remains a rival.

    Holding `fewer` parameters costs `loss`, in χ². Memory that is wrongly freed and outlasts the lags ruins
    the fit, so for one that is `lasting` the evidence must be twice as strong as usual.
    """
    usual = chi_square(fewer + 1, _DOUBT)
    held = (fewer > 0) & (loss < jnp.where(lasting, 2 * chi_square(fewer + 1, EVIDENCE), usual))
    return held, held & (loss > usual)


def decide(support: Support, allowed: Bool[Any, " candidates"]) -> tuple[Array, Array, Array, Array]:
    """The chosen candidate, the runner-up, whether that is strong, and the chosen one's lowest score.

    The candidates are none, white and correlated, in this order. The runner-up is the chosen one itself if no
    richer one is better at the 5 % level.
    """
    white_gain, scores = support.white_gain, support.white_scores
    # M is not determined without noise, so chance has one more degree of freedom than the parameters count.
    needed = chi_square(support.memory_size + 1, EVIDENCE)
    # A noise that is held back only by the rule on its speed may be a part of the process. It is no rival,
    # and is chosen only on twice the usual evidence.
    plausible = (support.memory_scores.max() > 0) & (~support.too_slow | (support.memory_gain > 2 * needed))
    memory_gain = jnp.where(plausible & allowed[-1], support.memory_gain, 0)
    gains = jnp.stack([0.0, white_gain, white_gain + memory_gain])
    sizes = jnp.stack([0, support.white_size, support.white_size + support.memory_size])
    favoured = jnp.argmax(gains - _AKAIKE * sizes)

    has_noise = (white_gain > chi_square(support.white_size, EVIDENCE)) & (scores.max() > EVIDENCE)
    has_noise = has_noise | (support.expected & (scores.sum() > 0))
    # If only both steps together are significant, Akaike's criterion says which of them to take.
    has_either = (gains[-1] > chi_square(sizes[-1] + 1, EVIDENCE)) & (scores.min() > -EVIDENCE)
    supported = jnp.stack([True, has_noise, memory_gain > needed])
    chosen = jnp.where(
        supported[1:].any(), len(gains) - 1 - jnp.argmax(supported[::-1]), favoured * has_either
    )
    chosen = jnp.where(allowed.sum() > 1, chosen, jnp.argmax(allowed))

    extra = jnp.maximum(sizes[favoured] - sizes[chosen], 1)
    is_better, is_strong = (gains[favoured] - gains[chosen] > chi_square(extra, z) for z in (_DOUBT, _STRONG))
    lowest = jnp.stack([scores.min(), scores.min(), jnp.maximum(scores.min(), support.memory_scores.min())])
    return chosen, jnp.where(is_better & (favoured > chosen), favoured, chosen), is_strong, lowest[chosen]
