"""Whether the fitted diffusion is positive where the data lie."""

from typing import Any

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._runtime.spelling import keyword

_NOISE_REACH = 2  # standard deviations


def is_not_positive(context: FitContext) -> Any:
    return context.process is not None and _negative_share(context) > 0.01


def _negative_share(context: FitContext) -> Any:
    """The share of the points at which some pivot of Gauss's elimination of D2 is negative.

    Noise carries samples past a boundary at which D2 vanishes, so each is first moved back toward the centre.
    """
    points, n = context.points.copy(), context.model.dimension
    reach = _NOISE_REACH * np.sqrt(abs(np.diagonal(context.noise_variance, 0, -2, -1)))[..., None, :]
    reach[..., [axis for axis in context.estimate.standardised.angles if axis < n]] = 0
    points[..., :n] -= np.clip((points - points.mean(axis=-2, keepdims=True))[..., :n] / 2, -reach, reach)
    matrices, negative = context.process.diffusion(points), np.zeros(points.shape[:-1], bool)
    with np.errstate(all="ignore"):
        while matrices.shape[-1]:
            pivot = matrices[..., :1, :1]
            negative |= pivot[..., 0, 0] < 0
            matrices = matrices[..., 1:, 1:] - matrices[..., 1:, :1] * matrices[..., :1, 1:] / pivot
    return negative.mean(axis=-1)


def not_positive(context: FitContext) -> str | None:
    if not is_not_positive(context):
        return None
    share = _negative_share(context)
    change = "its formula" if context.has_own_equations else keyword("diffusion_degree")
    return (
        f"The fitted diffusion is not positive at {share:.0%} of the data. Change "
        f"{change}, use {keyword('hold')} for needless terms, or record for longer."
    )
