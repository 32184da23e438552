"""Whether a series with inputs, inertia or uneven stamps is smoother than any noise could make it."""

from typing import Any

from kmjax._checks.context import FitContext
from kmjax._estimator.estimate import NEGATIVE


def has_negative_noise(context: FitContext) -> Any:
    return context.estimate.lowest_variance < NEGATIVE


def negative_noise(context: FitContext) -> str | None:
    if not has_negative_noise(context):
        return None
    remedy = context.estimate.series.if_too_smooth
    return f"The data are smoother than the model allows, so the diffusion comes out too low. {remedy}"
