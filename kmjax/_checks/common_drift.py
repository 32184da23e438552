"""Whether the trajectories move together in time, as on a drifting stage."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding, percent
from kmjax._checks.prediction import Prediction
from kmjax._checks.statistics import SIGNIFICANT, score_of_products
from kmjax._data.common_motion import CommonMotion
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

_WINDOWS = 4 ** np.arange(6)  # the lengths, in rows, over which the prediction errors are summed
_FEWEST_WINDOWS = 4  # the fewest windows that a typical trajectory must hold
_LEAST_SHARE = 0.02  # the least share of the variance over a window that must be common


def common_drift(context: FitContext) -> Finding | None:
    views = context.excerpts.near_and_far
    found = [
        each for tracks in views for each in _shared(context.prediction(tracks)) if each[0] > SIGNIFICANT
    ]
    if not found or max(share for _, share, *_ in found) < _LEAST_SHARE:
        return None
    _, share, window, column = max(found, key=lambda each: each[1])
    in_steps = max([own for _, own, length, at in found if length == 1 and at == column], default=0)
    tracks, cleaning = context.excerpts.close if context.excerpts.is_whole else views[-1], context.cleaning
    remedy = "Subtract the path of a fixed marker, or give it as an input"
    is_open = not (
        context.model.inputs or context.excerpts.recording.periods or cleaning.subtract == "common"
    )
    if is_open and (tracks.stride > 1 or CommonMotion(tracks, tracks.times).is_known):
        remedy = f"Remove it with {keyword('subtract', 'common')}"
    raised = f" It raises D2 by about {percent(in_steps)}." * (in_steps > _LEAST_SHARE)
    message = (
        f"The trajectories move together, as on a drifting stage or in a flow: over {window:,} "
        f"sample{'s' * (window > 1)}, they share {percent(share)} of the variance of "
        f"{shown(context.columns[column])}.{raised} They are then not independent, so the error bars are too "
        f"small. {remedy}."
    )
    return Finding(share, message)


def _shared(prediction: Prediction) -> list[tuple[float, float, int, int]]:
    """(normal score, size, window, column) of each positive correlation between the trajectories' errors."""
    tracks, found = prediction.tracks, []
    rows = np.flatnonzero(np.isfinite(prediction.scaled.sum(axis=1)))
    if not len(rows):
        return []
    sums, labels = prediction.scaled[rows], tracks.labels[rows]
    sums, times = sums - sums.mean(axis=0), (tracks.times[rows] - tracks.times.min()) / tracks.stride
    longest, ticks = max(np.median(tracks.lengths[labels]) / _FEWEST_WINDOWS, 1), np.rint(times).astype(int)
    for window in _WINDOWS[longest >= _WINDOWS]:
        slots = ticks // window
        firsts = np.flatnonzero(np.r_[True, (slots[1:] != slots[:-1]) | (labels[1:] != labels[:-1])])
        if len(firsts) < len(slots):  # the longer windows are made of these
            sums, ticks, labels, slots = (
                np.add.reduceat(sums, firsts),
                ticks[firsts],
                labels[firsts],
                slots[firsts],
            )
        if slots.max() > 4 * len(rows):
            slots = np.unique(slots, return_inverse=True)[1]
        company = np.bincount(slots)
        for column, own in enumerate(sums.T):
            squares = own * own
            total, square, fourth = (np.bincount(slots, each) for each in (own, squares, squares * squares))
            products, chance = (total**2 - square).sum(), 2 * np.maximum(square**2 - fourth, 0)
            if products > 0 and chance.sum() > 0:
                share = float(products / (square @ (company - 1)))
                found.append(
                    (score_of_products(products, chance), share, int(window) * tracks.stride, column)
                )
    return found
