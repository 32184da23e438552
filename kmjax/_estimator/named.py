"""What a fit of the user's own equations reports beside its values, whichever estimator made it."""

from dataclasses import replace

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import listed
from kmjax._estimator.estimate import Estimate
from kmjax._result.propagation import conditional_errors
from kmjax._runtime.spelling import keyword

_ON_BOUND = 0.1  # an estimate within this many standard errors of a bound counts as held back by it


def with_named_settings(estimate: Estimate, data: Dataset) -> Estimate:
    """Add to the settings which columns the variables stand for, and which parameters lie on a bound."""
    model, columns = estimate.model, [*data.variables.names, *data.inputs.names]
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
    return replace(estimate, settings=estimate.settings | {key: each for key, each in found.items() if each})
