"""Polynomials and their confidence bands at given points."""

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError
from kmjax._model.monomials import monomials, positions, shifted
from kmjax._result.records import Band

_ROUNDING = 64 * np.finfo(np.float64).eps


def as_points(points: ArrayLike, dimension: int) -> np.ndarray:
    """Points as (..., N). In one dimension the last axis may be left out."""
    try:
        array = np.asarray(points)
    except ValueError as error:
        raise InputError(f"points must form an array of shape (..., {dimension}).") from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"points must be real numbers, not {array.dtype}.")
    if dimension == 1 and array.shape[-1:] != (1,):
        array = array[..., None]
    if array.shape[-1:] != (dimension,):
        raise InputError(
            f"points must have shape (..., {dimension}), with the variables on the last axis; "
            f"got {array.shape}."
        )
    return array.astype(np.float64)


def design(points: np.ndarray, degree: int) -> np.ndarray:
    """The monomials of points (..., N), shape (..., count)."""
    dimension = points.shape[-1]
    exponents, where = monomials(dimension, degree), positions(dimension, degree)
    table = np.ones((len(exponents), *points.shape[:-1]))
    for row, powers in enumerate(exponents[1:], start=1):
        axis = next(axis for axis, power in enumerate(powers) if power)
        table[row] = table[where[shifted(powers, axis, -1)]] * points[..., axis]
    return np.moveaxis(table, 0, -1)


def band(basis: np.ndarray, values: np.ndarray, covariance: np.ndarray, reach: float) -> Band:
    """Polynomials whose coefficients follow one another in `values`; the result is (..., polynomials)."""
    size = basis.shape[-1]
    estimate = basis @ values.reshape(-1, size).T
    blocks = (covariance[at : at + size, at : at + size] for at in range(0, len(values), size))
    width = reach * np.stack([_error(basis, block) for block in blocks], axis=-1)
    return Band(estimate, estimate - width, estimate + width)


def _error(basis: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The standard error of basis · a, or NaN where cancellation has left none of its digits."""
    if not np.isfinite(covariance).all():
        return np.full(basis.shape[:-1], np.nan)
    variance = ((basis @ covariance) * basis).sum(axis=-1)
    bulk = ((np.abs(basis) @ np.abs(covariance)) * np.abs(basis)).sum(axis=-1)
    return np.sqrt(np.where(variance >= _ROUNDING * bulk, variance, np.nan))
