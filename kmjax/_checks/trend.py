"""Whether the process relaxes toward a centre that moves steadily."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._checks.statistics import SIGNIFICANT, block_sums, normal_score, part_means, persistence
from kmjax._checks.subtraction import subtraction_of
from kmjax._errors import shown

_PARTS = 64
_CONFINED = 0.6  # the most correlation of neighbouring parts about the line. A random walk has about 0.87.
_LEAST_SHARE = 0.02  # the least share of the variance in the trend. The rate is too low by that share.


def may_have_trend(batch: BatchContext) -> np.ndarray:
    """Whether a line through each member's `data_points` nearly passes the tests for a trend."""
    points = batch.data_points.mT
    variance, _, score = _lines(points.reshape(*points.shape[:2], 1, _PARTS, -1).mean(axis=-1))
    return ((score > SIGNIFICANT - 1) & (variance > _LEAST_SHARE / 2 * points.var(axis=-1))).any(axis=1)


def _lines(means: np.ndarray) -> tuple[Any, Any, Any]:
    """The variance of straight lines, the correlation of their residuals, and their normal score.

    One line is fitted to each trajectory of the `means` (..., trajectories, parts).
    """
    ramp, count, both = np.arange(_PARTS) - (_PARTS - 1) / 2, means.shape[-2], (-2, -1)
    lines = (means @ ramp / (ramp @ ramp))[..., None] * ramp
    rest = means - means.mean(axis=-1, keepdims=True) - lines
    memory = np.clip(persistence(rest), 0, 0.99)
    independent = (_PARTS - 2) * (1 - memory) / (1 + memory)  # parts of one trajectory
    with np.errstate(all="ignore"):
        ratio = independent * lines.var(axis=both) / rest.var(axis=both)
        return lines.var(axis=both), memory, normal_score(ratio, count, count * independent)


def trend(context: FitContext) -> Finding | None:
    # Several trajectories may all be on their way from one start, and the model then explains them.
    is_doubtful = context.is_doubtful or context.has_lasting_noise
    if context.never_relaxes or (context.trajectories > 1 and not is_doubtful):
        return None
    tracks = context.excerpts.overview
    for column, name, values in context.unwrapped_columns(tracks):
        if not len(means := part_means(tracks, values, _PARTS)):
            continue
        variance, memory, score = _lines(means)
        if memory > _CONFINED or not score > SIGNIFICANT or _follows_inputs(context, column):
            continue
        within = np.nanmean((values - tracks.means(values[:, None])[tracks.labels, 0]) ** 2)
        if (share := min(variance / within, 1)) > _LEAST_SHARE:
            message = (
                f"The variable {shown(name)} has a steady trend, which holds {share:.0%} of its variance and "
                f"makes its relaxation seem slower. {subtraction_of(context, 'trend')}"
            )
            return Finding(share, message)
    return None


def _follows_inputs(context: FitContext, column: int) -> bool:
    """Whether inputs move the variable, so that its prediction errors have no trend."""
    if not context.model.inputs:
        return False
    prediction = context.prediction(tracks := context.excerpts.close)
    errors, times = prediction.errors[:, column], tracks.numbers + 0.0
    known = np.isfinite(errors)
    terms = (errors[known] - errors[known].mean()) * (times[known] - times[known].mean())
    sums = block_sums(terms, _PARTS)
    return bool(abs(sums.sum()) < (SIGNIFICANT - 2) * np.sqrt(_PARTS) * sums.std())
