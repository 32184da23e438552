"""The hidden state given all the data. A long recording is smoothed window by window."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._likelihood.filter.form import COUNTED
from kmjax._likelihood.filter.smoother import backward, forward
from kmjax._likelihood.passes.lanes import Lanes
from kmjax._likelihood.passes.likelihood import Likelihood, Pass
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.prediction.fitted import checked_pass, likelihood_of
from kmjax._result import FitResult

_WINDOW = 2**15  # rows that are smoothed at a time
_LEAST_MARGIN = 256  # samples beyond each end of a window, which the filter needs to forget that end
_LONGEST_GAP = 2**12  # the most ticks of a gap that a lane looks ahead across

Piece = tuple[int, slice]  # a trajectory, and rows of it


def smoothed(fit: FitResult, data: Dataset) -> Iterator[tuple[int, slice, np.ndarray, np.ndarray]]:
    """Pieces of the trajectories, each with the means and the standard deviations of the variables."""
    tables, margin = data.variables.trajectories, _LEAST_MARGIN
    for window in _windows([len(each) for each in tables]):
        while True:
            wider = [(own, _widened(tables[own], rows, margin)) for own, rows in window]
            likelihood, theta = likelihood_of(fit, series := Series.of(data.part(wider), fit.dt))
            if not (likelihood.schedule.ticks.status == COUNTED).any():
                found = None
                break
            found = checked_pass(replace(likelihood, every_row=True), theta)
            if found.likelihood.run_up <= margin or wider == window:
                break
            margin = found.likelihood.run_up
        means, spreads = _by_row(found) if found else np.full((2, len(series), len(fit.variables)), np.nan)
        start = 0
        for (own, rows), (_, taken) in zip(window, wider, strict=True):
            part = slice(start + rows.start - taken.start, start + rows.stop - taken.start)
            yield own, rows, means[part], spreads[part]
            start += taken.stop - taken.start


def _windows(lengths: list[int]) -> Iterator[list[Piece]]:
    """The pieces that make up each window. Short trajectories share a window, and long ones are cut."""
    window, size = list[Piece](), 0
    for own, length in enumerate(lengths):
        for start in range(0, length, _WINDOW):
            window.append((own, slice(start, min(start + _WINDOW, length))))
            if (size := size + window[-1][1].stop - start) >= _WINDOW:
                yield window
                window, size = [], 0
    if window:
        yield window


def _widened(table: np.ndarray, rows: slice, margin: int) -> slice:
    """The rows with `margin` more samples on each side, if there are so many. Rows in gaps do not count."""

    def reach(beyond: np.ndarray) -> int:
        size = margin
        while size < len(beyond) and np.count_nonzero(~np.isnan(beyond[:size]).all(axis=1)) < margin:
            size *= 2
        return min(size, len(beyond))

    return slice(rows.start - reach(table[: rows.start][::-1]), rows.stop + reach(table[rows.stop :]))


def _by_row(found: Pass) -> tuple[np.ndarray, np.ndarray]:
    likelihood, (constants, ticks) = found.likelihood, found.likelihood.prepared
    gap = np.diff(np.flatnonzero((ticks.status == COUNTED).any(axis=1)), prepend=0).max()
    lanes = Lanes(
        ticks, likelihood.width, likelihood.run_up, run_out=likelihood.run_up + min(gap, _LONGEST_GAP)
    )
    state, theta, links = likelihood.empty_state(lanes.width), jax.device_put(found.theta[:, None]), []
    for chunk in lanes:
        state, own = forward(likelihood.form, constants, theta, state, chunk)
        links.append(own)
    later, results = likelihood.empty_state(lanes.width), []
    while links:
        later, laws = backward(later, links.pop())
        results.append(laws)
    of_rows = likelihood.schedule.of_rows
    means, variances = (
        np.where(of_rows[:, None] < 0, np.nan, lanes.in_order(each)[of_rows])
        for each in lanes.joined(results[::-1])
    )
    return in_data_units(likelihood, means), np.sqrt(np.maximum(variances, 0)) * likelihood.constants.scale.T


def in_data_units(likelihood: Likelihood, states: np.ndarray) -> np.ndarray:
    return likelihood.in_data_units(states) + likelihood.origin
