"""The slope of a fitted drift at its stable point, which says how fast the process returns there."""

from functools import partial

import numpy as np

from kmjax._errors import InputError
from kmjax._result import FitResult
from kmjax._result.analysis.fixed_points import jacobian, zeros
from kmjax._result.analysis.local import LocalModel
from kmjax._result.propagation import propagate_shifts

# The step of the error propagation, in standard errors. It is longer than usual, since the slope is itself a
# difference.
_STEP = 1e-2


def slope_at_stable_point(fit: FitResult) -> tuple[float, float]:
    """The largest real part among the Jacobian's eigenvalues at the stable point, and its standard error.

    Of several stable points, it takes the one nearest the data's mean. Without any, both numbers are NaN. The
    error includes the uncertainty of the point's position.
    """
    if not np.isfinite(fit.values).all():
        return np.nan, np.nan
    try:
        local = LocalModel(fit, "stable point")
    except InputError:
        return np.nan, np.nan
    stable = [point for point in zeros(local) if _slope(local, local.values, point) < 0]
    if not stable:
        return np.nan, np.nan
    mean = local.portrait.mean - local.centre
    point = min(stable, key=lambda point: float((((point - mean) / local.width) ** 2).sum()))
    slope, inverse = _slope(local, local.values, point), np.linalg.inv(jacobian(local, point))

    def moved(values: np.ndarray) -> float:
        return _slope(local, values, point - inverse @ local.drift(values, point))

    return slope, float(propagate_shifts(moved, local.values, local.fit._shifts, _STEP)[1])


def _slope(local: LocalModel, values: np.ndarray, point: np.ndarray) -> float:
    return float(np.linalg.eigvals(local.slopes(partial(local.drift, values), point)).real.max())
