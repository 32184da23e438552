"""What the user's own equations say about the columns of the data."""

from dataclasses import replace

from kmjax._data.dataset import Dataset
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError, listed
from kmjax._model.named_model import observed_by
from kmjax._model.process import Process
from kmjax._runtime.spelling import keyword


def roles_under(model: Process, roles: ColumnRoles) -> ColumnRoles:
    """The roles of the columns under a model. Its inputs are the columns of their names, unless given."""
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


def with_periods(data: Dataset, model: Process, observed: tuple[str, ...]) -> Dataset:
    """The dataset in which the measured columns and the inputs have the periods of the model's angles."""
    places = observed_by(data.variables.names, model, observed), range(model.dimension, len(model.periods))
    own, of_inputs = ([model.periods[axis] for axis in axes if model.periods] for axes in places)
    return replace(
        data, variables=data.variables._with_periods(own), inputs=data.inputs._with_periods(of_inputs)
    )
