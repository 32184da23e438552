"""Terms along the windows of a series, or along many series."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmjax._errors import printable
from kmjax._output.plots.canvas import BLUE, GREY, RED, SMALL, Target, cells, finish, new_figure, note
from kmjax._result.propagation import quantile
from kmjax._result.records import Caveat

_PANEL = 3.6, 2.1  # the width and the height of a panel, in inches


class TermCurve(NamedTuple):
    """One quantity in every member. It is NaN where a member does not have it."""

    label: str
    values: np.ndarray
    stderr: np.ndarray


def plot_along(
    places: np.ndarray,
    label: str,
    joined: np.ndarray | None,
    curves: Sequence[TermCurve],
    warnings: Sequence[Sequence[Caveat]],
    path: Target,
) -> Figure:
    """Draw a panel for each curve. Members with the same number in `joined` share a line and a band."""
    columns = ceil(np.sqrt(len(curves)))
    rows = ceil(len(curves) / columns)
    figure = new_figure(_PANEL[0] * columns, _PANEL[1] * rows + 0.6)
    grid = cells(figure, rows, columns)
    doubtful, margin = np.array(list(map(bool, warnings))), 0.03 * np.ptp(places) or 1
    for axes, curve in zip(grid, curves, strict=False):
        axes.set_title(printable(curve.label), fontsize=9, parse_math=False)
        if np.isfinite(curve.values).any():
            _draw(axes, places, curve, joined, doubtful)
            axes.set_xlim(places.min() - margin, places.max() + margin)
        else:
            note(axes, "No fit has one.")
    for axes in grid[len(curves) :]:
        axes.remove()
    caption = "With 95 % intervals." + " Red marks a fit with a warning." * bool(doubtful.any())
    figure.supxlabel(
        f"{printable(label[0].upper() + label[1:])}. {caption}", fontsize=SMALL + 1, parse_math=False
    )
    return finish(figure, [caveat for own in warnings for caveat in own], path)


def _draw(
    axes: Axes, places: np.ndarray, curve: TermCurve, joined: np.ndarray | None, doubtful: np.ndarray
) -> None:
    reach = np.where(np.isfinite(curve.stderr), quantile(0.95) * curve.stderr, np.nan)
    lower, upper = curve.values - reach, curve.values + reach
    if joined is None:
        axes.vlines(places, lower, upper, color=BLUE, alpha=0.4, linewidth=1)
    else:
        for own in (joined == number for number in np.unique(joined)):
            axes.fill_between(places[own], lower[own], upper[own], color=BLUE, alpha=0.2, linewidth=0)
            axes.plot(places[own], curve.values[own], color=BLUE, linewidth=1)
    for own, colour in ((~doubtful, BLUE), (doubtful, RED)):
        axes.plot(places[own], curve.values[own], "o", color=colour, markersize=2.5)
    if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)
