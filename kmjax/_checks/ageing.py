"""Whether the steps grow or shrink in the course of time, beyond what the fitted diffusion explains."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._checks.hopping import hopping
from kmjax._checks.statistics import SIGNIFICANT, normal_score
from kmjax._errors import shown

# The parts into which the time is cut, and the pieces of each part. The scatter of the pieces shows what
# chance does.
_PARTS, _PIECES = 8, 8
_LEAST_RATIO = 1.4  # the least ratio of the largest variance of a part to the smallest that counts
_FEWEST_STEPS = 8  # the fewest steps with which a piece is used
_SHORTEST = 16  # the fewest samples with which a trajectory can show a change


def may_age(batch: BatchContext) -> Any:
    """Whether each member's steps change their size in time. Always True if inputs add to the steps."""
    if batch.model.inputs:
        return True
    both = batch.changes.sizes, batch.changes.known
    edges = np.linspace(0, both[0].shape[-1], 2 * _PARTS, endpoint=False).astype(int)
    sizes, counts = (np.add.reduceat(each, edges, axis=-1, dtype=np.float32) for each in both)
    means = np.where(counts >= _FEWEST_STEPS, sizes / counts, np.nan)
    return ((np.fmax.reduce(means, axis=-1) / np.fmin.reduce(means, axis=-1)) ** 2 > _LEAST_RATIO).any(axis=1)


def ageing(context: FitContext) -> Finding | None:
    tracks = context.excerpts.close
    prediction, numbers = context.prediction(tracks), tracks.numbers
    if context.trajectories > 1:  # only long ones reach the late times, and those may be the slow ones
        stream = context.excerpts.stream
        lengths = (stream.extents if stream else tracks.lengths)[tracks.trajectories]
        numbers = np.where(lengths >= _SHORTEST, (numbers * _PARTS * _PIECES) // np.maximum(lengths, 1), -1)
        cells = np.minimum(numbers, _PARTS * _PIECES - 1) + 1
    else:
        cells = np.arange(len(numbers)) * (_PARTS * _PIECES) // len(numbers) + 1
    for column, name in enumerate(context.columns):
        sizes = abs(prediction.scaled[:, column])
        if _change(sizes, cells) is None:
            continue
        sizes = abs(prediction.errors[:, column]) / np.sqrt(prediction.variances[:, column])
        if (means := _change(sizes, cells)) is not None and not hopping(context):
            whole = "the trajectories" if context.trajectories > 1 else "the series"
            message = (
                f"The steps of {shown(name)} change their size in time: of the eight parts of {whole}, "
                f"number {means.argmax() + 1} has {(means.max() / means.min()) ** 2:.2g} times the variance "
                f"of number {means.argmin() + 1}. A change of the instrument does that, and so does a "
                "hidden state. D2 and the noise are then averages. Fit shorter parts on their own."
            )
            return Finding(min(float(np.var(means**2) / np.mean(means**2) ** 2), 1), message)
    return None


def _change(sizes: np.ndarray, cells: np.ndarray) -> np.ndarray | None:
    """The mean size in each part, or None unless they differ beyond chance. Rows in cell 0 do not count."""
    cells = cells * (known := np.isfinite(sizes))
    sums, counts = (
        np.bincount(cells, each, _PARTS * _PIECES + 1)[1:] for each in (np.where(known, sizes, 0), None)
    )
    if (is_used := counts >= _FEWEST_STEPS).sum() < 3 * _PARTS:
        return None
    parts, pieces = np.flatnonzero(is_used) // _PIECES, sums[is_used] / counts[is_used]
    taken = np.bincount(parts, minlength=_PARTS)
    means = np.where(taken > 0, np.bincount(parts, pieces, _PARTS) / np.maximum(taken, 1), pieces.mean())
    if not 0 < _LEAST_RATIO * means.min() ** 2 < means.max() ** 2:
        return None
    groups = np.count_nonzero(taken)
    between = taken @ (means - pieces.mean()) ** 2 / (groups - 1)
    within = ((pieces - means[parts]) ** 2).sum() / (len(pieces) - groups)
    return (
        means
        if within > 0 and normal_score(between / within, groups - 1, len(pieces) - groups) > SIGNIFICANT
        else None
    )
