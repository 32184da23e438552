"""The passages from one well to another that the data themselves show, to set beside a fitted exit time."""

from math import ceil
from typing import NamedTuple

import numpy as np

from kmjax._result import FitResult

_CLEAR = 12  # standard deviations of the noise that must lie between the wells, if need be after averaging
_MOST_AVERAGED = 0.2  # the longest such average, as a share of the time that a passage takes


class Passages(NamedTuple):
    number: int
    # The total time spent waiting, from each arrival at the start. Waits that the data cut short count too.
    time: float
    samples: int  # the number of samples that were looked at

    @classmethod
    def of(cls, row: np.ndarray) -> "Passages | None":
        """The passages in a row of a saved fit, or None for the NaN that it has where none were counted."""
        return cls(int(row[0]), float(row[1]), int(row[2])) if np.isfinite(row).all() else None


def counted(fit: FitResult, start: float, lower: float, upper: float) -> Passages | None:
    """The passages that the data make from `start` to either bound, of which one may be infinite.

    Gives None if the fit keeps no evenly spaced samples, or if their noise would feign passages.
    """
    if not len(fit.evidence.sample) or fit.settings.get("uneven"):
        return None
    noise, distance, period = fit.noise, min(start - lower, upper - start), fit._circles[0]
    relative = (noise.covariance[0, 0] + (noise.shares[0] * start) ** 2) / distance**2
    width = ceil(min(_CLEAR**2 * relative * (1 + 2 * noise.relaxation_times[-1]), 2**20))
    width = width if _CLEAR**2 * relative > 1 else 1
    number = steps = samples = 0
    for stretch in fit.evidence.sample:
        rows = np.flatnonzero(np.isfinite(stretch[:, 0]))
        if len(rows) <= width:
            continue
        x = np.convolve(stretch[rows, 0], np.ones(width) / width, "valid")
        marks = _marks_on_circle(x, start, lower, upper, period) if period else _marks(x, start, lower, upper)
        events = np.flatnonzero(marks)
        is_waiting = marks[events] > 0
        number += int(np.count_nonzero(is_waiting[:-1] & ~is_waiting[1:]))
        steps += int(np.diff(rows[events], append=rows[len(x) - 1]) @ is_waiting)
        samples += len(rows)
    if not samples or (width > 1 and width * number > _MOST_AVERAGED * steps):
        return None
    return Passages(number, steps * (fit.dt or 1.0), samples)


def _marks(x: np.ndarray, start: float, lower: float, upper: float) -> np.ndarray:
    """A mark for each sample: 1 at the start or behind it, −1 at the finite bound or beyond, and else 0."""
    return np.select([(x <= lower) | (x >= upper), x <= start if upper < np.inf else x >= start], [-1, 1])


def _marks_on_circle(x: np.ndarray, start: float, lower: float, upper: float, period: float) -> np.ndarray:
    """A mark for each sample of an angle: −1 where it arrives in a well, and then 1 if that is the start.

    An angle has a bound on each side, and a single well is its own neighbour.
    """
    levels = period * np.unique(np.round((np.array([start, lower, upper]) - start) / period % 1, 6) % 1)
    cells = np.searchsorted(levels, (x - start) % period, side="right") + len(levels) * (
        (x - start) // period
    )
    crossed = np.flatnonzero(np.diff(cells))
    wells = np.maximum(cells[crossed], cells[crossed + 1]) - 1
    is_new = np.diff(wells, prepend=np.nan) != 0
    marks = np.zeros(len(x), int)
    marks[crossed[is_new]] = -1  # an arrival ends a wait, and one at the start begins the next
    marks[crossed[is_new & (wells % len(levels) == 0)] + 1] = 1
    return marks
