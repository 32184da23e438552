"""The estimator by likelihood, from a dataset to an estimate."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from kmjax._data.columns import check_column, check_independent, check_steps
from kmjax._data.dataset import Dataset
from kmjax._errors import InputError, shown
from kmjax._estimator import Estimate, Estimator
from kmjax._estimator.estimator import Result
from kmjax._estimator.named import with_named_settings
from kmjax._estimator.selection import unsupported
from kmjax._likelihood.fitting.expansion import Expansion
from kmjax._likelihood.fitting.named import NamedParameters
from kmjax._likelihood.fitting.solution import Solution
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.report import in_data_units, reported
from kmjax._runtime.lockstep import in_lockstep
from kmjax._runtime.stage import default_platform

_FEWEST_SAMPLES, _PER_PARAMETER = 30, 4
MOST_TOGETHER, _LONGEST_TOGETHER = 32, 2**17  # the most members in lockstep, and the most samples of each


class LikelihoodEstimator(Estimator):
    shortest = _FEWEST_SAMPLES

    def for_each(
        self, work: Callable[[int], Result], members: Sequence[int], length: int
    ) -> Iterator[Result]:
        """Do `work` for each member: in lockstep on an accelerator, and in turn on a CPU.

        The lanes of one series keep a CPU busy.
        """
        together = default_platform() != "cpu" and len(members) > 1 and length <= _LONGEST_TOGETHER
        return in_lockstep(work, members, MOST_TOGETHER if together else 1)

    def estimate(self, data: Dataset, progress: bool | None = False) -> Estimate:
        series = Series.of(data)
        count = _checked_count(series, data.variables.names)
        unknowns = (NamedParameters if self.assumptions.model else Expansion).of(
            data, self.assumptions, series
        )
        size = len(unknowns.directions) + len(data.variables.names)
        if count < _PER_PARAMETER * size:
            raise InputError(
                f"The series is too short: it has {count} usable values, and a model with {size} parameters "
                f"needs {_PER_PARAMETER * size} at the very least. Pass more samples, or "
                f"{unknowns.model.simpler}."
            )
        solution = Solution.of(unknowns, self.assumptions, series)
        while self.assumptions.select:  # a term stays if it passes the Bayesian information criterion
            values, shifts = in_data_units(solution)
            candidates = [
                i for i in range(unknowns.model.process_part.stop) if i not in solution.unknowns.given
            ]
            if not (dropped := unsupported(values, shifts.T @ shifts, candidates, np.log(count))):
                break
            solution = solution.without(dropped)
        estimate = reported(solution, data, self.assumptions)
        return with_named_settings(estimate, data) if self.assumptions.model else estimate


def _checked_count(series: Series, names: tuple[str, ...]) -> int:
    """The number of values that follow an earlier one. Columns that cannot be fitted are refused."""
    total = 0
    for channel, name in enumerate(names):
        changes, times = series.changes(channel, 1)
        if len(changes) < _FEWEST_SAMPLES - 1:
            raise InputError(
                f"The series is too short: {shown(name)} has {len(changes)} steps from one sample to "
                f"another, and any model needs {_FEWEST_SAMPLES - 1}. Pass more samples, and leave out empty "
                "columns."
            )
        values = series.values[:, channel]
        check_column(name, series.centre[channel] + series.scale[channel] * values[~np.isnan(values)])
        check_steps(name, changes / times)
        total += len(changes)
    if len(whole := series.values[~np.isnan(series.values).any(axis=1)]) > 4 * len(names):
        check_independent(names, whole)
    return total
