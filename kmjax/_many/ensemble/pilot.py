"""The choices that `fit` makes from its data, made once for all members."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError
from kmjax._many.ensemble.sums import Series
from kmjax._model.recording import TIME, Recording
from kmjax._moments.design.choice import design_kind
from kmjax._moments.estimate.revision import may_lengthen, revise
from kmjax._moments.estimate.tables import fit_tables, take_tables
from kmjax._moments.options import FitOptions
from kmjax._moments.plan.blocks import FEWEST_BLOCKS
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.plan.planner import Planner
from kmjax._moments.sampling.even import Even
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import quick_compilation, standard_numerics
from kmjax._simulate.request import Request
from kmjax._simulate.series import realize
from kmjax._simulate.source import FailedPathError

_LENGTH = 2**20
_TRIES = 32

_Member = TypeVar("_Member")


class SharedPlan(NamedTuple):
    """A plan for all members, with the columns that follow the measured ones and are the same in each."""

    plan: FitPlan
    inputs: np.ndarray  # the inputs of the fitted series
    further: np.ndarray  # the columns behind the measured ones in the series that the pass reads


def make_plans(
    series: Series, request: Request, roles: ColumnRoles, estimators: Mapping[str, FitOptions]
) -> dict[str, SharedPlan]:
    """The plan of each estimator, made from a pilot series.

    The pilot is the first realisation that does not fail, so it depends on the seed alone. Its start will do,
    unless the range of the whole series matters for inputs or knots.
    """
    empty = dataset_of(np.zeros((1, request.noise.dimension)), request, roles)
    kinds = [design_kind(empty, options) for options in estimators.values()]
    source, seed, length = series
    length = min(length, _LENGTH) if all(kind.is_free_of_units for kind in kinds) else length
    # The members reuse the code of the trial fit, and are many.
    with standard_numerics(), one_blas_thread(), quick_compilation(False):
        samples = first_sound(lambda i: realize(request, source, length, seed, range(i, i + 1), False)[0])
        pilot = dataset_of(samples, request, roles)
        return {name: _plan(pilot, options, series.length) for name, options in estimators.items()}


def first_sound(realisation: Callable[[int], _Member]) -> _Member:
    """The first realisation whose simulation does not fail."""
    for index in range(_TRIES):
        try:
            return realisation(index)
        except FailedPathError as error:
            reason = error
    raise InputError(f"The first {_TRIES} realisations all failed. {reason}")


def dataset_of(samples: np.ndarray, request: Request, roles: ColumnRoles) -> Dataset:
    names = tuple(request.process.variables[axis] for axis in request.recorded)
    if request.inputs:
        recorded = [column for column, name in enumerate(request.process.inputs) if name != TIME]
        samples = np.hstack([samples, request.inputs.values[: len(samples), recorded]])
        names += tuple(request.process.inputs[column] for column in recorded)
    return roles.split(Recording((samples,), names, request.dt))


def _plan(pilot: Dataset, options: FitOptions, length: int) -> SharedPlan:
    """The plan for members of this length, with its lags revised by a trial fit of the pilot.

    The exposure is not revised, since a study knows the true one.
    """
    planner = Planner(pilot, options, Even(pilot.variables.dt, length, strata=False))
    plan, stream = planner.plan(), planner.pilot.stream
    if may_lengthen(plan):
        # The members' own plan compiles nothing more, but the pilot may fill too few of its blocks.
        is_filled = stream.length > 2 * FEWEST_BLOCKS * plan.main.block_length
        trial = plan if is_filled else Planner(pilot, options).plan()
        revision = revise(fit_tables(trial, take_tables(trial, planner.stream(trial), False)), plan)
        plan = planner.plan(revision) if revision and revision.lag else plan
    length -= len(pilot.variables.trajectories[0]) - stream.length  # a stencil takes a few samples
    plan = plan.with_fits(each.without_gaps(length) for each in plan.fits)
    columns = (
        each.pieces[0][:, plan.observation.measured :].copy() for each in (stream, planner.stream(plan))
    )
    return SharedPlan(plan, *columns)
