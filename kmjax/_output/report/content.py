"""What a summary says, apart from how it is set: as plain text or as HTML."""

from collections.abc import Sequence
from itertools import groupby
from numbers import Integral, Real
from sys import float_info
from typing import Any, NamedTuple, cast

import numpy as np

from kmjax._errors import listed, printable
from kmjax._model.terms import BasisTerm, Knot
from kmjax._output.report.text import Rounded, rounded
from kmjax._result import FitResult, Result
from kmjax._result.propagation import standard_errors
from kmjax._result.records import Commented, size_of_shift

CONVENTION = "D2 has no factor 2: Risken's D2, as in sqrt(2 D2) dW, is half of it."
_TOLD_IN_WORDS = (
    *("errors", "exposure_from_data", "incomplete_samples", "lag_shift", "notes"),
    *("steps_unused", "steps_used", "time_unit", "unchecked"),
)

Rows = list[tuple[str, list[list[str]]]]  # tables of text, each with its label


class ShownTerm(NamedTuple):
    negative: bool
    size: Rounded
    term: BasisTerm
    held: bool


class ShownSpline(NamedTuple):
    axes: tuple[int, ...]
    knots: list[ShownTerm]


class Equation(NamedTuple):
    kind: str
    component: tuple[int, ...]
    terms: list[ShownTerm]
    splines: list[ShownSpline]


def names(fit: Result) -> tuple[str, ...]:
    """The symbols of the variables and of the inputs."""
    return fit._labels.symbols


def equations(fit: FitResult, centred: bool = False) -> list[Equation]:
    """Each component of D1 and D2, without the terms held at zero."""
    values, errors, held = fit.values, fit.stderr, fit.held
    if centred:
        values, errors = fit._local.values, standard_errors(fit._local.covariance)
        held = errors == 0
    rows, found = zip(fit._model.parameters[fit._model.process_part], values, errors, held, strict=False), []
    for (kind, component), group in groupby(rows, lambda row: (row[0].kind, row[0].component)):
        by_axes: dict[tuple[int, ...], list[ShownTerm]] = {}
        for parameter, value, error, fixed in group:
            axes = tuple(factor.axis for factor in parameter.factors if isinstance(factor, Knot))
            by_axes.setdefault(axes, []).append(_term(value, error, parameter.term, fixed))
        terms = list(filter(_is_present, by_axes.pop((), [])))
        splines = [ShownSpline(*each) for each in by_axes.items() if any(map(_is_present, each[1]))]
        if fit._model.is_fitted(component):
            found.append(Equation(kind, component, terms, splines))
    return found


def _term(value: float, error: float, term: BasisTerm, held: bool) -> ShownTerm:
    size = rounded(abs(value), error)
    return ShownTerm(bool(value < 0 and float(size.value) != 0), size, term, bool(held))


def _is_present(shown: ShownTerm) -> bool:
    return not shown.held or float(shown.size.value) != 0


def spline_name(spline: ShownSpline, names: Sequence[str]) -> str:
    return f"spline({', '.join(names[axis] for axis in spline.axes)})"


def spline_text(spline: ShownSpline, names: Sequence[str]) -> tuple[str, list[str]]:
    """A sentence on a spline's knots and, if the spline has one variable, its value at each knot."""
    knots = [cast(tuple[Knot, ...], each.term.factors) for each in spline.knots]
    places = np.array([[knot.position for knot in row] for row in knots])
    count = " × ".join(str(len(set(column))) for column in places.T)
    ends = zip(spline.axes, places.min(axis=0), places.max(axis=0), strict=True)
    ranges = " and ".join(f"{names[axis]} = {low:.6g} to {high:.6g}" for axis, low, high in ends)
    if len(spline.axes) > 1:
        return f"a cubic spline with {count} knots, over {ranges}. The figure and the bands show it.", []
    cells = [
        f"{knot.position_text}: {each.size._replace(value='-' * each.negative + each.size.value).text()}"
        + " [held]" * each.held
        for (knot,), each in zip(knots, spline.knots, strict=True)
    ]
    return f"a cubic spline with {count} knots, over {ranges}. Its values there are", cells


def far_from_origin(fit: FitResult) -> bool:
    """Whether the terms in the data's own coordinates cancel so much that their errors say little."""
    constants = [
        index for index, term in enumerate(fit._model.parameters) if term.powers and not any(term.powers)
    ]
    local = standard_errors(fit._local.covariance)
    return bool((fit.stderr[constants] > 30 * local[constants]).any())


def centring(fit: FitResult) -> str:
    shifts = (
        f"{name}' = {name} {'+' if centre < 0 else '-'} {abs(centre):.15g}"
        for name, centre in zip(names(fit), fit._local.centre, strict=False)
    )
    return f"The same about the data's centre, where terms cancel less: {', '.join(shifts)}"


