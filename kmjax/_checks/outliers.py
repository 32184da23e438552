"""Whether a few samples outweigh the rest."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._data.cleaning import named_samples
from kmjax._data.frame import round_frame
from kmjax._data.spikes import FAR, find_spikes
from kmjax._data.tracks import Tracks
from kmjax._runtime.spelling import keyword

_OUTSIDE = 4.5  # standard deviations from the centre, where one sample can bend a polynomial
_MARGIN = 64  # samples around a block, which show the usual step at its ends


def may_have_spikes(batch: BatchContext) -> np.ndarray:
    return (batch.recorded_steps.longest > 0.99 * FAR * batch.recorded_steps.usual).any(axis=1)


def spikes(context: FitContext) -> str | None:
    """A long series is searched whole only if its stretches or its worst block hold a spike."""
    excerpts, start = context.recorded, 0
    tracks, rows = excerpts.raw, excerpts.spikes
    if excerpts.stream is not None and not excerpts.is_whole:
        first, last = _worst_block(context)
        block = excerpts.span(start := max(0, first - _MARGIN), last + _MARGIN)
        in_block = find_spikes(block)
        if not len(rows) and not len(in_block):
            return None
        tracks, rows = block, in_block
        if last <= len(excerpts.longest.samples) or not len(in_block):
            tracks, rows, start = excerpts.longest, find_spikes(excerpts.longest), 0
    if not len(rows) or not _matter(context, tracks, rows):
        return None
    if excerpts.stream is None:
        where, remedy = "", f"Fit the data themselves, with {keyword('drop_outliers', True)}."
    else:
        places = [(own, row * context.cleaning.every) for own, row in excerpts.places(start + rows)]
        where = f" at {named_samples(places, context.trajectories)}"
        remedy = f"If that is a fault of the recording, use {keyword('drop_outliers', True)}."
        if context.cleaning.drop_outliers:
            remedy = "That is too long a run of bad samples to be dropped as a spike. Replace it by NaN."
    return f"The series leaps away and straight back{where}, which distorts the diffusion. {remedy}"


def _matter(context: FitContext, tracks: Tracks, rows: np.ndarray) -> bool:
    """Whether the spikes lie outside the data, or raise the squared steps by more than a standard error."""
    bulk = round_frame(context.recorded.close.samples[context.recorded.close.present])
    if abs(bulk.of(tracks.samples[rows])).max() > _OUTSIDE:
        return True
    added = np.nansum(tracks.around(tracks.steps, rows, np.array([-1, 0])) ** 2, axis=(0, 1))
    return bool((added > np.nanmean(tracks.steps**2, axis=0) * np.sqrt(2 * context.samples)).any())


def _worst_block(context: FitContext) -> tuple[int, int]:
    length = context.estimate.blocks.length
    start = int(context.estimate.blocks.shares.argmax()) * length
    return start, start + length


def has_heavy_block(context: FitContext) -> Any:
    """Whether one block has far more than its share of the squared residuals."""
    shares = context.estimate.blocks.shares
    return shares.max(axis=-1) > 0.25 + 10 / np.count_nonzero(shares, axis=-1)


def heavy_block(context: FitContext) -> str | None:
    if not has_heavy_block(context):
        return None
    first, last = (each * context.cleaning.every for each in _worst_block(context))
    return (
        f"Samples {first} to {last}, counted through all trajectories, outweigh the rest. If the recording "
        "is faulty there, or has marks for missing values, replace those samples by NaN."
    )
