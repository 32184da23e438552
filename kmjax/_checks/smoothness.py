"""Whether the data are smoother than a diffusion can be."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._checks.inertia import cause_of_smoothness
from kmjax._estimator.estimate import NEGATIVE

_FEWEST_STEPS = 100
# The least unexplained correlation of successive errors. The fitted drift accounts for it only so well.
_LEAST_EXCESS = 0.08
_CHANCE = 5  # the standard errors by which the correlation must exceed that


def may_be_too_smooth(batch: BatchContext) -> Any:
    is_negative = ~(batch.estimate.lowest_variance > NEGATIVE)
    if batch.motion_kind.order > 1:  # see `_likeness`
        return is_negative
    if batch.model.inputs:  # the steps that they cause could hide the likeness of the errors
        return True
    steps, known = batch.steps.values, batch.steps.known[:, :1]
    cross = (
        steps[..., 1:]
        @ steps[..., :-1].mT
        / np.count_nonzero(known[..., 1:] & known[..., :-1], -1, keepdims=True)
    )
    square = steps @ steps.mT / np.count_nonzero(known, -1, keepdims=True)
    alike = np.linalg.eigvals(np.linalg.pinv(square) @ (cross + cross.mT) / 2).real.max(axis=-1)
    # The drift that pulls a variable back makes its steps less alike than its prediction errors.
    return (alike + (0 if batch.rates is None else batch.rates[1] / 2) > _LEAST_EXCESS) | is_negative


def too_smooth(context: FitContext) -> Finding | None:
    """The finding that successive prediction errors are alike, or the noise's variance negative, or None.

    Under a diffusion with any noise, successive prediction errors are not positively correlated.
    """
    is_negative = not context.estimate.lowest_variance > NEGATIVE
    excess, smoothest = _likeness(context) if context.has_recording else (0.0, None)
    if not is_negative and not excess:
        return None
    sign = "the noise would need a negative variance"
    if excess:
        sign = f"successive prediction errors have a correlation of {excess:.2f} that the model lacks"
    cause = context.motion_kind.if_too_smooth()
    if smoothest is not None and context.steps_follow_state:
        cause = cause_of_smoothness(context, context.excerpts.close.samples @ smoothest)
    if context.estimate.fuller_method:
        cause += f" That takes {context.estimate.fuller_method}."
    # Two steps with the correlation c spread 1 + c times as far as independent ones.
    size = f", by {excess / (1 + excess):.0%} or more at the shortest lag" * bool(excess)
    message = f"The data are smoother than the model allows, so D2 comes out too low{size}: {sign}. {cause}"
    return Finding(excess, message)


def _likeness(context: FitContext) -> tuple[float, np.ndarray | None]:
    """The correlation that the model does not explain, or 0, and the direction in which it is largest."""
    prediction = context.prediction(context.excerpts.close)
    if prediction.order > 1:  # second differences overlap, so they are alike under any model
        return 0.0, None
    errors = prediction.scaled.T
    whole = np.isfinite((errors[:, :-1] + errors[:, 1:]).sum(axis=0))
    one, two = np.compress(whole, errors[:, :-1], axis=1), np.compress(whole, errors[:, 1:], axis=1)
    if (count := one.shape[1]) <= _FEWEST_STEPS:
        return 0.0, np.eye(len(errors))[0]
    mean, sizes = one.mean(axis=1), np.sqrt(np.vecdot(one, one) / count) + np.finfo(float).tiny ** 0.5
    cross, square = (one @ each.T / count - np.outer(mean, mean) for each in (two, one))
    cross, units = (cross + cross.T) / 2, np.outer(sizes, sizes)
    needed = _LEAST_EXCESS + _CHANCE / np.sqrt(count)

    def largest(covariance: np.ndarray) -> tuple[float, np.ndarray]:
        values, directions = np.linalg.eig(np.linalg.lstsq(square / units, covariance / units)[0])
        return float(values.real.max()), directions[:, values.real.argmax()].real / sizes

    value, direction = largest(cross)
    if value > needed:
        value, direction = largest(cross - prediction.likeness(square))
    return min(value, 1) * (value > needed), direction
