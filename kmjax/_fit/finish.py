"""From an estimate to the result that a user gets, with its warnings."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from kmjax._checks import FitContext, Trial, caveats, no_trial, unchecked
from kmjax._data.dataset import Dataset
from kmjax._errors import FitWarning
from kmjax._estimator import Estimate
from kmjax._fit.results import Fit, NoiseFit
from kmjax._result import Caveat, Evidence
from kmjax._result.records import Commented

_Result = TypeVar("_Result", bound=Commented)


def process_result(estimate: Estimate, data: Dataset | None, trial: Trial = no_trial) -> Fit:
    """Check an estimate and make a `Fit` of it. `data` is None if only their sums were at hand."""
    context = FitContext(estimate, data, trial)
    return with_caveats(estimate, caveats(context), settings_of(data, unchecked(context)))


def settings_of(data: Dataset | None, not_run: list[str]) -> dict[str, Any]:
    """How the data were read and cleaned, and the codes of the checks that could not run on them."""
    return (data.settings if data else {}) | ({"unchecked": not_run} if not_run else {})


def with_caveats(estimate: Estimate, found: Sequence[Caveat], of_data: dict[str, Any]) -> Fit:
    return Fit(
        drift_degree=estimate.model.degrees[0],
        diffusion_degree=estimate.model.degrees[1],
        held=np.diag(estimate.covariance) == 0,
        noise_model=estimate.noise_model,
        test=estimate.test,
        log_likelihood=estimate.log_likelihood,
        centred=estimate.centred,
        _covariance_root=estimate.covariance_root,
        _model=estimate.model,
        **_shared(estimate, found, of_data),
    )


def noise_result(estimate: Estimate, data: Dataset) -> NoiseFit:
    context = FitContext(estimate, data)
    return NoiseFit(**_shared(estimate, caveats(context), settings_of(data, unchecked(context))))


def _shared(estimate: Estimate, found: Sequence[Caveat], of_data: dict[str, Any]) -> dict[str, Any]:
    n = estimate.model.noise.dimension
    notes = [*of_data.get("notes", ()), *estimate.settings.get("notes", ())]
    return {
        "variables": estimate.variables,
        "dt": estimate.dt,
        "values": estimate.values,
        "covariance": estimate.covariance,
        "samples": estimate.samples,
        "trajectories": estimate.series.trajectories,
        "settings": estimate.settings | of_data | ({"notes": notes} if notes else {}),
        "evidence": estimate.evidence
        or Evidence(estimate.series.sample, np.zeros(0, int), np.zeros((0, n, n))),
        "warnings": found,
    }


def raise_warnings(result: _Result) -> _Result:
    """Raise the result's warnings, as from the line that called the public function."""
    for caveat in result.warnings:
        warnings.warn(f"{caveat.code}: {caveat.message}", FitWarning, stacklevel=3)
    return result
