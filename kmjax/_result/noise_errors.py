"""Standard errors of what describes a noise: its covariance, relaxation times and standard deviations."""

from typing import NamedTuple

import numpy as np

from kmjax._model.monomials import symmetric_index
from kmjax._model.noise import NoiseModel
from kmjax._result.propagation import propagate, propagate_covariance, standard_errors
from kmjax._result.records import read_only

_FLATTEST = np.exp(-2)  # the modulus μ at which the relaxation time −1 / ln μ has its least slope


class NoiseErrors(NamedTuple):
    """Standard errors, named and shaped like the attributes of a `Noise`."""

    covariance: np.ndarray
    step_correlation: np.ndarray
    relaxation_times: np.ndarray
    standard_deviations: np.ndarray


def noise_errors(noise_model: NoiseModel, values: np.ndarray, covariance: np.ndarray) -> NoiseErrors:
    """The errors of `noise_model.noise(values)`, given the covariance of the values."""
    n = noise_model.dimension
    upper, square = np.triu_indices(n), symmetric_index(n)
    of_V, of_M = slice(len(upper[0])), slice(len(upper[0]), None)

    def entries(values: np.ndarray) -> np.ndarray:
        noise = noise_model.noise(values)
        return np.concatenate([noise.covariance[upper], noise.step_correlation.ravel()])

    def variances(V: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(V[square])

    def moduli(M: np.ndarray) -> np.ndarray:
        return np.sort(np.abs(np.linalg.eigvals(M.reshape(n, n))))

    # Whole standard errors are the steps, since eigenvalues have no slope where they meet or vanish.
    found, spread = propagate_covariance(entries, values, covariance, step=1)
    errors = (
        standard_errors(spread)[of_V][square],
        standard_errors(spread)[of_M].reshape(n, n),
        _time_errors(*propagate(moduli, found[of_M], spread[of_M, of_M], step=1)),
        _root_errors(*propagate(variances, found[of_V], spread[of_V, of_V], step=1)),
    )
    return NoiseErrors(*map(read_only, errors))


def _root_errors(variances: np.ndarray, errors: np.ndarray) -> np.ndarray:
    variances = np.maximum(variances, 0)
    span = np.sqrt(variances + errors) + np.sqrt(np.maximum(variances - errors, 0))
    return errors / np.where(span > 0, span, 1)


def _time_errors(moduli: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The errors of T = −1 / ln|μ|. Its slope is infinite at μ = 0, so it is taken an error from there."""
    at = np.where(errors > 0, np.maximum(moduli, np.minimum(errors, _FLATTEST)), 0.5)
    with np.errstate(divide="ignore"):
        return errors / (at * np.log(at) ** 2)
