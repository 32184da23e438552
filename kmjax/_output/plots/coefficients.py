"""The coefficients of drift or diffusion with their confidence intervals."""

from itertools import compress

import numpy as np
from matplotlib.axes import Axes

from kmjax._model.terms import Knot, Named
from kmjax._output.plots.canvas import GREY, SMALL, TIGHT_LEGEND, style, title
from kmjax._output.plots.labels import Labels, round_units
from kmjax._output.report.content import far_from_origin, per_time
from kmjax._result import FitResult
from kmjax._result.propagation import quantile, standard_errors


def caption(fit: FitResult) -> str:
    units = Labels.of(fit).units(_units(fit))
    return (
        "Coefficients with 95 % intervals"
        + (", about the data's centre" if far_from_origin(fit) else "")
        + units
    )


def _units(fit: FitResult) -> np.ndarray:
    """The units in which the variables are drawn. They are 1 if a user's function forbids rescaling."""
    if any(isinstance(factor, Named) for each in fit._model.parameters for factor in each.factors):
        return np.ones(fit._model.arguments)
    return round_units(fit._portrait, fit._model.arguments)


def drawn_places(fit: FitResult, kind: str) -> np.ndarray:
    """The indices of the coefficients that are drawn. A spline's are left out, since its curve shows them."""
    return np.flatnonzero(
        [
            each.kind == kind
            and fit._model.is_fitted(each.component)
            and not any(isinstance(f, Knot) for f in each.factors)
            for each in fit._model.parameters
        ]
    )


def draw_coefficients(axes: Axes, fit: FitResult, kind: str, captioned: bool = False) -> None:
    """One place for each term, one colour for each component. Held terms are hollow."""
    labels, centred = Labels.of(fit), far_from_origin(fit)
    units, part = _units(fit), drawn_places(fit, kind)
    terms = [fit._model.parameters[place] for place in part]
    components = list(dict.fromkeys(term.component for term in terms))
    functions = list(dict.fromkeys(term.term for term in terms))
    values, covariance = fit._local[1:] if centred else (fit.values, fit.covariance)
    scale = np.array([np.prod(units**term.powers) / np.prod(units[list(term.component)]) for term in terms])
    values = (values[part] * scale).reshape(len(components), -1)
    errors = (standard_errors(covariance)[part] * scale).reshape(values.shape)
    # As in the summary, a term that is held at zero in every component gets no place.
    present = (values != 0).any(axis=0) | (errors != 0).any(axis=0) | (not values.any())
    functions, values, errors = list(compress(functions, present)), values[:, present], errors[:, present]

    places = np.arange(len(functions))
    for row, component in enumerate(components):
        shift = 0.7 * ((row + 0.5) / len(components) - 0.5)
        label = labels.function(component) if len(components) > 1 else None
        _draw_series(
            axes, places + shift, values[row], errors[row], row, label, 4 if len(terms) < 70 else 2.5
        )
    for place in places[1::2]:
        axes.axvspan(place - 0.5, place + 0.5, color=GREY, alpha=0.08, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    crowded = len(places) > 15 or (len(places) > 6 and len(labels.symbols[0]) > 1)
    crowded |= len(places) > 3 and any(term.factors for term in functions)
    names = [labels.term(term) for term in functions]
    axes.set_xticks(places, names, rotation=90 if crowded else 0, fontsize=SMALL if crowded else 9)
    axes.set_xlim(-0.5, len(places) - 0.5)
    axes.set_ylabel(f"{kind} coefficient{labels.text(per_time(fit))}")
    if captioned:
        title(axes, caption(fit))
    if len(components) > 1:
        axes.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + (len(components) - 1) // 5, **TIGHT_LEGEND
        )


def _draw_series(
    axes: Axes,
    places: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    row: int,
    label: str | None,
    size: float,
) -> None:
    colour, marker = style(row)
    free, known = errors != 0, (errors == 0) & (values != 0)
    reach = np.where(np.isfinite(errors), quantile(0.95) * errors, np.nan)
    axes.vlines(places[free], (values - reach)[free], (values + reach)[free], color=colour, linewidth=1)
    axes.plot(places[free], values[free], marker, color=colour, markersize=size, label=label)
    axes.plot(
        places[known], values[known], marker, color=colour, markersize=size + 1, markerfacecolor="white"
    )