def data_lines(fit: Result) -> list[str]:
    columns = ", ".join(
        name if name == symbol else f'{symbol} = "{printable(name)}"'
        for axis, (name, symbol) in enumerate(
            zip((*fit.variables, *fit._model.inputs), names(fit), strict=True)
        )
        if axis in fit._model.observed or axis >= len(fit.variables)
    )
    unit = time_unit(fit)
    step = "no dt given" if fit.dt is None else f"dt = {fit.dt:.6g} {unit}".rstrip()
    if fit.settings.get("uneven") and fit.dt is not None:
        counted = "a median step of" if by_likelihood(fit) else "lags counted in"
        step = f"uneven, with {counted} {fit.dt:.4g} {unit}".rstrip()
    paths = "1 trajectory" if fit.trajectories == 1 else f"{fit.trajectories:,} trajectories"
    lines = [f"Columns: {columns}", f"{fit.samples:,} samples in {paths}, {step}. ± is one standard error."]
    match fit.settings:
        case {"steps_used": Integral() as used, "steps_unused": Integral() as unused}:
            lines.append(
                f"Of the steps between successive samples, {used:,} were used and {unused:,} were not."
            )
        case {"incomplete_samples": Integral() as incomplete}:
            lines.append(f"In {incomplete:,} of the samples, some column is missing.")
    if isinstance(errors := fit.settings.get("errors"), list | tuple):
        lines.append(f"The samples have known standard deviations: {listed(errors)}.")
    return lines


def by_likelihood(fit: Result) -> bool:
    return isinstance(fit, FitResult) and fit.log_likelihood is not None


def notes(fit: Commented) -> list[str]:
    """The notes on how the data were read and cleaned. A loaded file may hold anything in their place."""
    found = fit.settings.get("notes")
    return [printable(str(note)) for note in found] if isinstance(found, list | tuple) else []


def time_unit(fit: Commented) -> str:
    """The name of the unit of dt, or nothing if it is not known."""
    unit = fit.settings.get("time_unit")
    return printable(unit) if isinstance(unit, str) else ""


def per_time(fit: Commented) -> str:
    """What follows the name of a rate, such as ", per s"."""
    return f", per {unit}" if (unit := time_unit(fit)) else ""


def instrument_lines(fit: Result) -> list[str]:
    instrument, unit, parts = fit._model.instrument, time_unit(fit), []
    if not instrument.blurs:
        return []

    def duration(samples: float) -> str:
        return f" ({samples * fit.dt:.4g} {unit})" if unit and fit.dt else ""

    if instrument.exposure:
        parts.append(f"an exposure of {instrument.exposure:.3g} dt{duration(instrument.exposure)}")
    if instrument.lowpass:
        parts.append(
            f"a filter with a time constant of {instrument.lowpass:.3g} dt{duration(instrument.lowpass)}"
        )
    lines = [f"Instrument: {', and '.join(parts)}."]
    if fit.settings.get("exposure_from_data"):
        lines.append(
            "No exposure was given. The data would need a negative noise variance without one, so the least "
            "exposure that explains them was taken."
        )
    if instrument.exposure:
        lines.append(
            "For a constant D2 and an exposure time T, only V - D2 T/6 can be known, where V is the noise's "
            "variance. So the noise's strength depends on the exposure, while drift and diffusion hardly do."
        )
    return lines


def choices(fit: Result) -> list[str]:
    left = ((key, value) for key, value in fit.settings.items() if key not in _TOLD_IN_WORDS)
    return [printable(f"{key} = {_setting(value)}") for key, value in left if value is not None]


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        items = [_setting(item) for item in value]
        shown = items if len(items) <= 12 else [*items[:3], "...", items[-1]]
        return f"[{', '.join(shown)}]"
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {_setting(item)}' for key, item in value.items())})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def checks(fit: FitResult) -> list[str]:
    shift, codes = _lag_shift(fit.settings.get("lag_shift")), fit.settings.get("unchecked")
    left = f"Checks that cannot run on these data: {_setting(codes).strip('[]')}."
    return [*_likelihood(fit), _model_test(fit), *shift, *[printable(left)] * bool(codes)]


def _likelihood(fit: FitResult) -> list[str]:
    if not by_likelihood(fit):
        return []
    count = f"{fit._fitted_count:g} parameter{'s' * (fit._fitted_count != 1)}"
    return [f"Fitted by likelihood: log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f} with {count}."]


def _model_test(fit: FitResult) -> str:
    if fit.test is None:
        return "Model test: not available for this fit."
    test = fit.test
    p_value = "p < 1e-15" if test.p_value < 1e-15 else f"p = {test.p_value:.2g}"
    return (
        f"Model test: statistic {test.statistic:.1f} on {round(test.degrees_of_freedom, 1):g} degrees of "
        f"freedom, {p_value} (a small p rejects the model)."
    )


def _lag_shift(shifts: Any) -> list[str]:
    moves = []
    for kind in ("drift", "diffusion"):
        match isinstance(shifts, dict) and shifts.get(kind):
            case [Real() as percent, Real() as errors] if all(
                abs(each) <= float_info.max for each in shifts[kind]
            ):
                moves.append(f"the {kind} moves by {size_of_shift(float(percent), float(errors))}")
    return [f"Between the short and the long lags, {' and '.join(moves)}."] if moves else []
