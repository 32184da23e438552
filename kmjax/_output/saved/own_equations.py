"""The user's own equations as JSON data, and back. Formulas stay text, and functions become tables."""

from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._model.bases.tabulated import Tabulated
from kmjax._model.equations.arguments import MOST_PARAMETERS
from kmjax._model.equations.entries import Entry, Formula, Table
from kmjax._model.equations.formulation import DRIFT, AtValues, Formulation
from kmjax._model.instrument import Instrument
from kmjax._model.named_model import NamedModel, bases_of
from kmjax._model.noise import NoiseModel
from kmjax._output.saved import bases
from kmjax._result import FitResult
from kmjax._result.fields import Fields

_KINDS = ("drift", "diffusion")


def form_of(fit: FitResult, model: NamedModel) -> dict[str, Any]:
    """The keys of a file's "model" that hold the user's equations, in the place of the bases."""
    own = model.formulation
    found = {
        key: [_entry(each, own, fit) for each in part] for key, part in zip(_KINDS, own.entries, strict=True)
    }
    return found | {"observed": model.observed}


def _entry(entry: Entry, own: Formulation, fit: FitResult) -> dict[str, Any]:
    if isinstance(entry, Formula):
        return {"formula": entry.text}
    if isinstance(entry, Table):
        return {"at": entry.fitted, "function": bases.to_document(entry.columns, fit)}
    values = tuple(fit.process.parameters.values())
    columns = AtValues(own.of_entries((entry,)), DRIFT, values, tuple(map(tuple, np.eye(len(values)))))
    return {"at": values, "function": bases.to_document(columns, fit)}


def parameters_of(fit: FitResult, model: NamedModel) -> list[dict[str, Any]]:
    rows = zip(
        fit.names,
        fit.values,
        fit.stderr,
        fit.held.tolist(),
        *np.transpose(model.formulation.bounds),
        strict=False,
    )
    return [
        dict(zip(("name", "value", "stderr", "held", "lower", "upper"), row, strict=True)) for row in rows
    ]


def observed_in(form: Fields, dimension: int) -> tuple[int, ...]:
    observed = tuple(form.counts("observed", (None,)).tolist())
    if not observed or len(set(observed)) < len(observed) or max(observed) >= dimension:
        form.refuse("observed", "a list of distinct variables")
    return observed


def model_from(
    document: Fields,
    variables: list[str],
    inputs: tuple[str, ...],
    periods: bases.Periods,
    noise: NoiseModel,
    instrument: Instrument,
) -> NamedModel:
    form, listed = document.section("model"), document.sections("parameters")
    names = tuple(each.get("name", str) for each in listed)
    if not 0 < len({*variables, *inputs, *names}) - len(periods) == len(names) <= MOST_PARAMETERS:
        document.refuse("parameters", "a list of parameters with names of their own")
    bounds = tuple((_bound(each, "lower", -inf), _bound(each, "upper", inf)) for each in listed)
    drift, diffusion = (
        tuple(_read_entry(each, (*variables, *inputs), names, periods) for each in form.sections(key))
        for key in _KINDS
    )
    own = Formulation(tuple(variables), inputs, form.flag("inertia"), names, (drift, diffusion), bounds)
    for power, key in enumerate(_KINDS, 1):
        if sum(each.size for each in own.entries[power - 1]) != own.forced**power:
            form.refuse(key, "a list with an entry for each component")
    measured = observed_in(form, len(variables))
    model = NamedModel(*bases_of(own), noise, instrument, formulation=own, measured=measured)
    return replace(model, inputs=inputs, periods=periods * any(periods), inertia=own.inertia)


def _bound(parameter: Fields, key: str, absent: float) -> float:
    return absent if isnan(bound := parameter.number(key, gaps=True)) else bound


def _read_entry(
    entry: Fields, coordinates: tuple[str, ...], names: tuple[str, ...], periods: bases.Periods
) -> Entry:
    if "formula" in entry:
        try:
            return Formula.of(entry.get("formula", str), coordinates, names)
        except InputError:
            entry.refuse("formula", "a formula in the variables and the parameters")
    columns = bases.from_document(entry, "function", periods)
    if not isinstance(columns, Tabulated) or len(columns.tables) % (1 + len(names)):
        entry.refuse("function", "the tables of a function and of its slopes")
    return Table(columns, tuple(entry.array("at", (len(names),)).tolist()))
