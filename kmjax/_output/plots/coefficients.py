"""The coefficients of drift or diffusion with their confidence intervals."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from kmjax._model.terms import Knot
from kmjax._output.plots.canvas import GREY, SMALL, TIGHT_LEGEND, style, title
from kmjax._output.plots.labels import Labels, decades_of, divided, relative_decades
from kmjax._output.report.content import far_from_origin, per_time
from kmjax._result import FitResult
from kmjax._result.propagation import quantile, standard_errors

_BESIDE_LEGEND = 0.7  # the share of a panel's width that a legend leaves


def caption(fit: FitResult, kinds: Sequence[str]) -> str:
    is_held = any(fit.held[drawn_places(fit, kind)].any() for kind in kinds)
    return (
        "Coefficients with 95 % intervals"
        + ", about the data's centre" * far_from_origin(fit)
        + ". Hollow ones are held." * is_held
    )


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
    """Draw the coefficients, with a place for each term and a colour for each component; hollow if held.

    Each term is divided by a power of ten near its size, as its label says. So all coefficients have the
    units of the curves, and a constant is the same number in both.
    """
    labels, part = Labels.of(fit), drawn_places(fit, kind)
    components = list(dict.fromkeys(fit._model.parameters[place].component for place in part))
    terms = list(dict.fromkeys(fit._model.parameters[place].term for place in part))
    decades, first = decades_of(fit._portrait, fit._model.arguments), components[0][0]
    of_terms = np.array([term.powers for term in terms]) @ decades
    of_components = relative_decades(decades[first:])[np.array(components) - first].sum(axis=1)
    values, covariance = fit._local[1:] if far_from_origin(fit) else (fit.values, fit.covariance)
    scale = 10.0 ** (of_terms - of_components[:, None])
    values, errors = (
        each[part].reshape(scale.shape) * scale for each in (values, standard_errors(covariance))
    )

    places, size = np.arange(len(terms)), 4 if len(part) < 70 else 2.5
    for row, (component, decade) in enumerate(zip(components, of_components, strict=True)):
        shift = 0.7 * ((row + 0.5) / len(components) - 0.5)
        label = divided(labels.function(component), decade) if len(components) > 1 else None
        _draw_series(axes, places + shift, values[row], errors[row], row, label, size)
    for place in places[1::2]:
        axes.axvspan(place - 0.5, place + 0.5, color=GREY, alpha=0.08, linewidth=0)
    axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    names = [divided(labels.term(term), decade) for term, decade in zip(terms, of_terms, strict=True)]
    axes.set_xticks(places, names, fontsize=9)
    widest = max(each.get_window_extent().width for each in axes.get_xticklabels())
    if len(places) * widest > axes.bbox.width * (_BESIDE_LEGEND if len(components) > 1 else 1):
        axes.set_xticks(places, names, fontsize=SMALL, rotation=90)
    axes.set_xlim(-0.5, len(places) - 0.5)
    axes.set_ylabel(f"{kind} coefficient{labels.text(per_time(fit))}")
    if captioned:
        title(axes, caption(fit, [kind]))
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
    free = errors != 0
    reach = np.where(np.isfinite(errors), quantile(0.95) * errors, np.nan)
    axes.vlines(places[free], (values - reach)[free], (values + reach)[free], color=colour, linewidth=1)
    axes.plot(places[free], values[free], marker, color=colour, markersize=size, label=label)
    axes.plot(
        places[~free], values[~free], marker, color=colour, markersize=size + 1, markerfacecolor="white"
    )
