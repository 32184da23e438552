"""`kmjax.fit_populations`."""

from typing import Any

import numpy as np

from kmjax._data.files import as_recording
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError, one_of, whole_number
from kmjax._fit.finish import raise_warnings
from kmjax._fit.inputs import required_dt
from kmjax._likelihood.passes.series import Series
from kmjax._model.instrument import Instrument
from kmjax._populations.estimate import estimate
from kmjax._populations.result import Populations
from kmjax._populations.steps import Steps
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.spelling import keyword

_MOST_POPULATIONS = 8


def fit_populations(
    tracks: Any,
    dt: float | None = None,
    populations: int | None = None,
    *,
    exposure: float | None = None,
    errors: Any = None,
    noise: str = "white",
    times: Any = None,
) -> Populations:
    """Tell apart populations of freely diffusing particles, by the likelihood of each track.

    A particle is assumed to keep its state along its track, and no allowance is made for particles that
    leave the focus.

    Args:
        tracks: A list of arrays (points, axes) with one to three axes, a tracker's table, a path or a
            `Recording`. NaN marks a dropped frame. A track counts from two points on.
        dt: The time between frames. It may be left out if the data carry times.
        populations: Their number. By default up to four are chosen, by the Bayesian information criterion.
        exposure: The share of dt, 0 to 1, for which the shutter is open. The default is 0.
        errors: The known standard deviation of each point, as for `kmjax.fit`. One factor on all of them is
            still fitted, unless `noise` is "none".
        noise: "white" fits one localisation noise for all tracks. "none" allows none beyond the `errors`.
        times: The time of each point, if they are unevenly spaced, as a list with an array for each track.

    Doubts about the result are in its `warnings`, and are also raised as `FitWarning`. Bad input raises
    `InputError`.
    """
    count = None if populations is None else whole_number(populations, keyword("populations"), 1)
    if count and count > _MOST_POPULATIONS:
        raise InputError(
            f"{keyword('populations')} is {count}. Give at most {_MOST_POPULATIONS}, and see the figure for "
            "the whole distribution of D2."
        )
    exposure = Instrument.checked(exposure, None).exposure
    settings = {
        "populations": count,
        "exposure": exposure,
        "noise": one_of(noise, keyword("noise"), ("white", "none")),
        "errors": errors is not None,
    }
    roles = ColumnRoles.checked(times=times, errors=errors)
    data = roles.split(as_recording(tracks, dt, roles.named))
    required_dt(data.variables)
    rows = _rows(tracks, len(data.variables.trajectories))
    with one_blas_thread():
        steps = Steps.of(Series.of(data), data.variables.names, exposure)
        return raise_warnings(estimate(steps, data.variables, rows, count, settings | data.settings))


def _rows(tracks: Any, read: int) -> np.ndarray:
    """A mask of the given tracks that were read. An empty one is not, and still gets its row."""
    if isinstance(tracks, list | tuple) and len(tracks) > read:
        filled = np.array([np.size(each) > 0 for each in tracks])
        if filled.sum() == read:
            return filled
    return np.ones(read, bool)
