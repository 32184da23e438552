"""The data over time, with the hidden path, its band and a forecast."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmjax._output.plots.canvas import (
    BLUE,
    DARK,
    RED,
    SMALL,
    Target,
    cells,
    finish,
    new_figure,
    shared_legend,
)
from kmjax._output.plots.labels import Labels
from kmjax._output.report.content import time_unit
from kmjax._result import FitResult
from kmjax._result.records import Timeline

_CROWDED = 1000  # the number of samples from which their marks shrink


def plot_timeline(
    fit: FitResult, samples: np.ndarray, past: Timeline, ahead: Timeline | None, remark: str, path: Target
) -> Figure:
    """Draw each variable over time in a panel of its own. `samples` has a row for each time of the `past`."""
    labels, n, model = Labels.of(fit), len(fit.variables), fit._model
    figure = new_figure(9.5, 1.2 + 2.0 * n)
    part: Any = figure.subfigures(1, 1)
    grid, size = cells(part, n, 1), 2.5 if np.isfinite(samples).any(axis=1).sum() < _CROWDED else 1
    for axis, (axes, period) in enumerate(zip(grid, model.periods or (None,) * n, strict=False)):
        axes.sharex(grid[0])
        axes.set_ylabel(labels.axis(axis))
        if axis in model.observed:
            own = samples[:, model.observed.index(axis)]
            axes.plot(past.times, own, "o", color=DARK, markersize=size, mew=0, zorder=1.5, label="data")
        _draw(axes, past, axis, period, BLUE, "hidden path")
        if ahead:
            _draw(axes, ahead, axis, period, RED, "forecast")
    grid[-1].set_xlabel(f"time, {labels.text(unit)}" if (unit := time_unit(fit)) else "time")
    grid[0].set_title(remark, loc="right", fontsize=SMALL)
    shared_legend(part, grid, "outside upper left")
    return finish(figure, fit.warnings, path)


def _draw(axes: Axes, line: Timeline, axis: int, period: float | None, colour: str, label: str) -> None:
    """Draw one variable's estimate and band over time. The curves break where an angle wraps around."""
    curves = np.array([line.times, *(side[:, axis] for side in line.band)])
    if period:
        curves = np.insert(curves, np.flatnonzero(abs(np.diff(curves[1])) > period / 2) + 1, np.nan, axis=1)
    times, estimate, lower, upper = curves
    if len(times) == 1:
        axes.vlines(times, lower, upper, color=colour, alpha=0.25, linewidth=4)
    axes.plot(times, estimate, "-" if len(times) > 1 else ".", color=colour, linewidth=0.8, label=label)
    axes.fill_between(times, lower, upper, color=colour, alpha=0.25, linewidth=0, label="95 % band")
