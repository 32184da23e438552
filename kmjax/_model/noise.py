"""Stationary Gaussian measurement noise, exponentially correlated in time."""

from math import isfinite
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError

_ROUNDING = 1e-10  # relative to the diagonal, so that no check depends on the units


class Noise:
    """Measurement noise Y with covariance V and E[Y(t + k dt) Y(t)ᵀ] = Mᵏ V.

    `covariance` is V and `step_correlation` is M over one sample. Both are N × N matrices, or numbers in
    one dimension. A number for M stands for that multiple of the identity; 0 is white noise.
    """

    __slots__ = ("_covariance", "_step_correlation")
    _covariance: np.ndarray
    _step_correlation: np.ndarray

    def __init__(self, covariance: ArrayLike, step_correlation: ArrayLike = 0) -> None:
        V, M = _matrix(covariance, "covariance"), _matrix(step_correlation, "step_correlation")
        if np.ndim(step_correlation) == 0:
            M = M * np.eye(len(V))
        if M.shape != V.shape:
            raise InputError(
                f"The covariance has shape {V.shape} and step_correlation {M.shape}. Make both N × N."
            )
        if (abs(V - V.T) > _ROUNDING * np.outer(_spread(V), _spread(V))).any():
            raise InputError("The noise covariance is not symmetric. Give V with V[i, j] = V[j, i].")
        if not is_positive(V, V):
            raise InputError(
                "The noise covariance is not positive semi-definite. Its variances must not be negative, "
                "and its correlations must lie between -1 and 1."
            )
        radius = abs(np.linalg.eigvals(M)).max()
        if radius >= 1:
            raise InputError(
                f"step_correlation has an eigenvalue of modulus {radius:.4g}, so the noise does not decay. "
                "All must be below 1: for a relaxation time of T samples, use exp(-1 / T)."
            )
        self._set((V + V.T) / 2, M)

    @classmethod
    def _unchecked(cls, covariance: ArrayLike, step_correlation: ArrayLike) -> Self:
        noise = cls.__new__(cls)
        noise._set(covariance, step_correlation)
        return noise

    def _set(self, covariance: ArrayLike, step_correlation: ArrayLike) -> None:
        self._covariance = np.array(covariance, dtype=float, ndmin=2)
        self._step_correlation = np.array(step_correlation, dtype=float, ndmin=2)
        self._covariance.flags.writeable = self._step_correlation.flags.writeable = False

    @property
    def covariance(self) -> np.ndarray:
        """V, (N, N)."""
        return self._covariance

    @property
    def step_correlation(self) -> np.ndarray:
        """M over one sample, (N, N)."""
        return self._step_correlation

    @property
    def dimension(self) -> int:
        """The number of coordinates, N."""
        return len(self._covariance)

    @property
    def model(self) -> str:
        """One of "none" (V = 0), "white" (M = 0) and "correlated"."""
        if not self._covariance.any():
            return "none"
        return "correlated" if self._step_correlation.any() else "white"

    @property
    def relaxation_times(self) -> np.ndarray:
        """-1 / ln|μ| for each eigenvalue μ of M, in samples, ascending. White noise has 0."""
        modulus = abs(self._modes()[0])
        with np.errstate(divide="ignore"):
            return np.where(modulus < 1, -1 / np.log(modulus), np.inf)

    @property
    def eigendirections(self) -> np.ndarray:
        """Unit eigenvectors of M as columns, in the order of `relaxation_times`; complex where M's are."""
        return self._modes()[1]

    @property
    def standard_deviations(self) -> np.ndarray:
        """The noise's strength along each principal axis, ascending."""
        return np.sqrt(np.maximum(np.linalg.eigvalsh(self._covariance), 0))

    @property
    def principal_axes(self) -> np.ndarray:
        """Unit eigenvectors of V as columns, in the order of `standard_deviations`."""
        return _oriented(np.linalg.eigh(self._covariance)[1])

    def equation(self, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        """A and B of dY = -A Y dt + sqrt(B) dW, where M = exp(-A dt) and B = A V + V Aᵀ.

        None if no such equation gives this noise: M has an eigenvalue that is zero or negative, or B is
        not positive semi-definite.
        """
        if isinstance(dt, bool) or not isinstance(dt, Real) or not isfinite(dt) or dt <= 0:
            raise InputError(f"dt is {dt!r}. Give the time between samples as a positive number.")
        values = self._modes()[0]
        if self.model != "correlated" or ((values.imag == 0) & (values.real <= 1e-12)).any():
            return None
        spread = _spread(self._covariance)
        spread = np.where(spread > 0, spread, 1)
        units = spread[:, None] / spread
        A = -_logarithm(self._step_correlation / units) * units
        B = A @ self._covariance + self._covariance @ A.T
        return (A / dt, B / dt) if is_positive(B, self._covariance) else None

    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eig(self._step_correlation)
        if not values.imag.any():  # newer NumPy returns a complex type even then
            values, vectors = values.real, vectors.real
        order = np.argsort(abs(values), kind="stable")
        return values[order], _oriented(vectors[:, order])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._unchecked, (self._covariance, self._step_correlation)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Noise)
            and np.array_equal(self._covariance, other._covariance)
            and np.array_equal(self._step_correlation, other._step_correlation)
        )

    def __hash__(self) -> int:
        return hash((*self._covariance.flat, *self._step_correlation.flat))

    def __repr__(self) -> str:
        V, M = self._covariance.tolist(), self._step_correlation.tolist()
        return f"Noise(covariance={V}, step_correlation={M})"


def noise_values(noise: Noise) -> np.ndarray:
    """V and M in the order of `noise_parameters`."""
    return np.concatenate(
        [noise.covariance[np.triu_indices(noise.dimension)], noise.step_correlation.ravel()]
    )


def is_positive(matrix: np.ndarray, reference: np.ndarray) -> bool:
    """Whether a symmetric matrix is positive semi-definite, up to rounding in the units of `reference`."""
    spread = _spread(reference)
    spread = np.where(spread > 0, spread, spread.max() or 1)
    return bool(np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0] >= -_ROUNDING)


def _spread(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(abs(np.diag(covariance)))


def _logarithm(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eig(matrix)
    if np.linalg.cond(vectors) < 1e4:
        return ((vectors * np.log(values)) @ np.linalg.inv(vectors)).real
    from scipy.linalg import logm  # slow to import, and only a nearly defective matrix needs it

    return logm(matrix).real


def _oriented(vectors: np.ndarray) -> np.ndarray:
    """The columns, each turned so that its largest entry is real and positive."""
    size = abs(vectors)
    first = np.argmax(size >= size.max(axis=0) * (1 - 1e-9), axis=0)
    lead = vectors[first, np.arange(len(vectors))]
    return vectors * (abs(lead) / lead) + 0.0


def _matrix(value: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"The noise's {name} must be a matrix of finite real numbers.")
    matrix = np.array(array, dtype=float, ndmin=2)
    if matrix.size == 0 or matrix.shape != (len(matrix), len(matrix)):
        raise InputError(
            f"The noise's {name} has shape {array.shape}. Give an N × N matrix, such as np.diag([...])."
        )
    return matrix
