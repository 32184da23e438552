"""The drift of a two-dimensional fit as a flow, with its fixed points, over the data's density."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize

from kmjax._output.plots.canvas import BLUE, remark
from kmjax._output.plots.labels import Labels
from kmjax._output.report.derived_tables import kind_of
from kmjax._result import FitResult
from kmjax._result.analysis.fixed_points import fixed_points
from kmjax._result.bands import drift_band
from kmjax._result.records import Portrait

_LEVEL = 0.997  # three standard errors, since many points are judged at once
# The share of the panel that must have a clear drift for the faint lines to need no remark. Next to its fixed
# points, any drift is too small to be told from zero.
_MOSTLY = 0.98
_FAINT = "#b8b8b8"
_MARKS = {
    "stable": ("stable point", "o", "black"),
    "unstable": ("unstable point", "o", "white"),
    "saddle": ("saddle", "X", "white"),
}


def draw_flow(axes: Axes, fit: FitResult, portrait: Portrait) -> None:
    low, width = portrait.limits[:, 0], np.ptp(portrait.limits, axis=1)
    if portrait.plane is not None:
        shades = LinearSegmentedColormap.from_list("density", ["white", "#8c8c8c"])
        extent = tuple(portrait.limits.ravel())
        axes.imshow(portrait.plane.T, shades, origin="lower", extent=extent, aspect="auto", vmin=0)

    # The flow is drawn in the unit square, where neither the data's units nor their offset can disturb it.
    ticks = np.linspace(0, 1, 41)
    band = drift_band(fit, low + width * np.stack(np.meshgrid(ticks, ticks), axis=-1), _LEVEL)
    is_sure = ((band.lower > 0) | (band.upper < 0)).any(axis=-1)
    velocity = np.nan_to_num(band.estimate / width, posinf=0, neginf=0)
    if velocity.any():
        first, second = np.moveaxis(velocity / np.abs(velocity).max(), -1, 0)
        look: dict[str, Any] = {"color": 1.0 * is_sure, "cmap": ListedColormap([_FAINT, BLUE])}
        look |= {"norm": Normalize(0, 1), "linewidth": 0.3 + 0.4 * is_sure, "density": 0.7, "arrowsize": 0.7}
        axes.streamplot(ticks, ticks, first, second, transform=axes.transAxes, **look)
    if not is_sure.any():
        remark(axes, "No drift beyond the errors")
    elif is_sure.mean() < _MOSTLY:
        remark(axes, "Faint lines: no drift beyond the errors")
    for point in fixed_points(fit) if is_sure.any() else ():
        label, marker, face = _MARKS[kind_of(point)]
        axes.plot(*point.position, marker, color="black", markerfacecolor=face, zorder=5, label=label)
    labels = Labels.of(fit)
    axes.set(xlim=portrait.limits[0], ylim=portrait.limits[1], xlabel=labels.axis(0), ylabel=labels.axis(1))
