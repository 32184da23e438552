"""The hidden path and its forecast together with their times, for the figure and for the command."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.stamps import first_stamps
from kmjax._errors import whole_number
from kmjax._fit.prediction import Given, forecast_bands, smoothed_bands
from kmjax._model.recording import Recording
from kmjax._result import FitResult
from kmjax._result.records import Band, Timeline

_LEVEL = 0.95
_MOST_DRAWN = 5000  # the most samples that a figure shows
_FINEST = 1 / 1000  # the step at which the band is drawn across a gap, as a share of the drawn span


def smoothed_timelines(fit: FitResult, data: Any) -> list[Timeline]:
    """The hidden path of each trajectory, with its band and its times."""
    dataset = Given.of(fit, data, None, None).dataset
    return _smoothed(fit, dataset, dataset.variables._clocks)


def forecast_timelines(fit: FitResult, data: Any, steps: int) -> list[Timeline]:
    dataset = Given.of(fit, data, None, None).dataset
    return _forecasts(fit, dataset, dataset.variables._clocks, steps, None)


def drawn_timeline(
    fit: FitResult,
    data: Any,
    times: Any,
    errors: Any,
    steps: Any,
    inputs: Any,
    smoothed: Sequence[Timeline] = (),
    forecasts: Sequence[Timeline] = (),
) -> tuple[np.ndarray, Timeline, Timeline | None, str]:
    """The samples at the times of the path, the path, the forecast, and which part of the data they are.

    Timelines of all trajectories that are at hand are not computed again.
    """
    steps, whole = whole_number(steps, "forecast", 0), Given.of(fit, data, times, errors).dataset
    lengths = [len(each) for each in whole.variables.trajectories]
    own = int(np.argmax(lengths))
    rows = slice(max(0, lengths[own] - _MOST_DRAWN), None)
    part, clock = whole.part([(own, rows)]), whole.variables._clocks[own][rows]
    if times is not None and whole.variables.times is None:
        clock = clock + first_stamps(whole.variables, times)[own]
    ahead = forecasts[own] if forecasts else None
    if steps and not ahead:
        (ahead,) = _forecasts(fit, part, [clock], steps, inputs)
    if part.variables.times:
        part, clock = _with_rows_in_gaps(part, clock, fit.dt or 0)
    if smoothed and len(clock) == lengths[own] - rows.start:
        past = Timeline(clock, Band(*(side[rows] for side in smoothed[own].band)))
    else:
        (past,) = _smoothed(fit, part, [clock])
    remarks = [f"Trajectory {own}, the longest of {len(lengths):,}."] * (len(lengths) > 1)
    remarks += [f"The last {_MOST_DRAWN:,} of {lengths[own]:,} samples."] * bool(rows.start)
    samples = np.asarray(part.variables.trajectories[0], dtype=float)
    return samples, past, ahead, " ".join(remarks)


def _smoothed(fit: FitResult, data: Dataset, clocks: list[np.ndarray]) -> list[Timeline]:
    bands = smoothed_bands(fit, data, _LEVEL)
    return [Timeline(clock, Band(*band)) for clock, band in zip(clocks, bands, strict=True)]


def _forecasts(
    fit: FitResult, data: Dataset, clocks: list[np.ndarray], steps: int, inputs: Any
) -> list[Timeline]:
    bands, lines = forecast_bands(fit, data, steps, inputs, _LEVEL), []
    for own, (clock, band) in enumerate(zip(clocks, bands, strict=True)):
        usable = ~np.isnan(data.variables.trajectories[own]).all(axis=1)
        if data.inputs.names:
            usable &= np.isfinite(data.inputs.trajectories[own]).all(axis=1)
        lines.append(Timeline(clock[usable][-1] + (fit.dt or 1) * np.arange(1, steps + 1), band))
    return lines


def _with_rows_in_gaps(data: Dataset, clock: np.ndarray, dt: float) -> tuple[Dataset, np.ndarray]:
    """One uneven trajectory with empty rows in its long steps, where a straight band would be too narrow."""
    counts = np.maximum(np.diff(clock) // max(dt, _FINEST * np.ptp(clock)), 1).astype(int)
    rows = np.append(0, np.cumsum(counts))
    finer = np.interp(np.arange(rows[-1] + 1), rows, clock)

    def spread(recording: Recording) -> Recording:
        table = np.full((len(finer), len(recording.names)), np.nan)
        table[rows] = recording.trajectories[0]
        return replace(recording, trajectories=(table,), times=(finer,))

    data = data.mapped(spread)
    for index, period in enumerate(data.inputs._periods):  # the inputs are known in the new rows too
        column = data.inputs.trajectories[0][:, index]
        values = column[rows]
        if period:
            values[np.isfinite(values)] = np.unwrap(values[np.isfinite(values)], period=period)
        column[:] = np.interp(finer, clock, values)
    return data, finer
