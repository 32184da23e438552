"""The estimator by moments, from a dataset to an estimate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._estimator import Estimate, EstimateBatch, Estimator
from kmjax._moments.batch.together import LONGEST, fit_together
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.penalty import with_chosen_penalty
from kmjax._moments.estimate.revision import settled
from kmjax._moments.estimate.tables import fit_tables, take_tables
from kmjax._moments.options import FitOptions
from kmjax._moments.plan.plan import Revision
from kmjax._moments.plan.planner import FEWEST_SAMPLES, Planner
from kmjax._moments.report import reported


@dataclass(frozen=True)
class MomentEstimator(Estimator):
    assumptions: FitOptions

    shortest, longest_in_batch = FEWEST_SAMPLES, LONGEST

    def estimate(self, data: Dataset, progress: bool | None = False) -> Estimate:
        planner = Planner(data, self.assumptions)
        fitted, pilot = fit_planned(planner, progress), planner.pilot
        return reported(fitted, pilot.stretches, pilot.stream.trajectories, pilot.stream)

    def estimate_together(self, datasets: Iterable[tuple[int, Dataset]]) -> Iterator[EstimateBatch]:
        return fit_together(datasets, self.assumptions)


def fit_planned(planner: Planner, progress: bool | None) -> Fitted:
    """The fit of a planner's own data. A revision that needs other sums takes a second pass over them."""
    taken: dict[object, list[np.ndarray]] = {}

    def fit(revision: Revision) -> Fitted:
        plan = planner.plan(revision)
        if (key := tuple(each.table_key for each in plan.fits)) not in taken:
            taken.clear()
            taken[key] = take_tables(plan, planner.stream(plan), progress)
        return fit_tables(with_chosen_penalty(plan, taken[key]), taken[key])

    return settled(fit)
