"""Whether a few samples outweigh the rest."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.excerpts import Excerpt
from kmjax._checks.finding import Finding, percent
from kmjax._data.cleaning import named_samples
from kmjax._data.frame import round_frame
from kmjax._data.spikes import FAR, find_spikes, usual_step
from kmjax._runtime.spelling import keyword

_OUTSIDE = 4.5  # the standard deviations from the centre beyond which one sample can bend a polynomial
_SURPRISING = 8  # the standard deviations beyond which a filter's prediction error is an outlier
_VAGUE = 0.04  # the effect that is granted to a symptom which a wrong model may give too
_MARGIN = 64  # samples around a block, which show the usual step at its ends


def may_have_spikes(batch: BatchContext) -> np.ndarray:
    steps = batch.steps
    is_far = steps.longest > 0.8 * FAR * steps.core  # which spares most members the sorting of their steps
    is_far[is_far] = steps.longest[is_far] > 0.99 * FAR * usual_step(steps.with_gaps[is_far])
    return is_far.any(axis=1)


def spikes(context: FitContext) -> Finding | None:
    """The finding that some samples leap away and straight back, or None.

    A long series is searched whole only if its stretches or its worst block hold a spike.
    """
    excerpts, periods = context.excerpts, context.excerpts.recording.periods
    tracks, rows = excerpts.raw, excerpts.spikes
    if excerpts.stream is not None and not excerpts.is_whole:
        first, last = _worst_block(context)
        block = excerpts.span(max(0, first - _MARGIN), last + _MARGIN)
        in_block = find_spikes(block, periods)
        if not len(rows) and not len(in_block):
            return None
        tracks, rows = block, in_block
        if last <= len(excerpts.longest.samples) or not len(in_block):
            tracks, rows = excerpts.longest, find_spikes(excerpts.longest, periods)
    if not len(rows):
        return None
    added = np.nansum(tracks.around(tracks.steps, rows, np.array([-1, 0])) ** 2, axis=(0, 1))
    others = np.nanmean(excerpts.close.steps**2, axis=0) * max(context.samples, len(rows))
    share, is_outside = float((added / (added + others)).max()), _is_outside(context, tracks, rows)
    if not is_outside and share < np.sqrt(2 / context.samples):  # the relative error of the squared steps
        return None
    where, remedy = "", f"Fit the data themselves, with {keyword('drop_outliers', True)}."
    if excerpts.stream is not None:
        where = f" at {_named(context, tracks.trajectories[rows], tracks.numbers[rows])}"
        remedy = f"If that is a fault of the recording, use {keyword('drop_outliers', True)}."
        if context.cleaning.drop_outliers:
            remedy = "That is too long a run of bad samples to be dropped as a spike. Replace it by NaN."
    message = (
        f"The series leaps away and straight back{where}. Those leaps hold {percent(share)} of the squared "
        f"steps, which distorts the noise and the diffusion. {remedy}"
    )
    return Finding(max(share, _VAGUE * is_outside), message)


def _is_outside(context: FitContext, tracks: Excerpt, rows: np.ndarray) -> bool:
    bulk = round_frame(context.excerpts.close.samples[context.excerpts.close.present])
    return bool(abs(bulk.of(tracks.samples[rows])).max() > _OUTSIDE)


def _named(context: FitContext, trajectories: np.ndarray, numbers: np.ndarray) -> str:
    places = zip(trajectories.tolist(), (numbers * context.cleaning.every).tolist(), strict=True)
    return named_samples(list(places), context.trajectories)


def surprises(context: FitContext) -> Finding | None:
    """The finding that a few innovations add over a standard error to the sum of all squares, or None."""
    assert context.estimate.innovations is not None
    squares = context.estimate.innovations**2
    rows = np.flatnonzero((squares > _SURPRISING**2).any(axis=1))
    if (added := np.nansum(squares[rows])) < max(np.sqrt(2 * np.isfinite(squares).sum()), _SURPRISING**2):
        return None
    starts = np.cumsum([0, *map(len, context.excerpts.recording.trajectories)])
    own, share = np.searchsorted(starts, rows, "right") - 1, float(added / np.nansum(squares))
    message = (
        f"The series is over {_SURPRISING} standard deviations from its prediction at "
        f"{_named(context, own, rows - starts[own])}. That holds {percent(share)} of the squared prediction "
        "errors, and distorts the fit. If it is a fault of the recording, replace those samples by NaN."
    )
    return Finding(share, message)


def _worst_block(context: FitContext) -> tuple[int, int]:
    length = context.estimate.blocks.length
    start = int(context.estimate.blocks.shares.argmax()) * length
    return start, start + length


def has_heavy_block(context: FitContext) -> Any:
    """Whether one block has far more than its share of the squared residuals."""
    shares = context.estimate.blocks.shares
    return shares.max(axis=-1) > 0.25 + 10 / np.count_nonzero(shares, axis=-1)


def heavy_block(context: FitContext) -> Finding | None:
    if not has_heavy_block(context):
        return None
    first, last = (each * context.cleaning.every for each in _worst_block(context))
    share = float(context.estimate.blocks.shares.max())
    message = (
        f"Samples {first} to {last}, counted through all trajectories, hold {share:.0%} of the squared "
        "residuals. If the recording is faulty there, or has marks for missing values, replace those samples "
        "by NaN."
    )
    return Finding(min(share, _VAGUE), message)
