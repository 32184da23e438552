"""Whether the samples follow an angle that goes round."""

from typing import Any

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

# The fastest turn that can be followed, in radians per sample. At a third of a period the second harmonic
# looks like the first, and at half a period the direction is lost.
_MOST_TURN = 2.05
# The largest standard deviation of the speed, in radians per sample. Only a steady rotation can be followed
# beyond it.
_MOST_SPREAD = 0.7


def is_turning_too_fast(context: FitContext) -> Any:
    return ((context.turning.spread > _MOST_SPREAD) | (context.turning.speeds > _MOST_TURN)).any(axis=-1)


def turns_too_fast(context: FitContext) -> Finding | None:
    if not is_turning_too_fast(context):
        return None
    harm = "Its harmonics then pass for one another, and its direction is in doubt."
    if context.turning.spread.max() > _MOST_SPREAD:
        harm = "Its speed varies too much for the fit to follow."
    return Finding(1.0, too_fast(context, harm))


def too_fast(context: FitContext, harm: str) -> str:
    remedy = f"Lower {keyword('every')}" if context.cleaning.every > 1 else "Sample faster"
    return f"{turning_text(context)}. {harm} {remedy}."


def turning_text(context: FitContext) -> str:
    turns = context.turning.speeds
    name = (*context.names[-context.model.dimension :], *context.model.inputs)[turns.argmax()]
    return f"The angle {shown(name)} turns by {turns.max() / (2 * np.pi):.0%} of its period in each step"
