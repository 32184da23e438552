"""The fit of sums whose data are no longer at hand."""

from dataclasses import replace

import numpy as np

from kmjax._errors import InputError
from kmjax._estimator import Estimate
from kmjax._model.holds import given_values
from kmjax._moments.design.base import model_of
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.revision import settled
from kmjax._moments.estimate.tables import fit_tables
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.plan.plan import FitPlan, Revision
from kmjax._moments.plan.shapes import equations_for
from kmjax._moments.plan.table_fit import table_fit
from kmjax._moments.report import reported
from kmjax._moments.sampling.base import Pairs
from kmjax._moments.sampling.even import Even
from kmjax._moments.saved_sums.running import RunningSums


def estimate_from(sums: RunningSums, options: FitOptions) -> Estimate:
    # Sums that another release took may have more blocks than this one would choose.
    rows = max(sums.capacity(sums.time), 1 << (len(sums.table) - 1).bit_length())
    table = np.pad(sums.table, ((0, rows - len(sums.table)), (0, 0)))
    sample = tuple(s for _, s in sums.sample)
    spec, observation = sums.spec, Observation(sums.names)
    pairs = Pairs(unit=sums.dt, lags=tuple(spec.lags.tolist()))

    def fit(revision: Revision) -> Fitted:
        model = model_of(observation, options, options.bases, revision.instrument(options))
        if options.method.sum_degrees(model, options.order)[0] > spec.layout.lag_degree:
            raise InputError(
                "Removing the blur of a diffusion of this degree takes higher moments than these sums hold. "
                f"Take them with drift_degree={options.degrees[1] + 1} or more, or go back to the data."
            )
        given = given_values(model, options, sums.names, {})
        equations = equations_for(options.method, spec.layout, model, options)
        main = table_fit(spec, equations, model, options, observation, pairs)
        plan = FitPlan(
            model=model,
            fits=(replace(main, block_length=sums.block_length),),
            observation=observation,
            sampling=Even(sums.dt),
            revision=revision,
            places=np.arange(model.size),
            sample=sample,
        )
        return fit_tables(plan.holding(given), [table])

    return reported(settled(fit), sample, sums.trajectories)
