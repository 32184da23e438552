"""What the user's own equations say about the columns of the data, and what a fit of them reports."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.cleaning import Cleaned
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError, listed
from kmjax._estimator import Estimate
from kmjax._model.named_model import observed_by
from kmjax._model.process import Process
from kmjax._model.recording import Recording
from kmjax._result.propagation import conditional_errors
from kmjax._runtime.spelling import keyword

_ON_BOUND = 0.1  # standard errors. The search ends so near to a bound that holds it back.


def roles_under(model: Process, roles: ColumnRoles) -> ColumnRoles:
    """Its inputs are the columns of the same names, unless others were given."""
    if roles.inertia > model.inertia or not set(filter(None, roles.period or ())) <= set(model.periods):
        raise InputError(
            "The model says whether it has inertia, and which variables are angles. Give inertia and period "
            "to kmjax.Process."
        )
    if roles.inputs and len(roles.inputs) != len(model.inputs):
        raise InputError(
            f"{keyword('inputs')} names {len(roles.inputs)} column(s), and the model has the inputs "
            f"[{listed(model.inputs)}]. Name one for each, in their order."
        )
    return replace(roles, inputs=roles.inputs or model.inputs, inertia=model.inertia)


def with_periods(model: Process, observed: tuple[str, ...], *columns: Recording) -> list[Recording]:
    """The measured columns and the inputs, with the periods of the model's angles."""
    places = observed_by(columns[0].names, model, observed), range(model.dimension, len(model.periods))
    periods = [tuple(model.periods[axis] for axis in own if model.periods) for own in places]
    return [
        replace(each, periods=own if any(own) else None) for each, own in zip(columns, periods, strict=True)
    ]


def own_settings(estimate: Estimate, cleaned: Cleaned) -> dict[str, Any]:
    """Its settings, with the columns that the variables stand for and the parameters on their bounds."""
    model, columns = estimate.model, [*cleaned.recording.names, *cleaned.inputs.names]
    observed = [estimate.variables[axis] for axis in model.observed]
    places = np.flatnonzero(np.diag(estimate.covariance)[model.process_part] > 0)
    errors = conditional_errors(estimate.covariance[np.ix_(places, places)])
    is_held_back = abs(model.bounds - estimate.values)[:, places].min(axis=0) < _ON_BOUND * errors
    names, notes = [model.labels(estimate.variables)[place] for place in places[is_held_back]], []
    if names:
        notes.append(
            f"The estimate of {listed(names)} lies on its bound, so the error holds only toward the inside. "
            f"Widen the bound, or fix the value there with {keyword('hold')}."
        )
    found = {
        "observed": observed,
        "columns": columns != [*observed, *model.inputs] and columns,
        "on_bound": names,
        "notes": [*estimate.settings.get("notes", ()), *notes],
    }
    return estimate.settings | {key: value for key, value in found.items() if value}
