"""From the covariance of the parameters to the error of anything that depends on them.

This is the delta method. It works with a square root of the covariance, whose rows are independent shifts of
the values by one standard error each. `linear_errors` serves where the slopes are known, and `propagate`
finds them by differences. A covariance that is broken gives NaN, so that it never looks precise.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError
from kmjax._result.records import Band

if TYPE_CHECKING:
    from jaxtyping import Float

Function = Callable[[np.ndarray], ArrayLike]

# The step of differences, in standard errors: curvature adds a millionth, and rounding far less.
_SMALL_STEP = 1e-3


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95 for 95 %; got {level!r}.")


def quantile(level: float) -> float:
    """How many standard errors a two-sided interval of this level reaches to either side."""
    from statistics import NormalDist

    check_level(level)
    return -NormalDist().inv_cdf((1 - float(level)) / 2)


def interval(estimate: np.ndarray, stderr: np.ndarray, level: float) -> Band:
    """The limits of a normally distributed estimate."""
    reach = quantile(level) * stderr
    return Band(estimate, estimate - reach, estimate + reach)


def positive_interval(log: np.ndarray, log_stderr: np.ndarray, level: float) -> Band:
    """The limits of a positive quantity, from the estimate and the error of its logarithm."""
    with np.errstate(over="ignore"):
        return Band(*map(np.exp, interval(log, log_stderr, level)))


def standard_errors(covariance: Float[np.ndarray, "*members P P"]) -> Float[np.ndarray, "*members P"]:
    variances = np.diagonal(covariance, 0, -2, -1)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def conditional_errors(covariance: Float[np.ndarray, "P P"]) -> Float[np.ndarray, " P"]:
    """The standard error that each value would have if all others were known. No value may be held."""
    scale = standard_errors(covariance)
    strengths, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale[:, None]))
    return scale / np.sqrt(axes**2 @ (1 / np.maximum(strengths, 1e-16)))


def linear_errors(
    slopes: Float[np.ndarray, "*shape P"], shifts: Float[np.ndarray, "K P"]
) -> Float[np.ndarray, "*shape"]:
    """The standard error of slopes · values, where `shifts` are the `independent_errors` of the values."""
    return np.linalg.norm(slopes @ shifts.T, axis=-1)


def propagate(
    function: Function,
    values: Float[np.ndarray, " P"],
    covariance: Float[np.ndarray, "P P"],
    step: float = _SMALL_STEP,
) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """The value and the standard error of a function that takes one vector of values to an array.

    Differences are taken over `step` standard errors. A step of 1 suits a function with a kink, such as a
    repeated eigenvalue: it has no slope there, but the differences still give the size of its scatter.
    """
    return propagate_shifts(function, values, independent_errors(covariance), step)


def propagate_shifts(
    function: Function,
    values: Float[np.ndarray, " P"],
    shifts: Float[np.ndarray, "K P"],
    step: float = _SMALL_STEP,
) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """The value and the standard error of a function, given the `independent_errors` of the values."""
    value, changes = _changes(function, values, shifts, step)
    return value, np.hypot.reduce(changes, axis=0, initial=0)


def propagate_covariance(
    function: Function,
    values: Float[np.ndarray, " P"],
    covariance: Float[np.ndarray, "P P"],
    step: float = _SMALL_STEP,
) -> tuple[Float[np.ndarray, " Q"], Float[np.ndarray, "Q Q"]]:
    """The value and the whole covariance of a function that returns a vector, by the delta method."""
    value, changes = _changes(function, values, independent_errors(covariance), step)
    return value, changes.T @ changes


def independent_errors(covariance: Float[np.ndarray, "P P"]) -> Float[np.ndarray, "K P"]:
    """Rows R with RᵀR = covariance: independent displacements of the values, of one standard error each."""
    scale = standard_errors(covariance)
    if not (np.isfinite(covariance).all() and np.isfinite(scale).all()):
        return np.full((1, len(scale)), np.nan)
    # The root is taken of the correlation matrix, because the values may differ in their units.
    unit = np.where(scale > 0, scale, 1)
    strengths, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    rows = (axes * np.sqrt(np.maximum(strengths, 0))).T * scale
    return rows[rows.any(axis=1)]


def is_root_of(rows: np.ndarray | None, covariance: Float[np.ndarray, "P P"]) -> bool:
    """Whether RᵀR = covariance, up to rounding."""
    if rows is None or rows.shape[1:] != covariance.shape[1:]:
        return False
    scale = standard_errors(covariance)
    return bool((abs(rows.T @ rows - covariance) <= 1e-6 * np.outer(scale, scale)).all())


def _changes(
    function: Function, values: np.ndarray, shifts: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The function's value, and rows whose squares add up to its variance."""
    value, rows = np.asarray(function(values), dtype=float), step * shifts
    if np.isnan(rows).any():
        return value, np.full((1, *value.shape), np.nan)
    moved = np.array([function(values + row) for row in (*rows, *-rows)], dtype=float)
    with np.errstate(invalid="ignore"):
        return value, (moved.reshape(2 * len(rows), *value.shape) - value) / (step * np.sqrt(2))
