"""From the rows of a series to the ticks of the filter.

Whatever sets one recording apart from another becomes data here. A long step is several ticks, a gap is
ticks without a sample, an exposure is the last ticks of a step, and a new trajectory is a tick that resets.
"""

from typing import NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._likelihood.filter.form import COUNTED, FIRST, MISSING, UNKNOWN, Ticks
from kmjax._likelihood.passes.series import Series
from kmjax._model.instrument import Instrument
from kmjax._runtime.spelling import keyword

_LONGEST_GAP = 256  # the most rows of a gap that are kept at even times. Any noise forgets its past by then.
MOST_TICKS = 128  # the most ticks in one step. After a longer step, a nonlinear model starts anew.
_ROUNDING = 1e-9


class Schedule(NamedTuple):
    ticks: Ticks  # with a first axis over all of them
    of_rows: np.ndarray  # the tick at which each row of the series is taken, or −1 if it is left out


def schedule(series: Series, instrument: Instrument, longest: float, every_row: bool = False) -> Schedule:
    """The ticks for a series, none longer than `longest`. Empty rows are left out where they say nothing."""
    rows, steps = _kept(series, longest, every_row)
    starts, seen = np.isinf(steps), ~np.isnan(series.values[rows])
    count = np.cumsum(seen, axis=0)
    before = (count - seen)[starts][np.cumsum(starts) - 1]
    status = np.where(seen, np.where(count - before == 1, FIRST, COUNTED), MISSING).astype(np.int8)
    # The instrument needs some empty steps before each trajectory, to fill its filter and its exposure.
    lead = int(np.ceil(instrument.overlap))
    source = np.repeat(np.arange(len(rows)), 1 + lead * starts)
    is_own, is_start = np.diff(source, append=-1) != 0, starts[source] & (np.diff(source, prepend=-1) != 0)
    steps = np.where(starts[source], 1, steps[source])
    if (steps < instrument.exposure - _ROUNDING).any():
        raise InputError(
            f"An exposure of {instrument.exposure:g} median steps is longer than the shortest step, "
            f"{steps.min():.3g} of them. Give a shorter {keyword('exposure')}, or leave out such samples."
        )
    # Each step has a part before its exposure and one within it, and each part a whole number of ticks.
    parts = np.column_stack(
        [np.maximum(steps - instrument.exposure, 0), np.full(len(steps), instrument.exposure)]
    )
    counts = np.maximum(np.ceil(parts / longest - _ROUNDING), parts > _ROUNDING).astype(np.int64)
    counts[is_start | ~counts.any(axis=1)] = 1, 0
    if is_start.any() and instrument.exposure == 1:  # so that all ticks have the same duration
        counts[is_start] = 0, 1
    part = np.repeat(np.arange(counts.size), counts.ravel())
    step, duration = part // 2, (parts / np.maximum(counts, 1)).ravel()[part]
    ends = np.diff(step, append=-1) != 0
    row, is_sample = source[step], ends & is_own[step]
    codes = np.where(is_sample[:, None], status[row], MISSING).astype(np.int8)
    codes[is_start[step][:, None] & ~seen[row]] = UNKNOWN
    elapsed = np.cumsum(duration)
    left = (elapsed[ends][step] - elapsed + duration * np.array([[1], [0]])) / steps[step]
    inputs = series.inputs[rows]
    change = np.where(starts[:, None], 0, np.diff(inputs, axis=0, prepend=inputs[:1]))
    ticks = Ticks(
        duration=duration,
        opens=(part % 2 == 1) & (np.diff(part, prepend=-1) != 0),
        noise_time=ends * steps[step],
        inputs=inputs[row, None] - left.T[..., None] * change[row, None],
        resets=is_start[step],
        status=codes,
        values=_filled(series.values[rows], seen)[row],
        variances=None if series.variances is None else series.variances[rows][row],
    )
    of_rows = np.full(len(series), -1)
    of_rows[rows] = np.flatnonzero(is_sample)
    return Schedule(ticks, of_rows)


def _kept(series: Series, longest: float, every_row: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the filter takes, and the time to each from the one before.

    Nothing is known of the process across a row that lacks an input, so a trajectory starts anew after it.
    """
    is_driven = np.isfinite(series.inputs).all(axis=1)
    labels, places = series.labels + np.cumsum(~is_driven), np.arange(len(series))
    wanted = is_driven & (every_row | ~np.isnan(series.values).all(axis=1))
    if wanted.any() and not wanted.all() and (series.is_even or series.inputs.size):
        last = np.maximum.accumulate(np.where(wanted, places, places[wanted][0]))
        following = np.minimum.accumulate(np.where(wanted, places, places[wanted][-1])[::-1])[::-1]
        between = (last < places) & (places < following) & (labels[last] == labels[following])
        wanted |= between & (series.inputs.size > 0 or places - last <= _LONGEST_GAP)
    rows = np.flatnonzero(wanted)
    steps = np.diff(series.times[rows], prepend=0)
    return rows, np.where(
        (np.diff(labels[rows], prepend=-1) != 0) | (steps > MOST_TICKS * longest), np.inf, steps
    )


def _filled(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The values with each missing one replaced by the next of its channel, or by 0 if none follows."""
    if seen.all():
        return values
    following = np.minimum.accumulate(np.where(seen, np.arange(len(seen))[:, None], len(seen))[::-1])[::-1]
    return np.take_along_axis(np.pad(values, ((0, 1), (0, 0))), following, axis=0)
