"""The diagnostic figure: does the fitted model reproduce the data?"""

from collections.abc import Sequence
from functools import partial
from itertools import permutations, product
from math import ceil

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmjax._errors import printable
from kmjax._output.plots.canvas import (
    BLUE,
    GREY,
    RED,
    SMALL,
    TIGHT_LEGEND,
    Panels,
    Target,
    cells,
    finish,
    new_figure,
    note,
    remark,
    shared_legend,
    single_panel,
)
from kmjax._output.plots.comparison import Comparison
from kmjax._output.plots.labels import Labels, decades_of, relative_decades
from kmjax._output.plots.z_curves import LAG_LABEL, draw_z, z_key
from kmjax._result import FitResult
from kmjax._runtime.spelling import spelled


def plot_diagnostics(fit: FitResult, path: Target, panel: str | None, ax: Axes | None) -> Figure:
    dimension = len(fit.variables)
    # A driven process cannot be simulated without its inputs, which a result does not keep.
    # The comparison also takes the columns for the first variables.
    is_plain = not fit._model.inputs and fit._model.observed == tuple(range(fit._model.noise.dimension))
    comparison = Comparison(fit, fit._portrait) if fit._portrait and is_plain else None
    draw = _panels(fit, comparison)
    if panel is not None or ax is not None:
        return single_panel(draw, panel, ax, fit.warnings, path)
    upper: list[str] = [name for name in ("z", "cross z", "residuals") if name in draw]
    lower = [
        f"{kind}[{name}]"
        for axis, name in enumerate(comparison.variables if comparison else ())
        if comparison
        for kind in comparison.kinds(axis)
    ]
    columns = min(len(lower), 3)
    rows = ceil(len(lower) / 3)
    heights = [3.2] * bool(upper) + [2.9 if rows == 1 else 0.5 + 2.1 * rows] * bool(lower) or [1.5]
    figure = new_figure(9.5 if dimension < 4 else 11, sum(heights))
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    if upper:
        for axes, name in zip(cells(parts[0], 1, len(upper)), upper, strict=True):
            draw[name](axes)
    else:
        advice = spelled("fit.plot_residuals(data)", "--plot-residuals")
        figure.supxlabel(f"This fit is best checked by its residuals: {advice}.", fontsize=SMALL)
        if not lower:
            note(cells(parts[0], 1, 1)[0], "No statistic of these data can be set beside a simulation")
    if "z" in draw:
        parts[0].legend(handles=z_key(fit), loc="outside upper left", ncols=3, frameon=False, fontsize=SMALL)
    if comparison and lower:
        grid = cells(parts[-1], rows, columns)
        for axes, name in zip(grid, lower, strict=False):
            draw[name](axes)
        shared_legend(parts[-1], grid[1:] or grid, "outside upper left")
        if comparison.failure:
            reason = printable(f"The fitted model cannot be simulated. {comparison.failure}")
            parts[-1].supxlabel(reason, color=RED, fontsize=SMALL, parse_math=False)
    return finish(figure, fit.warnings, path)


def _panels(fit: FitResult, comparison: Comparison | None) -> Panels:
    """The function that draws each diagnostic panel of this fit, by the name that users give."""
    dimension = len(fit.variables)
    draw: Panels = {}
    has_lags = bool(len(fit.evidence.lags))
    # Z(τ) of derived variables, such as velocities, says little about the noise.
    if has_lags and fit._model.is_fully_measured:
        draw["z"] = partial(_draw_z, fit=fit, components=[(i, i) for i in range(dimension)])
        if dimension > 1:
            draw["cross z"] = partial(_draw_z, fit=fit, components=list(permutations(range(dimension), 2)))
    if has_lags:
        draw["residuals"] = partial(_draw_residuals, fit=fit)
    if comparison:
        for kind, (axis, name) in product(comparison.known, enumerate(comparison.variables)):
            draw[f"{kind}[{name}]"] = partial(getattr(comparison, kind), axis=axis)
            if len(comparison.variables) == 1:
                draw[kind] = draw[f"{kind}[{name}]"]
    return draw


def _draw_z(axes: Axes, fit: FitResult, components: Sequence[tuple[int, ...]]) -> None:
    dimension = len(fit.variables)
    decades = relative_decades(decades_of(fit._portrait, dimension))
    draw_z(axes, fit, components, 10.0**decades, order=3)
    axes.set(xlabel=LAG_LABEL, ylabel=r"$Z(\tau)$")
    remark(axes, Labels.of(fit).units(decades))
    if dimension > 1 and len(components) <= 12 and axes.lines:
        if len(components) > 6:
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=0.1, **TIGHT_LEGEND)
        else:
            # Without a box, the markers of the key would pass for data.
            axes.legend(ncols=2, **TIGHT_LEGEND | {"frameon": True})


def _draw_residuals(axes: Axes, fit: FitResult) -> None:
    lags, residuals = fit.evidence.residual_lags, fit.evidence.residuals
    if lags is None or residuals is None or not len(lags):
        return note(axes, "This fit has no residuals")
    for row, colour, marker, label in zip(residuals, (BLUE, RED), "os", ("drift", "diffusion"), strict=True):
        axes.plot(lags, row, marker=marker, color=colour, markersize=3, linewidth=1, label=label)
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--", label="sampling error")
    axes.set_ylim(0, 1.3 * axes.get_ylim()[1])
    if lags[-1] > 20:  # such lags are spread by ratio
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=LAG_LABEL, ylabel="RMS residual / standard error")
    axes.legend(fontsize=SMALL, frameon=False, ncols=2, loc="upper left")
