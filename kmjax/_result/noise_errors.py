"""Standard errors of the noise's relaxation times and standard deviations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmjax._result.records import read_only


class NoiseErrors(NamedTuple):
    """Standard errors, named and shaped like the attributes of a `Noise`."""

    covariance: np.ndarray
    step_correlation: np.ndarray
    relaxation_times: np.ndarray
    standard_deviations: np.ndarray


def standard_errors(variances: np.ndarray) -> np.ndarray:
    """Square roots, with NaN for a negative variance: a broken covariance must not look precise."""
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def symmetric_matrices(entries: np.ndarray, dimension: int) -> np.ndarray:
    """(..., N, N) from the entries i ≤ j on the last axis."""
    rows, columns = np.triu_indices(dimension)
    matrices = np.empty((*entries.shape[:-1], dimension, dimension))
    matrices[..., rows, columns] = matrices[..., columns, rows] = entries
    return matrices


def noise_matrices(values: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """V and M from values (..., p) in the order of `noise_parameters`."""
    split = values.shape[-1] - dimension**2
    step = values[..., split:].reshape(*values.shape[:-1], dimension, dimension)
    return symmetric_matrices(values[..., :split], dimension), step


def noise_errors(values: np.ndarray, covariance: np.ndarray, dimension: int) -> NoiseErrors:
    """The delta method, with differences over one standard error in the place of derivatives.

    The two agree where eigenvalues are well apart. At a repeated or vanishing eigenvalue the derivative
    is infinite or undefined, while the differences still give the size of the scatter.
    """
    split = len(values) - dimension**2

    def variances(entries: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(symmetric_matrices(entries, dimension))

    def moduli(entries: np.ndarray) -> np.ndarray:
        return np.sort(np.abs(np.linalg.eigvals(entries.reshape(-1, dimension, dimension))))

    errors = (
        *noise_matrices(standard_errors(np.diag(covariance)), dimension),
        _time_errors(*_scatter(moduli, values[split:], covariance[split:, split:])),
        _root_errors(*_scatter(variances, values[:split], covariance[:split, :split])),
    )
    return NoiseErrors(*map(read_only, errors))


def _scatter(
    function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value of a batched function, and its standard error."""
    centre = function(values[None])[0]
    scale = standard_errors(np.diag(covariance))
    if not (np.isfinite(covariance).all() and np.isfinite(scale).all()):
        return centre, np.full_like(centre, np.nan)
    # The root is taken of the correlation matrix, because the entries may differ in their units.
    unit = np.where(scale > 0, scale, 1)
    strengths, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    steps = (axes * np.sqrt(np.maximum(strengths, 0))).T * scale
    changes = function(values + np.concatenate([steps, -steps])) - centre
    return centre, np.sqrt((changes**2).sum(axis=0) / 2) * scale.any()


def _root_errors(variances: np.ndarray, errors: np.ndarray) -> np.ndarray:
    variances = np.maximum(variances, 0)
    span = np.sqrt(variances + errors) + np.sqrt(np.maximum(variances - errors, 0))
    return errors / np.where(span > 0, span, 1)


def _time_errors(moduli: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The slope of T = −1 / ln|μ| is infinite at μ = 0, so it is taken at least one error from there."""
    at = np.where(errors > 0, np.maximum(moduli, np.minimum(errors, np.exp(-2))), 0.5)
    with np.errstate(divide="ignore"):
        return errors / (at * np.log(at) ** 2)
