"""Figures that live outside pyplot, their common look, and saving them."""

import io
import os
from collections.abc import Callable, Sequence
from math import ceil
from pathlib import Path
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from kmjax._errors import InputError, listed, printable, shown
from kmjax._output.plots.layout import WrappingLayout
from kmjax._result.records import Caveat
from kmjax._runtime.atomic import atomic_write

Target = str | os.PathLike[str] | None
Panels = dict[str, Callable[[Axes], None]]  # what draws each panel, by its name

# Okabe and Ito's colours, which readers with a colour-vision deficiency can tell apart.
BLUE, RED, GREY, DARK = "#0072b2", "#d55e00", "#8c8c8c", "#555555"
_COLOURS = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
_MARKERS = "osD^v"
SMALL = 8
TIGHT_LEGEND: dict[str, Any] = {"fontsize": SMALL, "frameon": False, "handletextpad": 0, "columnspacing": 0.3}


class _Figure(Figure):
    """A figure that shows itself in a notebook. pyplot does not know it, so it is not shown twice."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout=WrappingLayout(w_pad=0.08, h_pad=0.05))
    FigureCanvasAgg(figure)
    return figure


def cells(parent: Figure | SubFigure, rows: int, columns: int) -> list[Axes]:
    """A grid of axes, row by row."""
    grid = parent.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL)
        axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
            axis.get_offset_text().set_fontsize(SMALL)
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    return list(grid.flat)


def shared_legend(parent: Figure | SubFigure, grid: Sequence[Axes], place: str, longest: int = 6) -> None:
    """Add one legend with each label of these panels once, in even rows of at most `longest` entries."""
    entries: dict[str, Any] = {}
    for axes in grid:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    look: dict[str, Any] = {"loc": place, "frameon": False, "fontsize": SMALL, "columnspacing": 1.2}
    if entries:
        columns = ceil(len(entries) / ceil(len(entries) / longest))
        parent.legend(list(entries.values()), list(entries), ncols=columns, **look)


def single_panel(draw: Panels, name: Any, ax: Any, warnings: Sequence[Caveat], path: Target) -> Figure:
    """Draw one panel, in a new figure or on the user's axes. Nothing else of the user's figure changes."""
    if not isinstance(name, str) or name not in draw:
        raise InputError(f"panel is {shown(name)}. Name the one to draw: {listed(draw)}.")
    if ax is None:
        figure = new_figure(4.6, 3.8)
        (axes,) = cells(figure, 1, 1)
        draw[name](axes)
        if axes.get_legend() is None:
            shared_legend(figure, [axes], "outside lower center", longest=2)
        return finish(figure, warnings, path)
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Pass one Axes of Matplotlib.")
    draw[name](ax)
    return finish(cast(Figure, ax.figure.figure), (), path)


def style(index: int) -> tuple[str, str]:
    """The colour and the marker of one of several series."""
    return _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=9)


def remark(axes: Axes, text: str) -> None:
    """Say above a panel how it is to be read."""
    axes.set_title(text, fontsize=SMALL, color=DARK)


def note(axes: Axes, text: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", fontsize=9, color=GREY)
    axes.set_axis_off()


def finish(figure: Figure, warnings: Sequence[Caveat], path: Target) -> Figure:
    """Put the fit's warnings on the figure, and save it if there is a path."""
    if warnings:
        codes = printable(", ".join(dict.fromkeys(caveat.code for caveat in warnings)))
        figure.suptitle(f"Warnings: {codes}", color=RED, fontsize=9, parse_math=False)
    if path is not None:
        kind, known = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
        if kind not in known:
            raise InputError(
                f"Cannot tell an image format from {os.fspath(path)!r}. End it in .png, .pdf or .svg."
            )
        write_image(figure, path, kind)
    return figure


def write_image(figure: Figure, path: str | os.PathLike[str], kind: str) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=200)
    with atomic_write(path) as file:
        file.write(image.getvalue())
