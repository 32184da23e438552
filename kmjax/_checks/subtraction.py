"""How to ask for a subtraction, and whether one took much of the process with it."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._runtime.spelling import keyword

_TOLERATED = 1.5  # the largest bias that is let pass, in standard errors


def subtraction_of(context: FitContext, kind: str) -> str:
    """The advice to subtract the "mean" or the "trend", unless it is refused or undoes another remedy."""
    if context.excerpts.recording.periods or context.cleaning.subtract not in (None, "mean"):
        return f"Subtract the {kind} of each trajectory yourself, before the fit."
    return f"Remove it from each trajectory with {keyword('subtract', kind)}."


def too_short_to_subtract(context: FitContext) -> str | None:
    """The warning that a subtraction biases the rate or D2 (Nickell's bias), or None.

    Each term that is fitted to a trajectory takes one Fourier mode out of it. For a process of rate λ, a mode
    of angular frequency ω holds 2λ / (λ² + ω²) of the variance, and ω² / (λ² + ω²) of the squared steps, each
    over the number of samples.
    """
    if context.process is None or not len(context.subtracted):
        return None
    terms, samples, squares = context.trajectories, context.samples, (2 * np.pi * context.subtracted) ** 2
    if context.rates is None:  # a free trajectory loses nothing with its mean, and its drift with its trend
        rate, lost = 0.0, np.count_nonzero(squares) + (context.cleaning.subtract == "trend")
    else:
        rate = context.rates[0]
        lost = (squares / (rate**2 + squares)).sum()
    too_fast = terms / samples * (2 * rate / (rate**2 + squares)).sum() if rate else 0
    too_weak = terms / samples * lost
    if too_fast * np.sqrt(rate * samples / 2) > _TOLERATED:
        effect = f"Roughly {min(too_fast, 1):.0%} of the fitted rate of relaxation comes from that"
    elif too_weak * np.sqrt(samples / 2) > _TOLERATED:
        effect = f"D2 comes out too low by {min(too_weak, 1):.0%} or more"
    else:
        return None
    return (
        "The trajectories are so short that what was subtracted from each holds a part of its own motion. "
        f"{effect}. Record longer trajectories, or subtract values that are known apart from them."
    )
