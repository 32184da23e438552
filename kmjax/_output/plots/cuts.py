"""One component of drift or diffusion along one variable, with its band."""

import numpy as np
from matplotlib.axes import Axes

from kmjax._model.monomials import pairs
from kmjax._output.plots.canvas import BLUE, GREY, RED, SMALL
from kmjax._output.plots.labels import Labels
from kmjax._output.plots.support import draw_support, supported_range
from kmjax._output.report.content import time_unit
from kmjax._result import FitResult
from kmjax._result.analysis.walls import boundaries_of
from kmjax._result.bands import diffusion_band, drift_band
from kmjax._result.records import Band, Portrait

_POINTS = 200
_INPUT_POINTS = 4000  # points along an input, since a drift may go through hundreds of cycles in time


def draw_cut(
    axes: Axes,
    fit: FitResult,
    portrait: Portrait,
    component: tuple[int, ...],
    naive: bool,
    along: int | None = None,
) -> None:
    """Draw the drift's component (i,) or the diffusion's (i, j), with the other variables at their means."""
    if along is None:
        along = component[0] if len(component) == 1 else _most_telling_axis(fit, portrait, component)
    points = _line(portrait, along, _POINTS if along < len(fit.variables) else _INPUT_POINTS)
    points[:, along] = hidden_span(fit, portrait, along, len(points))
    position, band = points[:, along], _band(fit, points, component)
    axes.axhline(0, color=GREY, linewidth=0.5)
    draw_curve(axes, fit, portrait, along, position, band)
    if naive and (curve := _naive(fit, portrait, points, component)) is not None:
        _draw_naive(axes, position, curve, sets_scale=not np.any(band))
    labels = Labels.of(fit)
    axes.set(xlim=portrait.limits[along], xlabel=labels.axis(along))
    is_held = np.array_equal(band.lower, band.upper)
    axes.set_ylabel(labels.function(component, time_unit(fit)) + " (held)" * is_held)


def hidden_span(fit: FitResult, portrait: Portrait, axis: int, count: int = _POINTS) -> np.ndarray:
    """Evenly spaced values of one coordinate over the data's range, as far as the hidden process lives."""
    ends = portrait.limits[axis]
    if axis < len(fit.variables):
        ends = np.clip(ends, *boundaries_of(fit)[:, axis])
    return np.linspace(ends[0], ends[1], count)


def draw_curve(
    axes: Axes, fit: FitResult, portrait: Portrait, along: int, position: np.ndarray, band: Band
) -> None:
    """Draw a band over the data's histogram. The scale takes in zero, but not the ends with few data."""
    low, high = supported_range(fit, portrait, along)
    inner = np.array(band)[:, (low <= position) & (position <= high)]
    shown = np.r_[inner.ravel(), 0, axes.dataLim.intervaly]  # the user's axes may hold other curves
    draw_band(axes, position, band)
    draw_support(axes, fit, portrait, along)
    axes.dataLim.intervaly = np.sort(shown[np.isfinite(shown)])[[0, -1]]
    axes.autoscale_view()


def draw_band(axes: Axes, position: np.ndarray, band: Band, filled: bool = True) -> None:
    axes.plot(position, band.estimate, color=BLUE, label="fit")
    if filled:
        axes.fill_between(position, *band[1:], color=BLUE, alpha=0.25, linewidth=0, label="95 % band")
    else:
        axes.plot(position, np.transpose(band[1:]), ":", color=BLUE, linewidth=1)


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


def _draw_naive(axes: Axes, position: np.ndarray, naive: np.ndarray, sets_scale: bool) -> None:
    """Draw the estimate that ignores the noise. It may be a hundred times too large for the fit's scale."""
    axes.margins(y=0.15)
    if not sets_scale:
        axes.set_ylim(axes.get_ylim())
    axes.plot(position, naive, "--", color=RED, linewidth=1.2, label="ignoring the noise")
    low, high = axes.get_ylim()
    if not ((low < naive) & (naive < high)).any():
        text = f"ignoring the noise: {naive.min():.3g}"
        text += "" if text.endswith(f" {naive.max():.3g}") else f" to {naive.max():.3g}"
        axes.set_title(text, loc="right", color=RED, fontsize=SMALL)
