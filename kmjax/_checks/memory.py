"""Whether the model misses the data's correlation or spread over long times.

Under a right model the prediction errors add up to a random walk. The Allan variance of that walk, which
compares its means over successive windows, then grows in proportion to the window.
"""

from typing import Any, NamedTuple

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding
from kmjax._checks.statistics import normal_score
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

_UNLIKELY = 3.5  # the least normal score. Chance passes it at some window in about one fit of 300.
_LEAST_RATIO = 1.25  # the approximations of the prediction errors might feign a smaller ratio of variances
_MATTERS = 3  # a slow force's share must reach so many times the least relative error of the rate
_MOST_SHARE = 0.5  # the largest share of a slow force in the variance that is estimated reliably
_FEWEST_PAIRS = 4  # the fewest pairs of windows with which a length of window is used
_OVERLAP = 0.89  # successive pairs share a window, so each counts as this much of an independent one
_RESOLVED = 0.3  # the rate times the spacing of the samples that the sign takes
_NEARLY = 1.0  # the normal score by which the sign is more lenient than the check


class _Allan(NamedTuple):
    """The sums for an Allan variance, over pairs of successive windows, as (windows, ..., trajectories)."""

    squares: np.ndarray  # the squared differences of their means, in units of the variance of one step
    fourth_powers: np.ndarray
    pairs: np.ndarray  # the number of pairs, less the share that is gaps


def may_have_long_memory(batch: BatchContext) -> Any:
    """Whether each member nearly fails the test for a long memory, on a series thinned as its rate allows."""
    if batch.process is None:
        return False
    fastest = 0 if batch.rates is None else np.median(batch.rates[1])
    stride = int(np.clip(_RESOLVED / max(fastest, 1e-9), 1, max(batch.estimate.horizon / 4, 1)))
    points = batch.frame.of_leading(batch.batch.series[..., ::stride].mT)
    drift = batch.process.drift(points).mT
    errors = np.diff(points.mT[:, : drift.shape[1]]) - stride / 2 * (drift[..., 1:] + drift[..., :-1])
    _, sums = _scales(errors, np.array([errors.shape[-1]]), batch.estimate.horizon / stride, np.inf)
    return (abs(_departures(sums, np.inf, np.inf)[1]) > _UNLIKELY - _NEARLY).any(axis=(0, 2))


def long_memory(context: FitContext) -> Finding | None:
    return context.kept(long_memory, lambda: _long_memory(context))


def _long_memory(context: FitContext) -> Finding | None:
    found = []
    # An error of the fitted rate changes the ratio too, as if the short windows had so few degrees.
    degrees = np.inf if context.rates is None else context.estimate.series.duration * context.rates[0] / 2
    for tracks in context.excerpts.near_and_far:
        shortest = context.estimate.horizon / context.spacing / tracks.stride
        # What was subtracted from each trajectory is missing from its longest windows.
        longest = tracks.lengths.max() / 16 if len(context.subtracted) else np.inf
        prediction = context.prediction(tracks)
        windows, sums = _scales(prediction.errors.T, tracks.lengths, shortest, longest)
        ratios, scores = _departures(sums, degrees, prediction.growth)
        stands_out = (abs(scores) > _UNLIKELY) & ((ratios > _LEAST_RATIO) | (ratios < 1 / _LEAST_RATIO))
        for scale, column in np.argwhere(stands_out).tolist():
            spans = windows[scale + 2] * tracks.stride, windows[1] * tracks.stride
            found.append((abs(scores[scale, column]), ratios[scale, column], context.columns[column], *spans))
    if not found:
        return None
    _, ratio, name, long, short = max(found)
    size = ""
    if ratio > 1 and context.rates is not None:
        # A steady force F adds 1.5 F² W to the Allan variance, and (F / rate)² to the data's D2 / 2 rate.
        share = max(
            4 / 3 * (own - 1) / (context.rates[0] * context.spacing * at) for _, own, _, at, _ in found
        )
        if share < _MATTERS / np.sqrt(degrees) and not context.is_doubtful:
            return None
        size = f" The rate is too low by roughly {min(share, _MOST_SHARE):.0%}, or more."
    return _finding(ratio, name, long, short, size)


