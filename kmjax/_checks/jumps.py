"""Whether the process jumps: single steps far longer than those around them, with no return."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._data.spikes import local_step, usual_step
from kmjax._data.tracks import Tracks
from kmjax._errors import shown

_FAR = 4.5  # standard deviations of a step. Chance gives such steps under a thousandth of the sum of squares.
_LEAST_SHARE = 0.02  # of the squared steps, below which the jumps do not matter
_CORE, _CORE_VARIANCE = 2.0, 0.7737  # a normal variable within so many standard deviations has this variance
# Small jumps hide among ordinary steps. Tails beyond this multiple of the jumps seen are rather a varying D2.
_MOST_HIDDEN = 2
_ROUNDS = 12  # of the search for the core, each of which about halves its error


def may_jump(batch: BatchContext) -> np.ndarray:
    sizes, usual = batch.steps.sizes, batch.steps.usual[..., None].astype(np.float32)
    share = np.vecdot(sizes * (sizes > 0.99 * _FAR * usual), sizes) / np.vecdot(sizes, sizes)
    return (share > _least_share(np.count_nonzero(batch.steps.known, axis=-1))).any(axis=1)


def _least_share(count: Any) -> Any:
    """The share of so many squared steps that the jumps must hold: three errors of their mean, or more."""
    return np.maximum(_LEAST_SHARE, 3 * np.sqrt(2 / count))


def jumps(context: FitContext) -> str | None:
    if context.process is None:
        return None
    tracks = context.excerpts.close
    for column, name in enumerate(context.names):
        rows, steps = _jumps_in(context, tracks, column), tracks.steps[:, column]
        count = max(1, int(np.isfinite(steps).sum()))
        if (steps[rows] ** 2).sum() <= _least_share(count) * np.nansum(steps**2):
            continue
        colour = context.frame.colour[column]
        total, dt = colour @ context.mean_diffusion @ colour, context.dt
        seen = (steps[rows] ** 2).sum() / count
        carried = np.clip(_beyond_the_core(context, tracks, column), seen, _MOST_HIDDEN * seen)
        share = (
            f"carry about {carried / dt:.2g} of its mean D2 of {total / dt:.3g}, or {carried / total:.0%}"
            if carried < total
            else "carry about all of its D2"
        )
        return (
            f"The variable {shown(name)} jumps, about once in {count / len(rows):,.0f} steps, and the "
            f"jumps {share}. If they belong to the process, the rest is its continuous diffusion. If they "
            "are faults of the recording, cut it into trajectories where they happen."
        )
    return None


def _jumps_in(context: FitContext, tracks: Tracks, column: int) -> np.ndarray:
    """The rows whose step is long beside the usual one, beside those nearby and beside the fitted model's."""
    steps = tracks.steps[:, column]
    rows = np.flatnonzero(abs(steps) > _FAR * usual_step(steps))
    if not len(rows):
        return rows
    starts, ends = tracks.samples[rows], tracks.samples[rows + 1]
    sizes = np.minimum(abs(steps[rows]), abs(steps[rows] - context.mean_step(starts)[:, column]))
    # The fitted D2 holds the jumps themselves, so only its change from place to place is used.
    strongest = np.maximum(context.step_variance(starts), context.step_variance(ends))[:, column]
    typical = np.median(context.step_variance(context.data_points)[:, column])
    usual = usual_step(steps) * np.sqrt(np.maximum(strongest / typical, 1))
    beside = tracks.around(steps, rows, np.array([-1, 1]))
    returns = (beside / steps[rows, None] < -0.5).any(axis=1)  # as after a rare large error of measurement
    return rows[~returns & (sizes > _FAR * np.maximum(usual, local_step(tracks, steps, rows)))]


def _beyond_the_core(context: FitContext, tracks: Tracks, column: int) -> float:
    """The variance of a step beyond that of the Gaussian core, which the continuous motion gives."""
    starts = tracks.samples[known := np.isfinite(tracks.steps[:, column])]
    squares = (tracks.steps[known] - context.mean_step(starts))[:, column] ** 2
    relative = squares / context.step_variance(starts)[:, column]
    core = relative.mean()
    for _ in range(_ROUNDS):
        core = relative[relative <= _CORE**2 * core].mean() / _CORE_VARIANCE
    return float(squares.mean() * (1 - core / relative.mean()))
