"""Whether the series changes its character along the way."""

from typing import Any

import numpy as np

from kmjax._checks.context import FitContext, centred_moments
from kmjax._checks.finding import Suspect
from kmjax._checks.hopping import hopping
from kmjax._runtime.spelling import keyword

_MOST_BETWEEN, _MOST_RATIO = 0.4, 4  # the limits on the two results of `_eighths`
_BRIEF = 40  # a series of fewer relaxation times is brief


def may_not_be_stationary(context: FitContext) -> Any:
    between, ratio = _eighths(context)
    return (between > _MOST_BETWEEN) | (ratio > _MOST_RATIO) | _parameters_change(context)


def not_stationary(context: FitContext) -> str | None:
    (between, ratio), remedy = _eighths(context), "Fit shorter parts on their own."
    if context.may_be_free:
        remedy = f"If it is a random walk, use {keyword('drift_degree', 0)}."
    # An eighth of a brief series lasts only a few relaxation times, so its mean strays by chance.
    is_brief = context.rates is not None and context.estimate.series.duration * context.rates[0] < _BRIEF
    if between > _MOST_BETWEEN and hopping(context):
        return None
    if between > _MOST_BETWEEN and (context.is_too_short or not is_brief):
        return f"The series wanders: {between:.0%} of its variance lies between its eighths. {remedy}"
    if ratio > _MOST_RATIO:
        return f"One eighth has {ratio:.2g} times the variance of the others. {remedy}"
    if _parameters_change(context) and not context.is_too_short:
        return f"The parameters change along the series by more than chance allows. {remedy}"
    return None


def _eighths(context: FitContext) -> tuple[Any, Any]:
    """The share of the variance that lies between the eighths, and their largest variance over the median."""
    if context.trajectories > 1 or context.never_relaxes or not context.stays_in_place:
        return 0.0, 0.0
    if context.has_own_equations:  # it may explain slow changes, and its parameters are tested
        return 0.0, 0.0
    counts, moments = context.estimate.blocks.counts, context.estimate.blocks.moments
    total = counts.sum(axis=-1, keepdims=True)
    eighth = (8 * (np.cumsum(counts, axis=-1) - counts / 2) // total).clip(0, 7)
    parts = (eighth[..., None, :] == np.arange(8)[:, None]) @ moments.reshape(*counts.shape, -1)
    sizes, parts = parts[..., 0], parts.reshape(*parts.shape[:-1], *moments.shape[-2:])
    within = centred_moments(parts / np.maximum(parts[..., :1, :1], 1))
    relative = np.linalg.solve(context.covariance[..., None, :, :], within)
    mean = (relative * (sizes / total)[..., None, None]).sum(axis=-3)
    variances = np.trace(relative, axis1=-2, axis2=-1)
    usual = np.median(variances, axis=-1)
    ratio = variances.max(axis=-1) / np.where((usual > 0) & (total[..., 0] > 4000), usual, np.inf)
    return 1 - np.linalg.eigvals(mean).real.min(axis=-1), ratio


def changing_parameters(context: FitContext) -> list[Suspect]:
    """The evidence that the parameters change along the series.

    A Brownian bridge has the variance ¼ at its middle, so four times its largest square is about a χ².
    """
    statistic = 4 * float(_farthest(context)[0]) * bool(_parameters_change(context))
    return [
        Suspect("a change in time", statistic, "the parameters change along the series: fit shorter parts")
    ]


def _parameters_change(context: FitContext) -> Any:
    farthest, count = _farthest(context)
    return farthest > np.log(2 * count / 1e-3) / 2


def _farthest(context: FitContext) -> tuple[Any, Any]:
    """The largest square of any parameter's running sum of influences, and the number of parameters.

    If the parameters are constant, each such sum is a Brownian bridge.
    """
    blocks = context.estimate.blocks
    variance = np.diagonal(context.estimate.standardised.covariance, 0, -2, -1)
    running, elapsed = np.cumsum(blocks.influence, axis=-2), np.cumsum(blocks.counts, axis=-1)[..., None]
    bridge = running - running[..., -1:, :] * elapsed / elapsed[..., -1:, :]
    farthest = ((bridge**2).max(axis=-2) / np.where(variance > 0, variance, np.inf)).max(axis=-1)
    return farthest, np.maximum((variance > 0).sum(axis=-1), 1)
