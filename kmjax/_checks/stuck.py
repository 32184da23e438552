"""Whether some samples were not measured, but repeated, interpolated or cut off at a limit."""

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.excerpts import Excerpt, Excerpts
from kmjax._checks.finding import Finding, percent, share_of_squares
from kmjax._data.cleaning import named_runs
from kmjax._data.stream import Stream
from kmjax._data.stuck import LEAST_SHARE, find_stuck, may_be_stuck
from kmjax._runtime.spelling import keyword


def may_have_stuck_values(batch: BatchContext) -> np.ndarray:
    if batch.data and batch.data.unsubtracted:
        return np.array(True)
    return may_be_stuck(batch.steps.with_gaps).any(axis=1)


def stuck_values(context: FitContext) -> Finding | None:
    excerpts = context.excerpts
    if recording := context.data and context.data.unsubtracted:
        excerpts = Excerpts(recording, Stream(recording.trajectories))
    signs = [each for each in excerpts.near_and_far if may_be_stuck(each.steps.T, each.waits).any()]
    # All samples give the exact places, unless the fault lies beyond those that are ever read.
    for tracks in [excerpts.longest, *signs * (not excerpts.is_whole)] if signs else ():
        if found := _found(context, tracks, excerpts.stream is not None):
            return found
    return None


def _found(context: FitContext, tracks: Excerpt, has_places: bool) -> Finding | None:
    stuck, count = find_stuck(tracks), max(tracks.present.sum(), 1)
    least = max(LEAST_SHARE, np.sqrt(2 / context.samples))  # the relative error of D2

    def named(mask: np.ndarray) -> str:
        numbers = tracks.numbers * context.cleaning.every
        return f", at {named_runs(mask, tracks.trajectories, numbers, context.trajectories)}" * has_places

    parts, filled, clipped = [], stuck.filled, stuck.clipped.sum() / count
    # The kinks at the ends of a run may outweigh what is lost within it, above all with inertia.
    motion, is_stuck = context.motion_of(tracks), filled | stuck.clipped
    ends = np.flatnonzero(is_stuck[:-1] != is_stuck[1:])
    kinks = max(share_of_squares(each, np.union1d(ends, ends + 1)) for each in motion.scaled.T)
    if (share := filled.sum() / count) > least:
        kinds = ("repeat the one before", stuck.frozen), ("lie on straight lines", stuck.straight)
        what = " or ".join(words for words, mask in kinds if mask.sum() > 0.1 * filled.sum())
        remedy = f"Make gaps of them with {keyword('drop_outliers', True)}"
        if not has_places or context.cleaning.drop_outliers:
            remedy = "Replace them by NaN"
        parts.append(
            f"{percent(share)} of the samples {what}, as when a sensor freezes or gaps are filled in"
            f"{named(filled)}. That changes D2 by up to {percent(max(share, kinks))}. {remedy}."
        )
    if clipped > least:
        parts.append(
            f"{percent(clipped)} of the samples are clipped at a limit of the range{named(stuck.clipped)}. "
            f"That changes D2 by up to {percent(max(clipped, kinks))}, and distorts the drift near the "
            "limit. Record with a wider range: leaving those samples out would keep the bias."
        )
    # Clipped samples lie far out, so they hold far more of the variance than their number suggests.
    outer = max(share_of_squares(each - np.nanmean(each), stuck.clipped) for each in tracks.samples.T)
    return Finding(max(share + clipped, kinks, outer), " ".join(parts)) if parts else None
