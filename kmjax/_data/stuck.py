"""Samples that were not measured: a value that is repeated, a straight line that fills a gap, or a limit.

Rounding makes such runs too. So each run is compared with the chance that the steps around it would give it.
"""

from typing import Any, NamedTuple

import numpy as np

from kmjax._data.spikes import resolution_of, usual_step
from kmjax._data.tracks import Tracks, runs_of

_AROUND = 256  # the number of nearby differences from which the chance of a flat one is taken
_FALSE_SHARE = 0.05  # the share of the runs found that may be due to chance (the false discovery rate)
# A bend below this share of the mean one is flat. That allows for values written with six digits.
_NEAR_ZERO = 1e-3
LEAST_SHARE = 0.005  # the share of the samples that must be stuck for that to matter in any series
_RUN = 4  # the flat bends in a row that `may_be_stuck` looks for. It reads so many booleans as one integer.
# The fewest visits to a limit, and the fewest levels of a variable whose limits can be told from its steps.
_FEWEST_VISITS, _FEWEST_LEVELS = 5, 16
_PILED = 3  # a limit holds over so many times the samples of the levels next to it


class Stuck(NamedTuple):
    """A mask over the rows for each way in which samples are stuck."""

    frozen: np.ndarray
    straight: np.ndarray  # on a line through their neighbours, and not frozen
    clipped: np.ndarray  # at a limit of the instrument's range

    @property
    def filled(self) -> np.ndarray:
        """A mask of the samples that fill gaps. Clipped ones do not, since they say where the process was."""
        return self.frozen | self.straight


def find_stuck(tracks: Tracks) -> Stuck:
    """The rows at which some variable is stuck. The first sample of a frozen run is a true one, and stays."""
    frozen, straight, clipped = np.zeros((3, len(tracks.samples)), bool)
    for values, steps in zip(tracks.samples.T, tracks.steps.T, strict=True):
        clipped |= _at_highest(values, steps) | _at_highest(-values, steps)
        sizes, bends = abs(steps), _bends(steps, tracks.waits)
        frozen[1:] |= _in_unlikely_runs(sizes, 0.0)[:-1]
        straight[1:] |= _in_unlikely_runs(bends, _tolerance(resolution_of(sizes)[..., None], bends))
    return Stuck(frozen & ~clipped, straight & ~frozen & ~clipped, clipped)


def _at_highest(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A mask of the highest value, if samples pile up there, and reach it often and by ordinary steps."""
    top = values == np.fmax.reduce(values)
    if len(arrivals := np.flatnonzero(top[1:] & ~top[:-1])) < _FEWEST_VISITS:
        return np.zeros_like(top)
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_near = levels[-1] - levels[-2] < 2 * usual_step(steps)
    return top & (
        is_near
        and len(levels) > _FEWEST_LEVELS
        and counts[-1] > _PILED * counts[-4:-1].max() + len(arrivals) ** 0.5
    )


def may_be_stuck(steps: np.ndarray, waits: np.ndarray | None = None) -> Any:
    """For steps (..., T), whether flat ones are far more frequent, or last longer, than rounding explains."""
    sizes, bends = abs(steps), _bends(steps, waits)
    least = LEAST_SHARE * _count(sizes == sizes)
    zeros, resolution = _count(sizes == 0), resolution_of(sizes)[..., None]
    repeats = zeros - least > _count(sizes < 2.5 * resolution) - zeros
    flat = bends <= _tolerance(resolution, bends)
    runs = flat[..., : flat.shape[-1] // _RUN * _RUN].copy().view(np.uint32) == 0x01010101
    by_chance = (_count(flat) * LEAST_SHARE / np.maximum(least, LEAST_SHARE)) ** _RUN * flat.shape[-1]
    return repeats | (_RUN * _count(runs) > least + np.minimum(4 * by_chance, _count(flat) / 2))


def _count(mask: np.ndarray) -> Any:
    return np.reshape([np.count_nonzero(row) for row in mask.reshape(-1, mask.shape[-1])], mask.shape[:-1])


def _bends(steps: np.ndarray, waits: np.ndarray | None) -> np.ndarray:
    """Twice the distance of each sample, from the second on, from the line through its neighbours."""
    if waits is None:
        return abs(np.diff(steps))
    return abs(steps[..., 1:] * waits[:-1] - steps[..., :-1] * waits[1:]) * 2 / (waits[1:] + waits[:-1])


def _tolerance(resolution: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """The largest bend that rounding gives to a straight line."""
    some = bends[..., :: 1 + bends.shape[-1] // 1024]
    mean = np.nansum(some, axis=-1, keepdims=True) / np.maximum(_count(some == some), 1)[..., None]
    return np.maximum(2.01 * resolution, _NEAR_ZERO * mean)


def _in_unlikely_runs(sizes: np.ndarray, tolerance: Any) -> np.ndarray:
    """A mask of the sizes that stay within the tolerance for longer than chance explains.

    The runs are chosen as by Benjamini and Hochberg, so that short ones count too if there are many of them.
    """
    flat, others = sizes <= tolerance, np.flatnonzero(sizes > tolerance)
    starts, stops = runs_of(flat)
    if not len(starts) or not len(others):
        return np.zeros(len(sizes), bool)
    # A flat one is about as likely as one at the next levels, which the fault does not add to.
    width = min(_AROUND, len(others))
    groups = sizes[others[: len(others) // width * width]].reshape(-1, width)
    chance = (groups <= 2.01 * groups.min(axis=1, keepdims=True)).mean(axis=1)
    own = chance[np.minimum(np.searchsorted(others, starts) // width, len(groups) - 1)]
    # Where rounding is coarse, one flat step makes the next more likely, and the last factor allows for that.
    expected = len(sizes) * own ** ((stops - starts) * (1 - own) ** 3)
    ordered = np.sort(expected)
    passed = ordered[ordered <= _FALSE_SHARE * np.arange(1, len(ordered) + 1)]
    chosen, marks = expected <= passed.max(initial=-1), np.zeros(len(sizes) + 1, np.int8)
    marks[starts[chosen]], marks[stops[chosen]] = 1, -1
    return np.cumsum(marks[:-1], dtype=np.int8) > 0
