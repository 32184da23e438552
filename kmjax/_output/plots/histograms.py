"""Histograms of a study's estimates, with the truth marked and the spread annotated."""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from kmjax._errors import InputError
from kmjax._model.monomials import monomials
from kmjax._model.parameters import Coefficient, component_name
from kmjax._output.plots.canvas import SMALL, Target, cells, finish, new_figure, note, style
from kmjax._output.plots.labels import Labels
from kmjax._result.records import Estimates

_SYMBOLS = {"alpha": r"$\alpha_{{{}}}$, degrees", "beta": r"$\beta$, degrees", "sigma": r"$\sigma_{{{}}}$"}
_SYMBOLS["T"] = r"$T_{{{}}}$, samples"
# The highest degree of a monomial that is recognised in a label, by the number of variables.
_HIGHEST_DEGREE = {1: 32, 2: 16, 3: 8}

Names = Sequence[str] | None


class _Layer(NamedTuple):
    name: str
    colour: str
    estimates: Estimates


def plot_histograms(
    estimates: Mapping[str, Estimates], parameters: Names, estimators: Names, path: Target
) -> Figure:
    drawn = _chosen(estimators, list(estimates), "estimators")
    known = list(dict.fromkeys(name for label in drawn for name in estimates[label].names))
    names = _chosen(parameters, known, "parameters")
    # An estimator has the same colour in every figure of a study.
    layers = [
        _Layer(label, style(number)[0], each)
        for number, (label, each) in enumerate(estimates.items())
        if label in drawn and set(names) & set(each.names)
    ]
    columns = min(len(names), 4 if len(names) <= 16 else 6)
    rows = ceil(len(names) / columns)
    figure = new_figure(max(2.5 * columns, 5), 1.9 * rows + 0.4)
    grid = cells(figure, rows, columns)
    for axes, name in zip(grid, names, strict=False):
        _histogram(axes, layers, name)
        axes.set_xlabel(_label(name, _variables(known)), fontsize=9)
    for axes in grid[len(names) :]:
        axes.set_axis_off()
    _legend(figure, layers, columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's name may lie outside the font
        return finish(figure, (), path)


def _chosen(given: Names, known: list[str], kind: str) -> list[str]:
    names = known if given is None else [given] if isinstance(given, str) else list(given)
    if not names or not all(name in known for name in names):
        raise InputError(f"The {kind} {names!r} are not all in this study. Choose among {known!r}.")
    return names


def _variables(names: Sequence[str]) -> list[str]:
    """The names of the process's variables, read from the labels of their noise variances."""
    found = (re.fullmatch(r"\w+\[(.+),\1\]", name, re.DOTALL) for name in names)
    return list(dict.fromkeys(match[1] for match in found if match))


def _label(name: str, variables: Sequence[str]) -> str:
    """A label of a parameter or of one of the paper's scalars, typeset. Any other name stays text."""
    if scalar := re.fullmatch(r"(alpha|beta|sigma|T)([0-9]*)", name):
        return _SYMBOLS[scalar[1]].format(scalar[2])
    if symbol := re.match(r"[A-Za-z][A-Za-z0-9]*(?=\[)", name):
        kind, axes = {"D1": "drift", "D2": "diffusion"}.get(symbol[0], symbol[0]), range(len(variables))
        powers = (
            [()] if kind == symbol[0] else monomials(len(variables), _HIGHEST_DEGREE.get(len(variables), 4))
        )
        for component in product(axes, repeat=1 if kind == "drift" else 2):
            if name.startswith(component_name(kind, component, variables)):
                for parameter in (Coefficient(kind, component, each) for each in powers):
                    if parameter.name(variables) == name:
                        return Labels(variables).parameter(parameter)
    return Labels.text(name)


def _histogram(axes: Axes, layers: Sequence[_Layer], name: str) -> None:
    samples, true = [], 0.0
    for _, colour, each in layers:
        if name in each.names:
            column = each.names.index(name)
            true, values = each.true[column], each.values[:, column]
            if np.isfinite(values).any():
                samples.append((colour, values[np.isfinite(values)]))
    if not samples:
        note(axes, f"{Labels.text(name)}: no estimates")
        return
    edges = _edges(np.concatenate([[true], *(values for _, values in samples)]), len(each.values))
    for line, (colour, values) in enumerate(samples):
        counts = np.histogram(values, edges)[0]
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.25)
        axes.stairs(counts, edges, color=colour, linewidth=1.1)
        if len(values) > 1:
            spread = np.hypot.reduce(values - values.mean()) / np.sqrt(len(values) - 1)
            place: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "va": "top"}
            axes.text(
                1, 1 - 0.11 * line, f"± {spread:#.2g}".rstrip("."), color=colour, fontsize=SMALL, **place
            )
    axes.axvline(true, color="black", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.margins(y=0.15 * len(samples))  # room for the spreads


def _edges(values: np.ndarray, members: int) -> np.ndarray:
    low, high = values.min(), values.max()
    margin = max(0.02 * (high - low), 1e-9 * abs(high)) or 1.0
    return np.linspace(low - margin, high + margin, int(np.clip(1.5 * np.sqrt(members), 8, 60)) + 1)


def _legend(figure: Figure, layers: Sequence[_Layer], columns: int) -> None:
    handles = [Patch(color=layer.colour, alpha=0.6) for layer in layers]
    labels = [
        f"{Labels.text(name)}: {each.failures.count(''):,} of {len(each.failures):,} realisations"
        for name, _, each in layers
    ]
    figure.legend(
        [*handles, Line2D([], [], color="black", linewidth=1)],
        [*labels, "truth; ± is the standard deviation"],
        loc="outside upper center",
        ncols=max(columns - 1, 1),
        frameon=False,
        fontsize=SMALL,
    )
