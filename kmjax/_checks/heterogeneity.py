"""Whether the trajectories follow different processes: each with its own centre, or its own mobility."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._checks.statistics import SIGNIFICANT, part_means, persistence, scatter_among
from kmjax._checks.subtraction import subtraction_of
from kmjax._data.stuck import find_stuck
from kmjax._data.tracks import Tracks
from kmjax._errors import shown
from kmjax._runtime.spelling import spelled

_PARTS = 16
_CONFINED = 0.45  # the most correlation of neighbouring parts. A random walk has about 0.75.
_LEAST_SHARE = 0.05  # the least share of the variance between the centres. The rate is too low by it.
_NEARLY_LINEAR = 0.9  # the share of the drift's variance that a straight line explains
# The least relative scatter of the mobilities. Strong noise in a state-dependent D2 can feign a little less.
_LEAST_SCATTER = 0.2


def trajectories_differ(context: FitContext) -> Finding | None:
    found = sorted(filter(None, [_centres(context), _mobilities(context)]), reverse=True)
    return Finding(found[0].effect, " ".join(each.message for each in found)) if found else None


def _centres(context: FitContext) -> Finding | None:
    """The finding that each trajectory stays near a centre of its own, or None.

    It is no fault if they stay apart because the process is slow, has several wells, or follows inputs.
    """
    tracks = context.excerpts.overview
    if context.never_relaxes or context.excerpts.stream is None:
        return None
    for column, name, values in context.unwrapped_columns(tracks):
        means = part_means(tracks, values, _PARTS)
        if len(means) < 2 or persistence(means - means.mean(axis=1, keepdims=True)) > _CONFINED:
            continue
        scatter = scatter_among(tracks, values)
        share = min(scatter.variance / np.nanvar(values), 1)
        if scatter.score < SIGNIFICANT or share < _LEAST_SHARE or _follows_inputs(context, column):
            continue
        if context.is_doubtful or _should_mix(context):
            message = (
                f"Each trajectory stays near a centre of its own: {share:.0%} of the variance of "
                f"{shown(name)} lies between them. {subtraction_of(context, 'mean')}"
            )
            return Finding(share, message)
    return None


def _follows_inputs(context: FitContext, column: int) -> bool:
    if not context.model.inputs:
        return False
    prediction = context.prediction(context.excerpts.close)
    return scatter_among(prediction.tracks, prediction.errors[:, column], 8).score < SIGNIFICANT - 2


def _should_mix(context: FitContext) -> bool:
    """Whether the fitted process has one well, and relaxes in it within a part of a trajectory.

    A lasting noise counts as relaxing too, since the fit may have taken the true motion for that noise.
    """
    if context.process is None or context.rates is None:
        return context.estimate.model.is_linear
    drift, design = context.process.drift(context.points), np.c_[np.ones(len(context.points)), context.points]
    rest = drift - design @ np.linalg.lstsq(design, drift)[0]
    is_linear = (rest.var(axis=0) < (1 - _NEARLY_LINEAR) * drift.var(axis=0)).all()
    relaxes = context.rates[0] * context.samples / context.trajectories > _PARTS
    return bool(is_linear and (relaxes or context.has_lasting_noise))


def _scatters(tracks: Tracks, squares: np.ndarray) -> bool:
    """Whether the mean of the `squares` differs among the trajectories, beyond chance and enough to matter.

    It is judged by their roots, which have lighter tails and half the scatter.
    """
    if not np.isfinite(squares).any():
        return False
    scatter = scatter_among(tracks, sizes := np.sqrt(squares))
    least = (_LEAST_SCATTER / 2 * np.nanmean(sizes)) ** 2
    return bool(scatter.score >= SIGNIFICANT and scatter.variance >= least)


def _mobilities(context: FitContext) -> Finding | None:
    prediction = context.prediction(tracks := context.excerpts.close)
    squares = (prediction.errors**2 / prediction.variances).mean(axis=1)
    if not _scatters(tracks, squares):
        return None
    is_stuck = np.any(find_stuck(tracks), axis=0)  # such samples would make their trajectories seem slow
    squares[is_stuck | np.roll(is_stuck, -1)] = np.nan
    if not _scatters(tracks, squares):
        return None
    spread = np.sqrt(
        max(scatter_among(tracks, squares).variance / np.nanmean(squares) ** 2, _LEAST_SCATTER**2)
    )
    message = (
        f"Some trajectories move faster than others: their mean squared steps scatter by {spread:.0%}, "
        "beyond chance. D2 is then an average over the steps of a mixed population. If they diffuse freely, "
        f"{spelled('kmjax.fit_populations', '`kmjax populations`')} tells the slow from the fast ones."
    )
    return Finding(spread**2 / (1 + spread**2), message)
