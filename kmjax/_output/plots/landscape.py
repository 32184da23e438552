"""The potential and the stationary density of the fitted process, and in the plane its current."""

import textwrap
from collections.abc import Callable
from functools import wraps

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from kmjax._errors import InputError
from kmjax._output.plots.canvas import BLUE, SMALL, note, remark, title
from kmjax._output.plots.cuts import draw_band, draw_curve, hidden_span
from kmjax._output.plots.labels import Labels
from kmjax._output.plots.support import draw_support
from kmjax._output.report.content import per_time
from kmjax._result import FitResult
from kmjax._result.analysis.density import stationary_density
from kmjax._result.analysis.entropy import entropy_over
from kmjax._result.analysis.local import LocalModel
from kmjax._result.analysis.plane import solve_plane
from kmjax._result.analysis.potential import potential
from kmjax._result.analysis.states import states_of_grid
from kmjax._result.records import Portrait

_LEVEL = 0.95
# The greatest height of the panel, in peaks of the density. Where D2 is uncertain, the upper limit is
# astronomical.
_TALLEST_BAND = 2
_SPIKE = 2  # the rank of the point that counts as the peak, since the density may diverge at a boundary
_FLOOD = 0.1  # the share of the range over which a band may leave the panel and still be filled
_ARROWS = 20  # the number of arrows along each axis
_LEAST_ARROW = 0.05  # the shortest arrow, as a share of the longest; shorter ones would show as dots

Drawing = Callable[..., None]


def _or_its_refusal(draw: Drawing) -> Drawing:
    @wraps(draw)
    def guarded(axes: Axes, fit: FitResult, portrait: Portrait, **words: str) -> None:
        try:
            draw(axes, fit, portrait, **words)
        except InputError as error:
            note(axes, textwrap.fill(Labels.text(str(error)), 46))

    return guarded


@_or_its_refusal
def draw_potential(axes: Axes, fit: FitResult, portrait: Portrait, of: str = "") -> None:
    x = hidden_span(fit, portrait, 0)
    draw_curve(axes, fit, portrait, 0, x, potential(fit, x, _LEVEL))
    axes.set(xlim=portrait.limits[0], xlabel=Labels.of(fit).axis(0), ylabel=f"potential{of}")


@_or_its_refusal
def draw_line_density(axes: Axes, fit: FitResult, portrait: Portrait) -> None:
    x = portrait.span(0, 200)
    band = stationary_density(fit, x, _LEVEL)
    draw_support(axes, fit, portrait, 0, to_scale=True)
    top = _TALLEST_BAND * max(np.sort(band.estimate)[-_SPIKE], axes.dataLim.y1)
    is_vague = np.mean(band.upper > top) > _FLOOD
    draw_band(axes, x, band, filled=not is_vague)
    if is_vague:
        remark(axes, "Very uncertain: the dotted 95 % limits leave the panel")
    axes.set_ylim(0, min(axes.get_ylim()[1], top))
    axes.set(xlim=portrait.limits[0], xlabel=Labels.of(fit).axis(0))
    axes.set_ylabel("density without noise")


@_or_its_refusal
def draw_plane_density(axes: Axes, fit: FitResult, portrait: Portrait) -> None:
    """Draw the stationary density, and its current if the errors of the fit do not explain that."""
    local, labels = LocalModel(fit, "stationary density"), Labels.of(fit)
    plane = solve_plane(local)
    entropy = entropy_over(local, states_of_grid(local), _LEVEL)
    x, y = np.moveaxis(plane.grid.nodes + local.centre, -1, 0)
    shades = LinearSegmentedColormap.from_list("density", ["white", "#56b4e9", BLUE])
    filled = axes.contourf(x, y, plane.density, 10, cmap=shades)
    bar = axes.figure.colorbar(filled, cax=axes.inset_axes((1.02, 0, 0.035, 1)), label="stationary density")
    bar.ax.tick_params(labelsize=SMALL)
    if entropy.lower > 0:
        every = (
            slice(None, None, max(1, int(local.within(plane.grid.nodes).any(axis=0).sum()) // _ARROWS)),
        ) * 2
        current = plane.current(local)[every] / local.width  # in the unit square, as the panel shows it
        lengths = np.hypot(*np.moveaxis(current, -1, 0))
        drawn = lengths > _LEAST_ARROW * lengths.max()
        arrows = (current[drawn] / lengths.max() / _ARROWS * local.width).T
        axes.quiver(
            x[every][drawn], y[every][drawn], *arrows, angles="xy", scale_units="xy", scale=1, pivot="middle"
        )
    heading = "Arrows: the probability current" if entropy.lower > 0 else "No current beyond the errors"
    rate = f"{entropy.estimate:.3g} (95 %: {entropy.lower:.3g} to {entropy.upper:.3g})"
    title(axes, f"{heading}\nEntropy production{labels.text(per_time(fit))}: {rate}")
    axes.set(xlim=portrait.limits[0], ylim=portrait.limits[1], xlabel=labels.axis(0), ylabel=labels.axis(1))
