"""The fit of a stream, repeated where its first result shows that the plan should have been another."""

from functools import partial

import numpy as np

from kmjax._errors import InputError
from kmjax._estimate.exposure import with_least_exposure
from kmjax._estimate.fitted import Fitted, fit_tables
from kmjax._estimate.penalty import with_chosen_penalty
from kmjax._estimate.tables import take_tables
from kmjax._plan.derived import Derived
from kmjax._plan.options import FitOptions
from kmjax._plan.plan import FitPlan, plan_from
from kmjax._series.pilot import LADDER, Pilot

_NOISE_TIMES = 8  # that the lags should span
_FAR_ENOUGH = 64  # samples, for a strong noise. A series that is worth longer lags has them from its pilot.
_WORTH_A_PASS = 1.3  # the least factor by which the lags are lengthened
_MOST_GROWTH = 4  # since a noise that outlasts the lags has a very uncertain time


def survey(
    pilot: Pilot,
    options: FitOptions,
    dt: float | None,
    progress: bool | None,
    *,
    reusable: bool = False,
    derived: Derived | None = None,
) -> Fitted:
    """The keywords are as in `plan_from`."""
    planned = partial(plan_from, pilot, dt=dt, reusable=reusable, derived=derived)
    taken: dict[object, list[np.ndarray]] = {}

    def fitted(plan: FitPlan) -> Fitted:
        if (key := tuple(each.table_key for each in plan.fits)) not in taken:
            taken.clear()
            taken[key] = take_tables(plan, pilot.stream, progress)
        return fit_tables(with_chosen_penalty(plan, taken[key]), taken[key])

    def refit(changed: FitOptions) -> Fitted | None:
        try:
            return fitted(planned(changed, at_least=longer))
        except InputError:  # removing the blur can take sums that are past the limits on size
            return None

    found = fitted(planned(options))
    if longer := lag_wanted(found.plan, found):
        found = fitted(planned(options, at_least=longer))
    return with_least_exposure(found, refit)


def lag_wanted(plan: FitPlan, fitted: Fitted) -> int:
    """The pilot cannot tell slow noise from the process. A fit can, and asks for this lag; 0 if content.

    The lags should outlast the noise, and reach to where the diffusion shows above it.
    """
    reach = plan.fits[0].max_lag
    wanted = max(_NOISE_TIMES * fitted.noise_time, min(fitted.noise_over_diffusion, _FAR_ENOUGH))
    if not plan.may_lengthen or _WORTH_A_PASS * reach >= min(wanted, plan.lag_limits.needed):
        return 0
    return next((lag for lag in LADDER if lag >= min(wanted, _MOST_GROWTH * reach)), LADDER[-1])