def _finding(ratio: float, name: str, long: int, short: int, size: str) -> Finding:
    factor = f"{ratio:.2g} times as large" if ratio > 1 else f"only {ratio:.0%} as large"
    cause = "A slow force that was not recorded does that"
    if ratio < 1:
        cause = "A slowly relaxing force that pulls the variable back does that"
    message = (
        f"The model misses how {shown(name)} moves over long times: over {long:,} samples the variance of "
        f"its prediction errors is {factor} as their variance over {short:,} implies. {cause}, and the "
        f"fitted drift is then a mixture of the fast and the slow response.{size} Add a hidden variable: "
        f"give equations for both as {keyword('model')}, and name the measured ones in {keyword('observed')}."
    )
    return Finding(1 - min(ratio, 1 / ratio), message)


def _scales(
    errors: np.ndarray, lengths: np.ndarray, shortest: float, longest: float
) -> tuple[list[int], _Allan]:
    """The lengths of window, which double from half the `shortest` on, and the Allan sums for each.

    `errors` (..., rows) holds trajectories of these `lengths`, end to end.
    """
    window, known = max(2, int(min(shortest, lengths.max() / 16)) // 2), np.isfinite(errors)
    values = np.where(known, errors, 0)
    values -= known * (values.sum(axis=-1) / np.maximum(np.count_nonzero(known, axis=-1), 1))[..., None]
    # The sum over a window is then a difference.
    walks = np.stack([values, known]).cumsum(axis=-1).cumsum(axis=-1)
    starts, windows, sums = np.cumsum(lengths) - lengths, [], []
    while (pairs := np.maximum((lengths - 1) // window - 1, 0)).sum() >= _FEWEST_PAIRS and window <= longest:
        before = np.cumsum(pairs) - pairs
        first = np.repeat(starts - before * window, pairs) + np.arange(pairs.sum()) * window
        early, middle, late = (walks.take(first + each * window, axis=-1) for each in range(3))
        moves, taken = (early - 2 * middle + late) / window
        squares = 1.5 / window * moves**2
        sums.append(np.zeros((3, *errors.shape[:-1], len(lengths))))
        sums[-1][..., pairs > 0] = np.add.reduceat(
            [squares, squares**2, taken / window], before[pairs > 0], -1
        )
        windows.append(window)
        window *= 2
    return windows, _Allan(*np.reshape(sums, (-1, 3, *errors.shape[:-1], len(lengths))).swapaxes(0, 1))


def _departures(sums: _Allan, degrees: float, growth: Any) -> tuple[Any, Any]:
    """The Allan variance per step in each long window over that in the second shortest, and its score.

    A white noise raises the short windows' variance by a part that falls fourfold as they double, and a
    lasting noise raises it more. Lest that feign a ratio below 1, such a ratio has a smaller denominator: the
    variance without that part, or the model's own `growth` per step if that is less.
    """

    def mean(scales: slice) -> tuple[Any, Any]:
        """The mean square and its degrees of freedom, over the trajectories that have the long window.

        Heavy tails make the degrees of freedom fewer.
        """
        total, fourth, count = ((each[scales] * (sums.pairs[2:] > 0)).sum(axis=-1) for each in sums)
        return total / count, _OVERLAP * np.minimum(count, 3 * total**2 / fourth)

    with np.errstate(all="ignore"):
        (before, _), (near, near_degrees), (far, far_degrees) = map(mean, np.s_[:1, 1:2, 2:])
        least = np.clip(np.minimum((4 * near - before) / 3, growth), 1e-3 * near, near)
        ratio = np.nan_to_num(np.where(far > near, far / near, np.minimum(far / least, 1)), nan=1)
        reference = 1 / (np.where(far > near, 1, 2 * (near / least) ** 2) / near_degrees + 1 / degrees)
        return ratio, np.nan_to_num(normal_score(ratio, far_degrees, reference))
