"""Whether the process jumps: single steps far longer than those around them, with no return."""

from typing import Any

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding, share_of_squares
from kmjax._checks.prediction import Prediction
from kmjax._data.spikes import core_step, local_step
from kmjax._errors import shown

# The least size of a jump, in standard deviations of a step. Chance gives such steps under a thousandth of
# the sum of squares.
_FAR = 4.5
_LEAST_SHARE = 0.02  # the share of the squared steps below which the jumps do not matter
_CORE, _CORE_VARIANCE = 2.0, 0.7737  # a normal variable within so many standard deviations has this variance
# Small jumps hide among ordinary steps. Tails beyond this multiple of the jumps seen are rather a varying D2.
_MOST_HIDDEN = 2
_ROUNDS = 12  # iterations of the search for the core, each of which about halves its error


def may_jump(batch: BatchContext) -> Any:
    if batch.model.inputs:  # the steps that they cause could hide the jumps
        return True
    sizes, core = batch.changes.sizes, batch.changes.core[..., None]
    share = np.vecdot(sizes * (sizes > 0.9 * _FAR * core), sizes) / np.vecdot(sizes, sizes)
    return (share > 0.8 * _least_share(np.count_nonzero(batch.changes.known, axis=-1))).any(axis=1)


def _least_share(count: Any) -> Any:
    """The least share of `count` squared steps that jumps must hold: three errors of their mean, or more."""
    return np.maximum(_LEAST_SHARE, 3 * np.sqrt(2 / count))


def jumps(context: FitContext) -> Finding | None:
    prediction = context.prediction(context.excerpts.close)
    for column, name in enumerate(context.columns):
        rows, errors = _jumps_in(prediction, column), prediction.scaled[:, column]
        count = max(1, int(np.isfinite(errors).sum()))
        if not len(rows) or (seen := share_of_squares(errors, rows)) <= _least_share(count):
            continue
        share = min(float(np.clip(_beyond_the_core(prediction, column), seen, _MOST_HIDDEN * seen)), 1)
        size = _of_diffusion(context, prediction, column, share)
        message = (
            f"The variable {shown(name)} jumps, about once in {count / len(rows) * prediction.order:,.0f} "
            f"steps, and the jumps {size}. If they belong to the process, the rest is its continuous "
            "diffusion. If they are faults of the recording, cut it into trajectories where they happen."
        )
        return Finding(share, message)
    return None


def _of_diffusion(context: FitContext, prediction: Prediction, column: int, share: float) -> str:
    """Words for what this share of the squared errors does to D2."""
    if context.process is None or prediction.order > 1:
        return f"hold {share:.0%} of the squared prediction errors, so that D2 comes out too high"
    colour, tracks = context.frame.leading(context.model.dimension).colour[column], prediction.tracks
    total, motion = colour @ context.mean_diffusion @ colour / context.dt, context.motion_of(tracks)
    waits = 1 if tracks.waits is None else np.nanmean(tracks.waits + 0 * motion.errors[:, column])
    carried = share * np.nanmean(motion.errors[:, column] ** 2) / waits / context.dt
    if carried >= total:
        return "carry about all of its D2"
    return f"carry about {carried:.2g} of its mean D2 of {total:.3g}, or {carried / total:.0%}"


def _jumps_in(prediction: Prediction, column: int) -> np.ndarray:
    """The rows whose error is far above the usual one, those nearby and the model's, and does not return."""
    tracks, errors = prediction.tracks, prediction.scaled[:, column]
    rows = np.flatnonzero(abs(errors) > _FAR * (core := core_step(errors)))
    if not len(rows) or share_of_squares(errors, rows) < _LEAST_SHARE:
        return rows[:0]
    # A drift that is far off, at the edge of the data, must not make a jump of an ordinary step.
    sizes = abs(errors[rows]) * np.minimum(
        abs(prediction.changes[rows] / prediction.errors[rows])[:, column], 1
    )
    # The fitted D2 holds the jumps themselves, so only its change from place to place is used.
    relative = (prediction.variances / prediction.usual_variances)[:, column]
    usual = core * np.sqrt(np.fmax(np.fmax(relative[rows], relative[rows + 1]) / np.nanmedian(relative), 1))
    beside = tracks.around(errors, rows, np.array([-1, 1])) / errors[rows, None]
    # A rare large error of measurement is followed by its return. In second differences a jump is too, but a
    # spike has a return on either side.
    returns = (beside < -0.5).any(axis=1)
    if prediction.order > 1:
        returns = (beside < -0.3).all(axis=1) | (beside < -1.5).any(axis=1)
    return rows[~returns & (sizes > _FAR * np.maximum(usual, local_step(tracks, errors, rows)))]


def _beyond_the_core(prediction: Prediction, column: int) -> float:
    """The share of the squared errors beyond the Gaussian core, which the continuous motion gives."""
    relative = (prediction.errors**2 / prediction.variances)[:, column]
    relative = relative[np.isfinite(relative)]
    core = relative.mean()
    for _ in range(_ROUNDS):
        core = relative[relative <= _CORE**2 * core].mean() / _CORE_VARIANCE
    return float(1 - core / relative.mean())
