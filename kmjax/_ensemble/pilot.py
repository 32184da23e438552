"""The choices that `fit` makes from its data, made once for all members."""

from collections.abc import Mapping, Sequence

import numpy as np

from kmjax._blas import one_blas_thread
from kmjax._ensemble.sums import Series
from kmjax._errors import InputError
from kmjax._estimate.fitted import fit_tables
from kmjax._estimate.survey import lag_wanted
from kmjax._estimate.tables import take_tables
from kmjax._plan.blocks import FEWEST_BLOCKS
from kmjax._plan.limits import checked_model
from kmjax._plan.options import FitOptions
from kmjax._plan.plan import FitPlan, plan_from
from kmjax._series.pilot import Pilot
from kmjax._series.stream import Stream
from kmjax._simulate.series import realize
from kmjax._stage import quick_compilation, standard_numerics

_LENGTH = 2**20
_TRIES = 32


def make_plans(
    series: Series, estimators: Mapping[str, FitOptions], names: Sequence[str], dt: float
) -> dict[str, FitPlan]:
    """The pilot is the start of the first realisation that does not fail, so it depends on the seed alone."""
    for options in estimators.values():
        checked_model(len(names), options)
    # The members reuse the code of the trial fit, and are many.
    with standard_numerics(), one_blas_thread(), quick_compilation(False):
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


def _plan(pilot: Pilot, options: FitOptions, dt: float, length: int) -> FitPlan:
    """As in `fit`, the lags are lengthened if a trial finds a noise that outlasts them."""
    plan = plan_from(pilot, options, dt, length)
    first = plan.fits[0]
    if not plan.may_lengthen:
        return plan
    # The members' own plan compiles nothing more, but the pilot may fill too few of its blocks.
    trial = (
        plan
        if pilot.stream.length > 2 * FEWEST_BLOCKS * first.block_length
        else plan_from(pilot, options, dt)
    )
    longer = lag_wanted(plan, fit_tables(trial, take_tables(trial, pilot.stream, False)))
    return plan_from(pilot, options, dt, length, at_least=longer) if longer else plan
