"""From an estimate to the result that a user gets, with its warnings."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kmjax._checks import FitContext, Trial, caveats, no_trial, unchecked
from kmjax._data.cleaning import Cleaned
from kmjax._errors import FitWarning
from kmjax._estimator import Estimate
from kmjax._fit.own_equations import own_settings
from kmjax._fit.results import Fit, NoiseFit
from kmjax._result import Caveat, Evidence
from kmjax._result.records import Commented

_Result = TypeVar("_Result", bound=Commented)
_MOST_KEPT = 2**16  # rows, whose times and errors a result keeps


def process_result(estimate: Estimate, cleaned: Cleaned | None, trial: Trial = no_trial) -> Fit:
    """`cleaned` holds the data, unless only their sums were at hand."""
    if cleaned and estimate.log_likelihood is not None:
        estimate = _with_sampling(estimate, cleaned)
    if cleaned and estimate.assumptions.model:
        estimate = replace(estimate, settings=own_settings(estimate, cleaned))
    context = FitContext(estimate, cleaned, trial)
    return with_caveats(estimate, caveats(context), settings_of_data(context))


def settings_of_data(context: FitContext) -> dict[str, Any]:
    """How the data were read and cleaned, and which checks could not run on them."""
    codes = unchecked(context)
    return (context.cleaned.settings if context.cleaned else {}) | ({"unchecked": codes} if codes else {})


def _with_sampling(estimate: Estimate, cleaned: Cleaned) -> Estimate:
    """With what it takes to simulate data like these, as one series: the trajectories end to end."""
    recording, times, errors = cleaned.recording, None, None
    missing = np.concatenate([np.isnan(each) for each in recording.trajectories])
    if recording.times and len(missing) <= _MOST_KEPT:
        first, *others = (each for each in recording.times if len(each))
        steps = (np.diff(each, prepend=each[0] - recording.dt) for each in others)
        times = np.append(first, first[-1] + np.cumsum(np.concatenate([[], *steps])))
    if cleaned.errors.names and len(missing) <= _MOST_KEPT:
        errors = np.where(missing, np.nan, np.concatenate(cleaned.errors.trajectories))
    incomplete = int(np.count_nonzero(missing.any(axis=1) & ~missing.all(axis=1)))
    return replace(
        estimate,
        evidence=estimate.evidence and replace(estimate.evidence, times=times, errors=errors),
        settings=estimate.settings | ({"incomplete_samples": incomplete} if incomplete else {}),
    )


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


def noise_result(estimate: Estimate, cleaned: Cleaned | None) -> NoiseFit:
    context = FitContext(estimate, cleaned)
    return NoiseFit(**_shared(estimate, caveats(context), settings_of_data(context)))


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
