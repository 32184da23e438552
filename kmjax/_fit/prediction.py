"""A fit applied to data: the hidden path, a forecast, and the prediction errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._data.files import as_recording
from kmjax._data.known_errors import error_names
from kmjax._data.roles import ColumnRoles
from kmjax._data.stamps import rows_at
from kmjax._errors import InputError, listed, whole_number
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.prediction.fitted import prediction_errors
from kmjax._likelihood.prediction.forecast import forecast
from kmjax._likelihood.prediction.path import smoothed
from kmjax._model.recording import TIME, Recording
from kmjax._result import FitResult
from kmjax._result.propagation import check_level, interval
from kmjax._result.records import Band
from kmjax._runtime.spelling import keyword
from kmjax._runtime.stage import standard_numerics

_TAIL = 2**15  # rows at the end of a trajectory that a forecast looks at


class Given(NamedTuple):
    """Data, read and cleaned as those of a fit were."""

    dataset: Dataset
    is_list: bool  # whether the result has an entry for each trajectory
    rows: list[Any]  # for each trajectory, the row of the dataset for each sample that was given

    @classmethod
    def of(cls, fit: FitResult, data: Any, times: Any, errors: Any) -> Self:
        model, cleaning = fit._model, cleaning_of(fit)
        stated = fit.settings.get("errors") or ()
        measured, inputs = fit._columns
        named = (*inputs, *error_names(errors))
        if errors is None and stated:
            recording, errors = _with_errors(data, named, stated, model.periods), list(stated)
        else:
            recording = as_recording(data, None, named, model.periods)
        recording = _matched(fit, recording, error_names(errors))
        if recording.dt is None and times is None:
            if fit.settings.get("uneven"):
                raise InputError(
                    f"This fit was made at uneven times. Give those of the data as {keyword('times')}."
                )
            recording = replace(recording, dt=(fit.dt or 1.0) / cleaning.every)
        axes = (*model.observed, *range(model.dimension, model.arguments)) if model.periods else ()
        periods = {name: model.periods[axis] for name, axis in zip((*measured, *inputs), axes, strict=False)}
        roles = ColumnRoles(tuple(map(periods.get, recording.names)), inputs, model.inertia, times, errors)
        dataset = roles.split(recording).cleaned(cleaning)
        count = len(recording.trajectories)
        is_list = count > 1 or (isinstance(data, list | tuple) and len(data) == 1)
        rows: list[Any] = [slice(None)] * count
        if times is not None and cleaning.every == 1:
            rows = rows_at(dataset.variables, times)
        return cls(dataset, is_list, rows)

    def delivered(self, found: list[Any]) -> Any:
        return found if self.is_list else found[0]


def cleaning_of(fit: FitResult) -> Cleaning:
    get = fit.settings.get
    return Cleaning.checked(
        get("subtract"), get("subtract_period"), get("drop_outliers", False), get("every", 1)
    )


def _with_errors(data: Any, inputs: tuple[str, ...], errors: Sequence[str], periods: Any) -> Recording:
    """The data with the columns of the errors that the fit had, which a reader keeps if they are named."""
    try:
        if set(errors) <= set((recording := as_recording(data, None, (*inputs, *errors), periods)).names):
            return recording
    except InputError:
        as_recording(data, None, inputs, periods)  # any other fault of the data is refused in its own words
    raise InputError(
        "This fit was made with known errors, so its noise is only what lies beyond them. Give "
        f"{keyword('errors')} for these data too."
    )


def _matched(fit: FitResult, recording: Recording, errors: tuple[str, ...]) -> Recording:
    """The recording with the fit's columns, which are matched by name, or else by their order."""
    (measured, inputs), names = fit._columns, recording.names
    others = [name for name in (*inputs, *errors) if name in names]
    if not set(measured) <= set(names) or set(measured) & set(others):
        own = [name for name in names if name not in others]
        wanted = [*measured, *(name for name in inputs if name not in (*names, TIME))]
        if len(own) != len(wanted):
            raise InputError(
                f"The fit has the columns {listed(wanted)}, and these data have {listed(own)}. Pass the same "
                "columns, under the same names or in the same order."
            )
        names = tuple(wanted[own.index(name)] if name in own else name for name in names)
    kept = [names.index(name) for name in dict.fromkeys((*measured, *inputs, *errors)) if name in names]
    if kept == list(range(len(names))):
        return replace(recording, names=names, periods=None)
    tables = tuple(np.asarray(each)[:, kept] for each in recording.trajectories)
    return replace(recording, trajectories=tables, names=tuple(names[at] for at in kept), periods=None)


