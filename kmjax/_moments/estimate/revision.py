"""The one policy for fitting again: with longer lags, with an exposure, or with fewer terms.

The pilot cannot tell a slow noise from the process, nor see that the data need a negative noise variance.
A fit can. `fit`, `fit_each`, ensembles and `Sums` all ask `revise`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._estimator.estimate import NEGATIVE
from kmjax._estimator.selection import unsupported
from kmjax._model.instrument import Instrument
from kmjax._moments.estimate.decision import EVIDENCE
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.tables import fit_tables
from kmjax._moments.pilot.pilot import on_ladder
from kmjax._moments.plan.plan import FIRST, FitPlan, Revision

_NOISE_TIMES = 8  # how many relaxation times of the noise the lags should span
# The longest lag, in samples, that a strong noise may ask for. A series that is worth longer lags has them
# from its pilot.
_FAR_ENOUGH = 64
_WORTH_A_PASS = 1.3  # the least factor by which the lags are lengthened
_MOST_GROWTH = 4  # the most that the lags grow, since a noise that outlasts them has a very uncertain time
_PER_VARIABLE = 0.4  # the standard errors by which each further variable lowers the lowest variance by chance
_TRIED = np.linspace(0, 1, 201)  # the exposures to try; the step is far below any error of the estimate
# How often the exposure is estimated. D2 changes with it, so a second round takes up what the first misses.
_ROUNDS = 2


def revise(fitted: Fitted, plan: FitPlan | None = None) -> Revision | None:
    """What the next plan should allow for, or None if the fit stands.

    The `plan` to revise is the fit's own, unless the fit was a trial for another.
    """
    plan = plan or fitted.plan
    done = plan.revision
    if done == FIRST and (lag := _lag_wanted(fitted, plan)):
        return Revision(on_ladder(lag))
    if done.exposures_tried < _ROUNDS and (done.exposure or _needs_exposure(fitted)):
        exposure = _least_exposure(fitted) if fitted.is_finite else None
        if exposure and exposure != done.exposure:
            return Revision(done.lag, exposure, done.exposures_tried + 1)
    return None


def settled(fit: Callable[[Revision], Fitted]) -> Fitted:
    """The final fit, after all revisions and any selection of terms. `fit` fits the data under a revision.

    If terms are to be selected, one stays if its z² exceeds ln(samples), which is the Bayesian information
    criterion. The others are held at zero.
    """
    fitted = _first_that_stands(fit)
    while fitted.plan.options.select:
        plan, threshold = fitted.checked().plan, np.log(fitted.origins.sum())
        candidates = [i for i in range(plan.model.process_part.stop) if i not in plan.given]
        if not (dropped := unsupported(fitted.values, fitted.covariance, candidates, threshold)):
            break
        fitted = fit_tables(plan.holding(plan.given | dict.fromkeys(dropped, 0.0)), fitted.tables)
    return fitted


def _first_that_stands(fit: Callable[[Revision], Fitted]) -> Fitted:
    found = sharp = fit(FIRST)
    while revision := revise(found):
        if revision.exposure is None:
            found = sharp = fit(revision)
            continue
        try:
            found = fit(revision)
        except InputError:  # removing the blur can take sums that are past the limits, or were not taken
            return sharp
    # Data that are smoother than a full exposure have another cause, and keep their warning.
    return found if found.is_finite and found.estimate.noise.lowest > NEGATIVE else sharp


def may_lengthen(plan: FitPlan) -> bool:
    """Whether the user left the lags of the fit that finds the noise to the data."""
    return plan.fits[0].options.max_lag is None and plan.options.block_length is None


def may_need_revision(fitted: Fitted) -> Any:
    """For each member of a batch, whether it is worth asking `revise`."""
    wants_lags = (fitted.plan.revision == FIRST) & (_lag_wanted(fitted, fitted.plan) > 0)
    return wants_lags | _needs_exposure(fitted)


def _lag_wanted(fitted: Fitted, plan: FitPlan) -> Any:
    """The largest lag that a second pass should have, or 0 if none is worth making.

    The lags should outlast the noise, and reach to where the diffusion shows above it.
    """
    reach, limit = plan.fits[0].max_lag, plan.fits[0].pairs.needed_limit
    main, theta = fitted.plan.main, np.where(fitted.is_finite[..., None], fitted.estimate.theta, 0)
    hidden = main.equations.hidden_for(theta, main.max_lag)
    wanted = np.maximum(_NOISE_TIMES * fitted.noise_time, np.minimum(hidden, _FAR_ENOUGH))
    is_worth = may_lengthen(plan) & (np.minimum(wanted, limit) > _WORTH_A_PASS * reach)
    return is_worth * np.minimum(wanted, _MOST_GROWTH * reach)


def _needs_exposure(fitted: Fitted) -> Any:
    """Whether the user left the exposure open, and the noise would need a negative variance without one."""
    main = fitted.plan.main
    is_open = main.options.exposure is None and main.equations.exact and fitted.plan.has_single_steps
    return is_open & (fitted.estimate.noise.lowest < -EVIDENCE - _PER_VARIABLE * (main.model.dimension - 1))


def _least_exposure(fitted: Fitted) -> float:
    """The least exposure that makes the noise's covariance positive, or 0 if D2 is not positive itself."""
    plan, theta = fitted.plan, np.asarray(fitted.estimate.noise.unconstrained)
    model, instrument, axes = plan.main.model, plan.model.instrument, np.eye(plan.main.model.dimension)
    variance = model.noise.unpack(theta[model.noise_part])[0]
    # Points one standard deviation out along each axis give the mean of a quadratic over round data.
    points = np.sqrt(len(axes)) * np.concatenate([axes, -axes]) if plan.points is None else plan.points
    process = model.process(theta / plan.main.max_lag, plan.observation.variables)
    diffusion = process.diffusion(points).mean(axis=0)
    if not np.linalg.eigvalsh(diffusion)[0] > 0:
        return 0.0
    lacking = -np.linalg.eigvals(np.linalg.solve(diffusion, variance)).real.min()
    blurs = np.array([Instrument(exposure, instrument.lowpass).blur(np.array(0)) for exposure in _TRIED])
    enough = blurs >= instrument.blur(np.array(0)) + lacking
    return round(float(_TRIED[enough.argmax()]), 3) if enough.any() else 1.0
