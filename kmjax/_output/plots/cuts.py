"""One component of drift or diffusion along one variable, with its band."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kmjax._model.monomials import pairs
from kmjax._output.plots.canvas import BLUE, GREY, RED, SMALL
from kmjax._output.plots.labels import Labels
from kmjax._output.report.content import time_unit
from kmjax._result import FitResult
from kmjax._result.analysis.walls import boundaries_of
from kmjax._result.bands import diffusion_band, drift_band
from kmjax._result.records import Band, Portrait

_POINTS = 200
_INPUT_POINTS = 4000  # a drift may go through hundreds of cycles in time


def draw_cut(
    axes: Axes,
    fit: FitResult,
    portrait: Portrait,
    component: tuple[int, ...],
    naive: bool,
    along: int | None = None,
) -> None:
    """Drift for a component (i,), diffusion for (i, j). The other variables stay at their means."""
    if along is None:
        along = component[0] if len(component) == 1 else _most_telling_axis(fit, portrait, component)
    points = _line(portrait, along, _POINTS if along < len(fit.variables) else _INPUT_POINTS)
    points[:, along] = hidden_span(fit, portrait, along, len(points))
    axes.axhline(0, color=GREY, linewidth=0.5)
    draw_band(axes, points[:, along], _band(fit, points, component))
    axes.update_datalim([(points[0, along], 0)])
    if naive and (curve := _naive(fit, portrait, points, component)) is not None:
        _draw_naive(axes, points[:, along], curve)
    draw_density(axes, portrait, along)
    labels = Labels.of(fit)
    axes.set(xlim=portrait.limits[along], xlabel=labels.axis(along))
    axes.set_ylabel(labels.function(component, time_unit(fit)))


def hidden_span(fit: FitResult, portrait: Portrait, axis: int, count: int = _POINTS) -> np.ndarray:
    """Evenly spaced values of one coordinate over the data's range, as far as the hidden process lives."""
    ends = portrait.limits[axis]
    if axis < len(fit.variables):
        ends = np.clip(ends, *boundaries_of(fit)[:, axis])
    return np.linspace(ends[0], ends[1], count)


def draw_band(axes: Axes, position: np.ndarray, band: Band) -> None:
    axes.plot(position, band.estimate, color=BLUE, label="fit")
    axes.fill_between(
        position, band.lower, band.upper, color=BLUE, alpha=0.25, linewidth=0, label="95 % band"
    )


def _line(portrait: Portrait, along: int, count: int = _POINTS) -> np.ndarray:
    points = np.tile(portrait.mean, (count, 1))
    points[:, along] = portrait.span(along, len(points))
    return points


def _band(fit: FitResult, points: np.ndarray, component: tuple[int, ...]) -> Band:
    whole = drift_band(fit, points) if len(component) == 1 else diffusion_band(fit, points)
    return Band(*(np.moveaxis(side, 0, -1)[component] for side in whole))


def _most_telling_axis(fit: FitResult, portrait: Portrait, component: tuple[int, ...]) -> int:
    """The variable along which the component changes most beyond its band; its own if there is none."""
    bands = (_band(fit, _line(portrait, axis), component) for axis in range(fit._model.arguments))
    changes = np.nan_to_num([band.lower.max() - band.upper.min() for band in bands])
    return int(changes.argmax()) if changes.max() > 0 else component[0]


def _naive(
    fit: FitResult, portrait: Portrait, points: np.ndarray, component: tuple[int, ...]
) -> np.ndarray | None:
    if len(component) == 1:
        table, basis, row = portrait.naive_drift, fit._bases[0], component[0]
    else:
        table, basis = portrait.naive_diffusion, fit._bases[1]
        row = pairs(len(fit.variables)).index(component)
    return None if table is None else basis.values(points - fit._model.origin(portrait.mean)) @ table[row]


def _draw_naive(axes: Axes, position: np.ndarray, naive: np.ndarray) -> None:
    """Draw the estimate that ignores the noise. It may be a hundred times too large, so it sets no scale."""
    axes.margins(y=0.15)
    axes.autoscale_view()
    low, high = axes.set_ylim(axes.get_ylim())
    axes.plot(position, naive, "--", color=RED, linewidth=1.2, label="ignoring the noise")
    if not ((low < naive) & (naive < high)).any():
        text = f"ignoring the noise: {naive.min():.3g}"
        text += "" if text.endswith(f" {naive.max():.3g}") else f" to {naive.max():.3g}"
        axes.set_title(text, loc="right", color=RED, fontsize=SMALL)


def draw_density(axes: Axes, portrait: Portrait, along: int, to_scale: bool = False) -> None:
    """The data's histogram: as a density, or else along the bottom of the panel on a scale of its own."""
    counts = portrait.histograms[along]
    edges, heights = portrait.span(along, len(counts) + 1), np.append(counts, counts[-1])
    look: dict[str, Any] = {"color": GREY, "alpha": 0.22, "linewidth": 0, "zorder": 0, "step": "post"}
    if to_scale:
        heights = heights / portrait.samples / (edges[1] - edges[0])
    else:
        heights, look["transform"] = 0.2 * heights / max(counts.max(), 1), axes.get_xaxis_transform()
    axes.fill_between(edges, heights, label="data density", **look)
