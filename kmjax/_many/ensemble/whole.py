"""Members that are simulated whole, and fitted as single series are. The likelihood needs their samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError
from kmjax._fit.estimators import likelihood_estimator
from kmjax._fit.procedure import Procedure
from kmjax._fit.results import Fit
from kmjax._many.ensemble.columns import columns_of, estimated_scalars
from kmjax._many.ensemble.estimators import basis_as_given
from kmjax._many.ensemble.pilot import dataset_of, first_sound
from kmjax._many.ensemble.records import Columns, Rows
from kmjax._many.ensemble.sums import Series
from kmjax._model.assumptions import Assumptions
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import standard_numerics
from kmjax._simulate.request import Request
from kmjax._simulate.series import recorded
from kmjax._simulate.source import FailedPathError

BATCH_SIZE = 32  # as many as an accelerator fits together
_UNSETTLED = {"no-convergence", "not-identified"}


@dataclass(frozen=True, eq=False)
class WholeMembers:
    series: Series
    request: Request
    roles: ColumnRoles
    estimators: Mapping[str, Assumptions]

    def planned(self) -> tuple[Self, dict[str, Columns]]:
        """A copy whose splines have the knots of a first member's fit, and what each estimator reports."""
        estimators, columns = {}, {}
        with standard_numerics(), one_blas_thread():
            pilot = first_sound(self._dataset)
            for name, own in self.estimators.items():
                fit = self._fit(pilot, own)
                drift, diffusion = (
                    given
                    if all(part.is_placed for part in given.parts)
                    else basis_as_given(used, fit.process)
                    for given, used in zip(own.bases, fit._bases, strict=True)
                )
                estimators[name] = replace(own, drift=drift, diffusion=diffusion)
                held = {int(place): fit.values[place] for place in np.flatnonzero(fit.held)}
                columns[name] = columns_of(self.request, fit._model, fit.variables, fit.evidence.sample, held)
        return replace(self, estimators=estimators), columns

    def run(
        self, indices: Sequence[int], columns: Mapping[str, Columns], tick: Callable[[float], None]
    ) -> dict[str, Rows]:
        rows = {name: Rows.failed([""] * len(indices), columns[name]) for name in self.estimators}

        def fill(row: int) -> None:
            try:
                data = self._dataset(indices[row])
            except FailedPathError as error:
                for own in rows.values():
                    own.failures[row] = error.reason
            else:
                for name, own in rows.items():
                    own.failures[row] = self._fill(own, row, data, self.estimators[name])

        first = likelihood_estimator(next(iter(self.estimators.values())))
        for _ in first.for_each(fill, range(len(indices)), self.series.length):
            tick(1)
        return rows

    def _dataset(self, index: int) -> Dataset:
        source, seed, length = self.series
        samples = recorded(self.request, source, length, seed, range(index, index + 1), False)[0]
        return dataset_of(samples, self.request, self.roles)

    def _fit(self, data: Dataset, assumptions: Assumptions) -> Fit:
        return Procedure(self.roles, Cleaning(), likelihood_estimator(assumptions)).fit(data)

    def _fill(self, rows: Rows, row: int, data: Dataset, assumptions: Assumptions) -> str:
        """Fill in one member's row, or give the reason for which it has failed."""
        try:
            fit = self._fit(data, assumptions)
        except (InputError, np.linalg.LinAlgError):
            return "refused"
        if _UNSETTLED.intersection(codes := [each.code for each in fit.warnings]):
            return "no-convergence"
        model, part = fit._model.noise, fit._model.noise_part
        with np.errstate(all="ignore"):
            more = estimated_scalars(self.request.noise, model, fit.values[part], fit.covariance[part, part])
        rows.values[row], rows.stderr[row] = np.hstack([[fit.values, fit.stderr], more])
        rows.p_values[row], rows.warnings[row] = fit.test.p_value if fit.test else np.nan, " ".join(codes)
        return ""
