"""A fit with some coordinates held at fixed values, as a fit of the others alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmjax._errors import InputError, listed, shown
from kmjax._model.bases import Basis
from kmjax._model.terms import BasisTerm
from kmjax._result import FitResult
from kmjax._result.expansion import expanded


@dataclass(frozen=True)
class _Section(Basis):
    """A basis whose last coordinates are fixed."""

    whole: Basis
    fixed: tuple[float, ...]

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return self.whole.terms(dimension + len(self.fixed))

    def values(self, points: Any) -> Any:
        xp = points.__array_namespace__()
        rest = xp.broadcast_to(
            xp.asarray(self.fixed, dtype=points.dtype), (*points.shape[:-1], len(self.fixed))
        )
        return self.whole.values(xp.concatenate([points, rest], axis=-1))

    @property
    def highest_degree(self) -> int:
        return self.whole.highest_degree


def at_inputs(fit: FitResult, inputs: Any) -> FitResult:
    """The process that a driven one becomes if its inputs stay at these values."""
    names, n = fit._model.inputs, len(fit.variables)
    if not names:
        if inputs is not None:
            raise InputError("inputs were given, but this fit has none. Leave them out.")
        return fit
    try:
        given = [inputs[name] for name in names] if isinstance(inputs, Mapping) else inputs
        values = np.asarray(given).astype(float, casting="same_kind").reshape(len(names))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"This process depends on {listed(names)}, and inputs is {shown(inputs)}. Give the value at "
            f"which each stays, as in inputs={{{shown(names[0])}: 0.0}}."
        ) from None
    for name, value, (low, high) in zip(
        names, values, fit._portrait.limits[n:] if fit._portrait else (), strict=False
    ):
        if not low <= value <= high:
            raise InputError(
                f"The input {shown(name)} is {value:g}, where no data support the model. Keep within "
                f"{low:.6g} to {high:.6g}."
            )
    fit = expanded(fit)
    return _leading(fit, n, values, np.arange(len(fit.values)))


def at_rest(fit: FitResult) -> FitResult:
    """A fit whose drift is the force at zero velocity, with no diffusion, for one position with inertia."""
    model = (fit := expanded(fit))._model
    drift, diffusion = model.split(np.arange(len(fit.values)))
    rest = _leading(fit, 1, np.zeros(1), np.r_[drift[-1], diffusion[-1], model.noise_part])
    values = rest.values.copy()
    values[rest._model.diffusion_part] = 0  # the velocity's diffusion sets the position no boundary
    return replace(rest, values=values)


def _leading(fit: FitResult, n: int, fixed: np.ndarray, kept: np.ndarray) -> FitResult:
    """The fit of the first n coordinates, with the others `fixed`. `kept` indexes its parameters."""
    (drift, diffusion), whole = (_Section(basis, tuple(fixed.tolist())) for basis in fit._bases), fit._model
    periods, inertia = whole.periods[:n], whole.inertia and n == whole.dimension
    model = replace(
        whole, drift=drift, diffusion=diffusion, inputs=(), periods=periods * any(periods), inertia=inertia
    )
    return replace(
        fit,
        _model=model,
        variables=fit.variables[:n],
        values=fit.values[kept],
        covariance=fit.covariance[np.ix_(kept, kept)],
        held=fit.held[kept],
        _covariance_root=None if fit._covariance_root is None else fit._covariance_root[:, kept],
        evidence=replace(fit.evidence, sample=(), portrait=fit._portrait and fit._portrait.leading(n)),
    )
