"""The steps of a fit: read the data, sort and clean their columns, estimate, and check."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple, Self

from kmjax._checks import Trial
from kmjax._data.cleaning import Cleaned, Cleaning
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
from kmjax._model.assumptions import Assumptions, checked_assumptions
from kmjax._result import ModelTest


class Procedure(NamedTuple):
    """All that the keywords of `kmjax.fit` say, checked."""

    roles: ColumnRoles
    cleaning: Cleaning
    estimator: Estimator
    own: Assumptions = Assumptions()  # the user's own model, if any, and what is observed of it
    keywords: Mapping[str, Any] = MappingProxyType({})  # those of the estimator, as they were given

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
        own = checked_assumptions(model=keywords.get("model"), observed=keywords.get("observed"))
        return cls(roles_under(own.model, roles) if own.model else roles, cleaning, estimator, own, keywords)

    def dataset(self, data: Any, dt: Any) -> Dataset:
        variables, inputs, errors = self.roles.split(
            as_recording(data, dt, self.roles.named, self.roles.period or ())
        )
        required_dt(variables)
        if not errors.names and (notes := notes_on_errors(variables)):
            variables = replace(variables, notes=(*variables.notes, *notes))
        if self.own.model:
            variables, inputs = with_periods(self.own.model, self.own.observed, variables, inputs)
        return Dataset.cleaned_by(self.cleaning, variables, inputs, errors, self.roles.inertia)

    def fit(self, data: Dataset, progress: bool | None = False) -> Fit:
        return process_result(self.estimator.estimate(data, progress), data.cleaned, self.trial(data.cleaned))

    def trial(self, cleaned: Cleaned) -> Trial:
        """The way for a check to see whether other keywords would mend a fit of these data."""

        def test_with(changes: dict[str, Any]) -> ModelTest | None:
            try:
                estimator = estimator_for(self.cleaning.every, **{**self.keywords, **changes})
                return estimator.estimate(Dataset(cleaned, self.roles.inertia)).test
            except InputError:
                return None

        return test_with
