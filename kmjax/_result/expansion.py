"""A fit of named parameters as a sum of functions with coefficients, which is what the delta method takes."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from kmjax._model.named_model import NamedModel
from kmjax._result.fit import FitResult

_EXPANDED: WeakKeyDictionary[FitResult, FitResult] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Expanded(FitResult):
    """A fit of named parameters, written to first order as a sum of functions with coefficients.

    Each coefficient with an error belongs to one independent shift, so that none cancel.
    """

    def _shifts_for(self, purpose: str, step: float) -> np.ndarray:
        return (
            np.full((1, len(self.values)), np.nan) if self._covariance_root is None else self._covariance_root
        )


def expanded(fit: FitResult) -> FitResult:
    """A fit with coefficients that has the same process and errors; the fit itself if it is already one."""
    if not isinstance(fit._model, NamedModel):
        return fit
    if fit not in _EXPANDED:
        model, values, shifts = fit._model.expansion(fit.values, np.nan_to_num(fit._shifts))
        shifts = shifts + 0 * fit._shifts.sum()  # errors that are not known stay so
        _EXPANDED[fit] = _Expanded(
            **{
                name: getattr(fit, name)
                for name in ("variables", "dt", "samples", "trajectories", "settings")
            },
            drift_degree=None,
            diffusion_degree=None,
            values=values,
            covariance=shifts.T @ shifts,
            held=~shifts.any(axis=0),
            noise_model="white",
            test=None,
            warnings=(),
            evidence=replace(fit.evidence, portrait=fit._portrait),
            _covariance_root=shifts,
            _model=model,
        )
    return _EXPANDED[fit]
