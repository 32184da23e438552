"""The residuals of a fit, beside the independent normal variates that the right model leaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmjax._output.plots.canvas import (
    BLUE,
    DARK,
    GREY,
    Target,
    cells,
    finish,
    new_figure,
    note,
    shared_legend,
)
from kmjax._output.plots.labels import Labels
from kmjax._result import FitResult
from kmjax._result.propagation import quantile
from kmjax._result.stretches import joined, pairs_at

_LAGS = np.arange(1, 31)
_FEWEST = 10  # the fewest residuals, or pairs of them, that are worth drawing
_REACH = 4, 8  # the least and the greatest reach of the histogram to either side, in standard deviations


def plot_residuals(fit: FitResult, residuals: Sequence[np.ndarray], path: Target) -> Figure:
    """Draw a row of panels for each measured column. `residuals` has an array (n, columns) per trajectory."""
    labels, observed = Labels.of(fit), fit._model.observed
    figure = new_figure(9.5, 0.7 + 2.3 * len(observed))
    part: Any = figure.subfigures(1, 1)
    grid = cells(part, len(observed), 3)
    for column, axis in enumerate(observed):
        row, symbol = grid[3 * column : 3 * column + 3], f"${labels.symbols[axis]}$"
        # Gaps are closed up, since the residuals are uncorrelated however far apart they are.
        values, owners, _ = joined([each[np.isfinite(each[:, column]), column, None] for each in residuals])
        if len(values) < _FEWEST:
            for axes in row:
                note(axes, f"Too few residuals of {symbol}")
            continue
        _draw_distribution(row[0], values[:, 0], f"residual of {symbol}, in standard deviations")
        _draw_correlation(row[1], values[:, 0], owners, "correlation of the residuals")
        _draw_correlation(row[2], values[:, 0] ** 2, owners, "correlation of their squares")
    shared_legend(part, grid, "outside upper left")
    return finish(figure, fit.warnings, path)


def _draw_distribution(axes: Axes, values: np.ndarray, label: str) -> None:
    """Draw a histogram on a logarithmic scale, which shows the tails. The outer bins hold all beyond them."""
    reach = np.clip(np.ceil(abs(values).max()), *_REACH)
    bins = int(np.clip(np.sqrt(len(values)), 12, 60))
    heights, edges = np.histogram(values.clip(-reach, reach), bins, (-reach, reach), density=True)
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.45, label="residuals")
    places = np.linspace(-reach, reach, 200)
    axes.plot(places, np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi), color=BLUE, label="standard normal")
    lowest = 0.3 * bins / (2 * reach * len(values))
    axes.set(yscale="log", ylim=(lowest, 2 * max(heights.max(), 0.4)), xlabel=label, ylabel="density")


def _draw_correlation(axes: Axes, values: np.ndarray, owners: np.ndarray, label: str) -> None:
    """Draw the autocorrelation of the values within trajectories. `owners` has the trajectory of each."""
    centred = values - values.mean()
    found = [
        (lag, np.mean((centred[lag:] * centred[:-lag])[paired]) / centred.var(), paired.sum())
        for _, lag, paired in pairs_at(_LAGS, owners, np.ones(len(values), bool))
        if paired.sum() >= _FEWEST
    ]
    if not found:
        return note(axes, "The trajectories are too short\nfor a correlation")
    lags, correlations, counts = np.transpose(found)
    reach = quantile(0.95) / np.sqrt(counts)
    axes.fill_between(lags, -reach, reach, color=BLUE, alpha=0.25, linewidth=0, label="95 % sampling band")
    axes.axhline(0, color=BLUE, linewidth=1)
    axes.plot(lags, correlations, "o", color=DARK, markersize=2.5)
    axes.set(xlabel="lag (samples)", ylabel=label)
