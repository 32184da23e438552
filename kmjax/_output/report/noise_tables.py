"""What a summary says about the measurement noise, for any noise model."""

from collections.abc import Iterable

import numpy as np

from kmjax._errors import printable
from kmjax._model.noise import NoiseModel
from kmjax._model.noise.combined import Combined
from kmjax._model.noise.matrices import Covariance, LaggedCovariance, Propagator, Shares
from kmjax._output.report.content import Rows, per_time, time_unit
from kmjax._output.report.text import rounded
from kmjax._result import Result
from kmjax._result.noise_errors import noise_errors


def noise_heading(fit: Result, name: str) -> str:
    known = name != "none" and not fit.stderr[fit._model.noise_part].any()
    beyond = " beyond the known errors" if fit.settings.get("errors") else ""
    return f"Measurement noise{beyond}: {printable(name)}{' (held)' if known else ''}"


def noise_rows(fit: Result, name: str) -> Rows:
    """The strength and memory of the noise and of its parts, then the matrices that the chosen model has."""
    if name == "none":
        return []
    model, places = fit._model.noise, np.arange(len(fit.values))[fit._model.noise_part]
    if isinstance(model, Combined):
        rows = _description(fit, model, places, memory=False)
        for term, own in model._each(places):
            indented = [(f"  {label}", table) for label, table in _description(fit, term, own, memory=True)]
            rows += [(f"{printable(term.name)} part", [[]]), *indented]
    else:
        rows = _description(fit, model, places, memory=True) if model.is_additive else []
    present = model.nested.get(name, np.ones(model.size, bool))
    tables = (model.unpack(column[places]) for column in (fit.values, fit.stderr))
    for matrix, part, values, errors in zip(model.matrices, model.parts, *tables, strict=True):
        if present[part].any():
            rows.append((_label(matrix), list(map(_measured, values, errors))))
    if fit.dt is not None and (equation := fit.noise.equation(fit.dt)) is not None:
        for label, entries in zip(("A of dY = -A Y dt", "B of sqrt(B) dW"), equation, strict=True):
            rows.append((label + per_time(fit), [[f"{entry + 0.0:.4g}" for entry in row] for row in entries]))
    return rows


def _description(fit: Result, model: NoiseModel, places: np.ndarray, memory: bool) -> Rows:
    """The rows that describe one noise, whose parameters have these indices among the values."""
    noise, many = model.noise(fit.values[places]), model.dimension > 1
    errors = noise_errors(model, fit.values[places], fit.covariance[np.ix_(places, places)])
    rows = [("standard deviation", [_measured(noise.standard_deviations, errors.standard_deviations)])]
    if many:
        rows.append(("  along the axis", [_directions(noise.principal_axes)]))
    if memory and noise.step_correlation.any():
        times = np.array([noise.relaxation_times, errors.relaxation_times])
        rows.append(("relaxation, samples", [_measured(*times)]))
        if fit.dt is not None:
            rows.append((f"relaxation, {time_unit(fit) or 'time'}", [_measured(*times * fit.dt)]))
        if many:
            rows.append(("  in the direction", [_directions(noise.eigendirections)]))
    return rows


def _label(matrix: LaggedCovariance) -> str:
    if isinstance(matrix, Shares):
        return "standard deviation / signal"
    kinds = {Covariance: "covariance", Propagator: "step correlation", LaggedCovariance: "lagged covariance"}
    return f"{kinds.get(type(matrix), 'matrix')} {matrix.symbol}"


def _measured(values: Iterable[float], errors: Iterable[float]) -> list[str]:
    return [rounded(value, error).text() for value, error in zip(values, errors, strict=True)]


def _directions(columns: np.ndarray) -> list[str]:
    digits = 3 if len(columns) == 2 else 2

    def entry(number: complex) -> str:
        real, imaginary = (round(part, digits) + 0.0 for part in (number.real, number.imag))
        return f"{real:.{digits}f}" + (f"{imaginary:+.{digits}f}i" if imaginary else "")

    return [f"({', '.join(map(entry, column))})" for column in columns.T]
