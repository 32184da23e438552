"""The figure of a fit: drift and diffusion over the data's range, their coefficients, and what follows."""

from functools import partial
from math import ceil

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kmjax._model.monomials import pairs
from kmjax._model.parameters import component_name
from kmjax._output.plots.canvas import (
    SMALL,
    Panels,
    Target,
    cells,
    finish,
    new_figure,
    shared_legend,
    single_panel,
)
from kmjax._output.plots.coefficients import caption, draw_coefficients, drawn_places
from kmjax._output.plots.cuts import draw_cut
from kmjax._output.plots.flow import draw_flow
from kmjax._output.plots.landscape import Drawing, draw_line_density, draw_plane_density, draw_potential
from kmjax._result import FitResult
from kmjax._result.analysis.sections import at_inputs

_KINDS = ("drift", "diffusion")
_ROW = 2.7  # the height of a row of panels, in inches


def plot_fit(fit: FitResult, path: Target, panel: str | None, ax: Axes | None, naive: bool) -> Figure:
    draw, dimension = _panels(fit, naive), len(fit.variables)
    if panel is not None or ax is not None:
        shown = {name: each for name, each in draw.items() if " along " not in name or name == panel}
        return single_panel(shown, panel, ax, fit.warnings, path)
    functions = [name for name in _function_panels(fit) if name in draw]
    kinds = [kind for kind in _KINDS if f"{kind} coefficients" in draw]
    derived = [name for name in ("potential", "density") if name in draw]
    columns = min(len(functions), max(3, dimension)) if len(functions) != 4 else 2
    heights = {"functions": 0.4 + _ROW * ceil(len(functions) / columns)} if functions else {}
    if dimension == 2 and (kinds or derived):
        heights["both"] = 4.2
    elif kinds:
        heights["coefficients"] = 2.3 if dimension == 1 else 2.4 * len(kinds)
    if derived and dimension == 1:
        heights["derived"] = _ROW
    figure = new_figure(max(7.5 if dimension == 1 else 9.0, 2.7 * columns), sum(heights.values()) or _ROW)
    ratios = list(heights.values()) or [1]
    rows = figure.subfigures(len(ratios), 1, height_ratios=ratios, hspace=0.04, squeeze=False)
    parts = dict(zip(heights, rows[:, 0], strict=False))
    if functions:
        _draw_functions(parts["functions"], fit, draw, functions, columns)
    if "both" in parts:
        present = [name for name, panels in (("coefficients", kinds), ("derived", derived)) if panels]
        parts |= zip(present, parts["both"].subfigures(1, len(present), squeeze=False)[0], strict=True)
    if kinds:
        shape = (1, len(kinds)) if dimension == 1 else (len(kinds), 1)
        for axes, kind in zip(cells(parts["coefficients"], *shape), kinds, strict=True):
            draw_coefficients(axes, fit, kind)
        parts["coefficients"].suptitle(caption(fit, kinds), fontsize=9)
    if derived:
        for axes, name in zip(cells(parts["derived"], 1, len(derived)), derived, strict=True):
            draw[name](axes)
        if fit._model.inputs:
            parts["derived"].supxlabel("If the inputs stayed at their means.", fontsize=SMALL)
    return finish(figure, fit.warnings, path)


def _panels(fit: FitResult, naive: bool) -> Panels:
    """The function that draws each panel of this fit, by the name that users give."""
    dimension, portrait, model = len(fit.variables), fit._portrait, fit._model
    draw: Panels = {}
    if portrait is not None:
        for component in (*((axis,) for axis in range(dimension)), *pairs(dimension)):
            if fit._model.is_fitted(component):
                cut = partial(draw_cut, fit=fit, portrait=portrait, component=component, naive=naive)
                draw[_name(fit, component)] = cut
                for along in range(model.arguments):
                    draw[_name(fit, component, along)] = partial(cut, along=along)
                if model.noise.dimension == 1:
                    draw[_KINDS[len(component) - 1]] = cut
        steady = at_inputs(fit, portrait.mean[dimension:] if model.inputs else None)
        for name, function in _derived_panels(fit).items():
            draw[name] = partial(function, fit=steady, portrait=steady._portrait)
    for kind in _KINDS:
        if len(drawn_places(fit, kind)):
            draw[f"{kind} coefficients"] = partial(draw_coefficients, fit=fit, kind=kind, captioned=True)
    return draw


def _derived_panels(fit: FitResult) -> dict[str, Drawing]:
    if len(fit.variables) == 1:
        return {"potential": draw_potential, "density": draw_line_density}
    if len(fit.variables) > 2 or fit._free_positions.any():
        return {}
    if fit._model.inertia:
        return {"flow": draw_flow, "potential": partial(draw_potential, of=" of the force at rest")}
    return {"flow": draw_flow, "density": draw_plane_density}


def _name(fit: FitResult, component: tuple[int, ...], along: int | None = None) -> str:
    name = component_name(_KINDS[len(component) - 1], component, fit.variables)
    return name if along is None else f"{name} along {(*fit.variables, *fit._model.inputs)[along]}"


def _function_panels(fit: FitResult) -> list[str]:
    """The names of the panels of drift and diffusion in the whole figure.

    A drift is shown along its own variable and each input, and a force along its position too.
    """
    model, n = fit._model, len(fit.variables)
    fitted, names = [axis for axis in range(n) if model.is_fitted((axis,))], ["flow"]
    for axis in fitted:
        position = model.position_of.get(axis)
        bound = [] if position is None or fit._free_positions[position] else [position]
        names += [_name(fit, (axis,), along) for along in (*bound, axis, *range(n, model.arguments))]
    return names + [
        _name(fit, (i, j)) for i in fitted for j in fitted if i == j or (i < j and len(fitted) == 2)
    ]


def _draw_functions(parent: SubFigure, fit: FitResult, draw: Panels, names: list[str], columns: int) -> None:
    grid = cells(parent, ceil(len(names) / columns), columns)
    for axes, name in zip(grid, names, strict=False):
        draw[name](axes)
    for axes in grid[len(names) :]:
        axes.set_axis_off()
    shared_legend(parent, grid[::-1], "outside upper center")
    if fit._model.arguments > 1:
        parent.supxlabel("Each cut holds the other variables at their means.", fontsize=SMALL)
