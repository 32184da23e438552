"""Whether a variable dwells in two wells, and crosses between them only a few times."""

from typing import Any, NamedTuple

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.statistics import part_means, persistence
from kmjax._errors import shown

_PARTS = 256
_APART = 5  # the least distance of the wells, in standard deviations of the parts' means within a well
_SETTLED = 0.6  # the most correlation of successive means within a well. It is near 1 for a random walk.
_FEWEST_PARTS = 8  # the fewest parts that each well must hold
_MOST_CROSSINGS = 20  # with more crossings, their number fixes the rate of hopping to about a fifth
_SPARSE = 0.01  # the share of the samples in the range that the message calls nearly empty


class Hopping(NamedTuple):
    column: int
    wells: tuple[float, float]
    crossings: int


def may_hop(batch: FitContext) -> Any:
    """Whether the means of parts vary so slowly that two wells may be the reason."""
    if batch.estimate.model.is_linear:
        return False
    points = batch.data_points.mT
    means = points.reshape(*points.shape[:-1], _PARTS, -1).mean(axis=-1)
    return (np.diff(means).var(axis=-1) < 0.6 * means.var(axis=-1)).any(axis=-1)


def hopping(context: FitContext) -> Hopping | None:
    return context.kept(hopping, lambda: _hopping(context))


def _hopping(context: FitContext) -> Hopping | None:
    tracks = context.excerpts.overview
    parts = _PARTS // len(tracks.lengths)
    if context.excerpts.stream is None or parts < 4 or context.never_relaxes:
        return None
    for column, _, values in context.unwrapped_columns(tracks):
        if not (means := part_means(tracks, values, parts)).size:
            continue
        middle = means.mean()
        for _ in range(8):  # Lloyd's algorithm
            if not 0 < (is_high := means > middle).sum() < means.size:
                break
            low, high = np.median(means[~is_high]), np.median(means[is_high])
            middle = (low + high) / 2
        if min(is_high.sum(), (~is_high).sum()) < _FEWEST_PARTS:
            continue
        rest = means - np.where(is_high, high, low)
        is_settled = abs(rest) < (high - low) / 4
        rest = rest * is_settled
        spread = np.sqrt((rest**2).sum() / is_settled.sum())
        if high - low > _APART * spread and persistence(rest) < _SETTLED and is_settled.mean() > 0.85:
            return Hopping(column, (float(low), float(high)), _crossings(tracks, values, low, high))
    return None


def _crossings(tracks: Any, values: np.ndarray, low: float, high: float) -> int:
    """The number of passages between the bottoms of the wells, by a running mean that suppresses noise."""
    width = int(np.ceil((4 * np.nanstd(np.diff(values)) / (high - low)) ** 2 * 2))
    rows = np.flatnonzero(np.isfinite(values))
    smooth = np.convolve(values[rows], np.ones(width) / width, "same") if width > 1 else values[rows]
    sides = (smooth >= high).astype(int) - (smooth <= low)
    return int(np.count_nonzero(np.diff(sides[sides != 0])[np.diff(tracks.labels[rows][sides != 0]) == 0]))


def rare_crossings(context: FitContext) -> str | None:
    if (
        context.estimate.model.is_linear
        or not (found := hopping(context))
        or found.crossings > _MOST_CROSSINGS
    ):
        return None
    (low, high), values = found.wells, context.excerpts.overview.samples[:, found.column]
    half = np.nanquantile(abs(values - (low + high) / 2), _SPARSE)
    count = {0: "never", 1: "only once"}.get(found.crossings, f"only {found.crossings} times")
    return (
        f"The variable {shown(context.columns[found.column])} dwells in two wells, near {low:.3g} and "
        f"{high:.3g}, and crosses between them {count}. Only {_SPARSE:.0%} of the samples lie between "
        f"{(low + high) / 2 - half:.3g} and {(low + high) / 2 + half:.3g}, so the curves there and their "
        "bands rest on the model's form, and not on data. So do the barrier and the rate of hopping. Record "
        "for longer to measure those."
    )