def smooth(fit: FitResult, data: Any, times: Any, errors: Any, level: float) -> Any:
    given = Given.of(fit, data, times, errors)
    bands = smoothed_bands(fit, given.dataset, level)
    return given.delivered([Band(*band[:, rows]) for band, rows in zip(bands, given.rows, strict=True)])


def smoothed_bands(fit: FitResult, data: Dataset, level: float) -> list[np.ndarray]:
    """For each trajectory, the estimate and its two limits at every row."""
    tables = data.variables.trajectories
    bands = [np.empty((3, len(each), len(fit.variables))) for each in tables]
    unseen = np.zeros(len(fit.variables))  # a noise that was too faint to be found is still in the path
    unseen[list(fit._model.observed)] = fit.settings.get("unseen_noise", 0)
    with standard_numerics():
        for own, rows, means, spreads in smoothed(fit, data):
            for channel, axis in enumerate(fit._model.observed):
                if period := fit._model.periods[axis] if fit._model.periods else None:
                    near = np.nan_to_num(np.asarray(tables[own][rows, channel]))
                    means[:, axis] -= period * np.round((means[:, axis] - near) / period)
            bands[own][:, rows] = interval(means, np.hypot(spreads, unseen), level)
    return bands


def residuals(fit: FitResult, data: Any, times: Any, errors: Any) -> Any:
    given = Given.of(fit, data, times, errors)
    with standard_numerics():
        found = prediction_errors(fit, given.dataset)[0]
    ends = np.cumsum([len(each) for each in given.dataset.variables.trajectories])
    return given.delivered(
        [own[rows] for own, rows in zip(np.split(found, ends[:-1]), given.rows, strict=True)]
    )


def forecasts(
    fit: FitResult, data: Any, steps: Any, times: Any, errors: Any, inputs: Any, level: float
) -> Any:
    steps, given = whole_number(steps, "steps", 1), Given.of(fit, data, times, errors)
    return given.delivered(forecast_bands(fit, given.dataset, steps, inputs, level))


def forecast_bands(fit: FitResult, data: Dataset, steps: int, inputs: Any, level: float) -> list[Band]:
    check_level(level)
    bands = []
    for own, table in enumerate(data.variables.trajectories):
        series = Series.of(data.part([(own, slice(max(0, len(table) - _TAIL), len(table)))]), fit.dt)
        if len(usable := series.usable) < 2:
            raise InputError(
                "A forecast needs two samples at least, in each trajectory. Leave out shorter ones."
            )
        series = series.rows(slice(usable[-1] + 1))
        with standard_numerics():
            bands.append(forecast(fit, series, _future_inputs(fit, series, inputs, steps), level))
    return bands


def _future_inputs(fit: FitResult, series: Series, inputs: Any, steps: int) -> np.ndarray:
    """The inputs of a forecast, with a row for each step. The time runs on by itself."""
    names, future = fit._model.inputs, np.empty((steps, len(fit._model.inputs)))
    needed = [name for name in names if name != TIME]
    if inputs is not None and not needed:
        raise InputError("inputs were given, but the fit has none that need values. Leave them out.")
    try:
        if needed and not isinstance(inputs, Mapping):
            inputs = dict(zip(needed, np.reshape(np.asarray(inputs, float), (steps, -1)).T, strict=True))
        for column, name in enumerate(names):
            ahead = series.inputs[-1, column] + series.dt * np.arange(1, steps + 1)
            future[:, column] = ahead if name == TIME else inputs[name]
        if np.isfinite(future).all():
            return future
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"The forecast of a driven process needs {listed(needed)} at each of the {steps} steps. Give them as "
        "inputs, in a dict by name."
    )
