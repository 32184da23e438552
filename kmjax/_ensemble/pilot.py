"""The choices that `fit` makes from its data, made once for all members."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np

from kmjax._blas import one_blas_thread
from kmjax._ensemble.sums import Series
from kmjax._errors import InputError
from kmjax._fit.blocks import FEWEST_BLOCKS
from kmjax._fit.driver import estimate, lag_wanted
from kmjax._fit.options import Options
from kmjax._fit.plan import Plan, plan_from
from kmjax._fit.shapes import check_model
from kmjax._fit.tables import take_tables
from kmjax._series.pilot import Pilot
from kmjax._series.stream import Stream
from kmjax._simulate.series import realize

_LENGTH = 2**20
_TRIES = 32


def make_plans(
    series: Series, estimators: Mapping[str, Options], names: Sequence[str], dt: float
) -> dict[str, Plan]:
    """The pilot is the start of the first realisation that does not fail, so it depends on the seed alone."""
    for options in estimators.values():
        check_model(len(names), options)
    with jax.enable_x64(True), one_blas_thread():
        pilot = Pilot(Stream(list(_first_sound(series))), names)
        return {name: _plan(pilot, options, dt, series.length) for name, options in estimators.items()}


def _first_sound(series: Series) -> np.ndarray:
    source, seed, length = series
    for index in range(_TRIES):
        try:
            return realize(source, min(length, _LENGTH), seed, range(index, index + 1), False)
        except InputError as error:
            reason = error
    raise InputError(f"The first {_TRIES} realisations all failed. {reason}")


def _plan(pilot: Pilot, options: Options, dt: float, length: int) -> Plan:
    """As in `fit`, the lags are lengthened if a trial finds a noise that outlasts them."""
    plan = plan_from(pilot, options, dt, length)
    first = plan.passes[0]
    if not plan.may_lengthen:
        return plan
    # The members' own plan compiles nothing more, but the pilot may fill too few of its blocks.
    trial = (
        plan
        if pilot.stream.length > 2 * FEWEST_BLOCKS * first.block_length
        else plan_from(pilot, options, dt)
    )
    _, outcome = estimate(trial, take_tables(trial, pilot.stream, False))
    longer = lag_wanted(plan, outcome)
    return plan_from(pilot, options, dt, length, at_least=longer) if longer else plan
