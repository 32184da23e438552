"""The figure of populations: D2 over the tracks, the lengths of the steps, and the evidence."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmjax._output.plots import canvas
from kmjax._output.plots.labels import Labels
from kmjax._output.report.content import per_time
from kmjax._result.populations import PopulationsResult

_DATA, _MODEL = "#d0d0d0", "#222222"
_HEADROOM = 1.25  # the factor by which a panel is made taller, for the legend


def plot_populations(found: PopulationsResult, path: canvas.Target, panel: Any, ax: Any) -> Figure:
    draw: canvas.Panels = {
        "diffusion": partial(_diffusion, found),
        "steps": partial(_steps, found),
        "evidence": partial(_evidence, found),
    }
    if panel is not None or ax is not None:
        return canvas.single_panel(draw, panel, ax, found.warnings, path)
    figure = canvas.new_figure(11.5, 3.7)
    for axes, each in zip(canvas.cells(figure, 1, len(draw)), draw.values(), strict=True):
        each(axes)
    return canvas.finish(figure, found.warnings, path)


def _diffusion(found: PopulationsResult, axes: Axes) -> None:
    """Draw the distribution of D2 over the tracks, with a vertical line for each population.

    At the top of the line are its share of the tracks and two standard errors of its D2.
    """
    grid, own, deconvolved = found._spread
    ratio = grid[1] / grid[0]
    edges, width = np.append(grid, grid[-1] * ratio) / np.sqrt(ratio), np.log10(ratio)
    top = max(own[1:].max(), deconvolved.max()) / width
    axes.stairs(
        np.minimum(own / width, top), edges, fill=True, color=_DATA, label="each track's own estimate"
    )
    if own[0] / width > top:  # the first bin holds all tracks that seem to stand still
        axes.text(edges[1], 0.9 * top, f" ← {own[0]:.0%} in all", color=canvas.GREY, fontsize=canvas.SMALL)
    axes.plot(grid, deconvolved / width, color=_MODEL, lw=1.2, label="with the scatter of those removed")
    for index, (value, error) in enumerate(zip(found.diffusion, found.diffusion_stderr, strict=True)):
        colour, place, height = canvas.style(index)[0], max(value, grid[0]), top * (1.05 + 0.1 * (index % 4))
        axes.vlines(place, 0, height, color=colour, lw=1.5, ls=":" if found.still[index] else "-")
        axes.plot(
            np.clip([value - 2 * error, value + 2 * error], *edges[[0, -1]]), [height] * 2, color=colour
        )
        label = f"{found.fractions[index]:.0%}" + ", still" * bool(found.still[index])
        side = "left" if place < grid[3] else "center"
        axes.text(
            place, height + 0.02 * top, label, color=colour, fontsize=canvas.SMALL, ha=side, va="bottom"
        )
    _dress(axes, edges, 1.4 * top, "share of the tracks in a decade")
    axes.set_xlabel(f"$D^{{(2)}}${Labels.text(per_time(found))}")
    canvas.title(axes, "Diffusion over the tracks, and the populations")


def _steps(found: PopulationsResult, axes: Axes) -> None:
    edges, observed, predicted = found._lengths
    centres, width = edges[:-1] * np.sqrt(edges[1] / edges[0]), np.log10(edges[1] / edges[0])
    axes.stairs(observed / width, edges, fill=True, color=_DATA, label="data")
    for index, each in enumerate(predicted if len(predicted) > 1 else ()):
        axes.plot(centres, each / width, color=canvas.style(index)[0], lw=1)
    axes.plot(centres, predicted.sum(axis=0) / width, color=_MODEL, lw=1.2, label="all populations together")
    _dress(
        axes,
        edges,
        max(observed.max(), predicted.sum(axis=0).max()) / width,
        "share of the steps in a decade",
    )
    axes.set_xlabel("length of a step")
    canvas.title(axes, "Steps, against the model")


def _dress(axes: Axes, edges: np.ndarray, top: float, label: str) -> None:
    axes.set(xscale="log", xlim=edges[[0, -1]], ylim=(0, _HEADROOM * top), ylabel=label)
    axes.legend(loc="upper right", fontsize=canvas.SMALL, frameon=False)


def _evidence(found: PopulationsResult, axes: Axes) -> None:
    counts, above, own = np.arange(1, len(found.bic) + 1), found.bic - found.bic.min(), len(found.diffusion)
    axes.plot(counts, above, "o-", color=canvas.GREY, lw=1)
    axes.plot(own, above[own - 1], "o", color=canvas.BLUE, ms=9, label="shown here")
    axes.set_yscale("symlog", linthresh=10)
    axes.set(xticks=counts, xlim=(0.5, len(counts) + 0.5), ylim=(-2, 5 * max(above.max(), 10)))
    axes.set(xlabel="number of populations", ylabel="BIC above the best")
    axes.legend(loc="upper right", fontsize=canvas.SMALL, frameon=False)
    canvas.title(axes, "Evidence for each count")
