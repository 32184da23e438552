"""The steps of a fit: read the data, sort and clean their columns, estimate, and check."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._data.files import as_recording
from kmjax._data.known_errors import notes_on_errors
from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError
from kmjax._estimator import Estimator
from kmjax._fit.estimators import estimator_for
from kmjax._fit.finish import process_result
from kmjax._fit.inputs import required_dt
from kmjax._fit.own_equations import roles_under, with_periods
from kmjax._fit.results import Fit
from kmjax._result import ModelTest


class Procedure(NamedTuple):
    """All that the keywords of `kmjax.fit` say, checked."""

    roles: ColumnRoles
    cleaning: Cleaning
    estimator: Estimator
    keywords: Mapping[str, Any] = MappingProxyType({})  # the estimator's keywords, as they were given

    @classmethod
    def checked(
        cls,
        *,
        period: Any = None,
        inputs: Any = None,
        inertia: Any = False,
        times: Any = None,
        errors: Any = None,
        subtract: Any = None,
        subtract_period: Any = None,
        drop_outliers: Any = False,
        every: Any = 1,
        **keywords: Any,
    ) -> Self:
        cleaning = Cleaning.checked(subtract, subtract_period, drop_outliers, every)
        roles = ColumnRoles.checked(period, inputs, inertia, times, errors)
        estimator = estimator_for(cleaning.every, **keywords)
        model = estimator.assumptions.model
        return cls(roles_under(model, roles) if model else roles, cleaning, estimator, keywords)

    def dataset(self, data: Any, dt: Any) -> Dataset:
        found = self.roles.split(as_recording(data, dt, self.roles.named, self.roles.period or ()))
        required_dt(variables := found.variables)
        if not found.errors.names and (notes := notes_on_errors(variables)):
            found = replace(found, variables=replace(variables, notes=(*variables.notes, *notes)))
        if (assumed := self.estimator.assumptions).model:
            found = with_periods(found, assumed.model, assumed.observed)
        return found.cleaned(self.cleaning)

    def fit(self, data: Dataset, progress: bool | None = False) -> Fit:
        return process_result(self.estimator.estimate(data, progress), data, self.trial)

    def trial(self, data: Dataset, changes: dict[str, Any]) -> ModelTest | None:
        """The test of a fit with some keywords changed, by which a check sees whether those would mend it."""
        try:
            return estimator_for(self.cleaning.every, **{**self.keywords, **changes}).estimate(data).test
        except InputError:
            return None
