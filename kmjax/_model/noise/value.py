"""One particular stationary Gaussian measurement noise."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError, check_time_step

_ROUNDING = 1e-10  # the checks' tolerance. It is relative to the diagonal, so none depends on the units.
_FREQUENCIES = 16  # frequencies per lag at which the spectrum of given covariances is checked

TOO_ABRUPT = (
    "The noise changes its sign or its direction abruptly from one sample to the next, which has no meaning "
    "at uneven times. Give a step correlation with positive eigenvalues, or leave out times."
)

_Decaying = tuple[np.ndarray, np.ndarray]  # V and M of a part whose autocovariance is Mᵏ V


class Noise:
    """Measurement noise Y with covariance V and E[Y(t + k dt) Y(t)ᵀ] = Mᵏ V.

    `covariance` is V and `step_correlation` is M over one sample. Both are N × N matrices, or numbers in
    one dimension. A number for M stands for that multiple of the identity; 0 is white noise.

    Independent noises add with `+`, and `Noise.from_autocovariance` makes one of finite memory.
    `Noise.proportional` makes one that grows with the signal.
    """

    __slots__ = ("_decaying", "_finite", "_shares")
    _finite: np.ndarray  # (lags, N, N): the covariances of the part with a finite memory; may be empty
    _decaying: tuple[_Decaying, ...]
    _shares: np.ndarray

    def __init__(self, covariance: ArrayLike, step_correlation: ArrayLike = 0) -> None:
        V, M = _matrix(covariance, "covariance"), _matrix(step_correlation, "step_correlation")
        if np.ndim(step_correlation) == 0:
            M = M * np.eye(len(V))
        if M.shape != V.shape:
            raise InputError(
                f"The covariance has shape {V.shape} and step_correlation {M.shape}. Make both N × N."
            )
        if (abs(V - V.T) > _ROUNDING * np.outer(spreads(V), spreads(V))).any():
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
        self._set(np.zeros((0, *V.shape)), (((V + V.T) / 2, M),))

    @classmethod
    def from_autocovariance(cls, covariances: ArrayLike) -> Self:
        """The noise with E[Y(t + k dt) Y(t)ᵀ] = covariances[k], and no correlation at longer lags.

        `covariances` has the shape (lags, N, N), or is a list of numbers in one dimension.
        """
        if not isinstance(covariances, list | tuple) and not getattr(covariances, "ndim", 0):
            raise InputError("Give the noise's covariances as a list, with one for each lag from 0 on.")
        matrices = [_matrix(each, "autocovariance") for each in covariances]  # type: ignore[union-attr]
        if len({each.shape for each in matrices}) != 1:
            raise InputError("Give the noise's covariances as N × N matrices, one for each lag from 0 on.")
        finite = np.array([cls(matrices[0]).covariance, *matrices[1:]])
        half = np.fft.fft(finite, _FREQUENCIES * len(finite), axis=0)
        if not all(is_positive(each + each.conj().T - finite[0], finite[0]) for each in half):
            raise InputError(
                "No noise has these covariances: their power spectrum is negative at some frequency. "
                "Make those at the later lags smaller beside the variance."
            )
        return cls._of_parts(finite, ())

    @classmethod
    def proportional(cls, shares: ArrayLike) -> Self:
        """White noise whose standard deviation is a share of the signal, with one share for each variable.

        Its `covariance` is zero, since that describes the noise which does not depend on the signal.
        """
        given = _matrix(np.diag(np.ravel(shares)), "shares").diagonal()
        if (given < 0).any():
            raise InputError("A share of the signal is negative. Give one such as 0.1, for a noise of 10 %.")
        return cls._in_proportion(given)

    @classmethod
    def _in_proportion(cls, shares: np.ndarray) -> Self:
        noise = cls._unchecked(*np.zeros((2, len(shares), len(shares))))
        noise._shares = _frozen(shares)
        return noise

    @classmethod
    def _unchecked(cls, covariance: ArrayLike, step_correlation: ArrayLike) -> Self:
        V, M = (np.array(each, dtype=float, ndmin=2) for each in (covariance, step_correlation))
        return cls._of_parts(np.zeros((0, *V.shape)), ((V, M),))

    @classmethod
    def _of_parts(cls, finite: np.ndarray, decaying: tuple[_Decaying, ...]) -> Self:
        """The noise with these parts, unchecked, as an estimate needs. White noise always becomes M = 0."""
        noise = cls.__new__(cls)
        if not decaying and not finite[1:].any():
            finite, decaying = finite[:0], ((finite[:1].sum(axis=0), np.zeros(finite.shape[1:])),)
        noise._set(finite, decaying)
        return noise

    def _set(self, finite: np.ndarray, decaying: tuple[_Decaying, ...]) -> None:
        self._finite, self._shares = _frozen(finite), _frozen(np.zeros(finite.shape[1]))
        self._decaying = tuple((_frozen(V), _frozen(M)) for V, M in decaying)

    def _along(self, axes: list[int], dimension: int) -> "Noise":
        """The additive part of the noise on these axes of a larger space, with no noise on the others."""
        into = np.eye(dimension)[:, axes]
        decaying = tuple((into @ V @ into.T, into @ M @ into.T) for V, M in self._decaying)
        return Noise._of_parts(into @ self._finite @ into.T, decaying)

    def __add__(self, other: "Noise") -> "Noise":
        if not isinstance(other, Noise):
            return NotImplemented
        if other.dimension != self.dimension:
            raise InputError(
                f"A noise of {self.dimension} dimension(s) cannot be added to one of {other.dimension}. "
                "Give both the same size."
            )
        if self._shares.any() or other._shares.any():
            raise InputError("A proportional noise cannot be added to another. Give the other as `errors`.")
        finite = np.zeros((max(1, len(self._finite), len(other._finite)), *self.covariance.shape))
        lasting: dict[bytes, _Decaying] = {}
        for noise in (self, other):
            finite[: len(noise._finite)] += noise._finite
            for V, M in noise._decaying:
                if not M.any():
                    finite[0] += V
                elif V.any():
                    lasting[M.tobytes()] = V + lasting.get(M.tobytes(), (0.0, M))[0], M
        by_time = sorted(lasting.values(), key=lambda part: abs(np.linalg.eigvals(part[1])).max())
        return self._of_parts(finite if finite.any() else finite[:0], tuple(by_time))

    def autocovariance(self, lags: ArrayLike) -> np.ndarray:
        """E[Y(t + k dt) Y(t)ᵀ] for a lag k or an array of them, in samples, as (..., N, N)."""
        k = np.asarray(lags)
        if k.dtype.kind not in "iuf" or not np.isfinite(k).all() or (k % 1).any():
            raise InputError(f"lags is {lags!r}. Give whole numbers of samples.")
        result = np.zeros((k.size, *self.covariance.shape))
        for row, lag in zip(result, map(int, k.flat), strict=True):
            total = self._finite[abs(lag) : abs(lag) + 1].sum(axis=0)
            total = total + sum(np.linalg.matrix_power(M, abs(lag)) @ V for V, M in self._decaying)
            row[:] = total if lag >= 0 else total.T
        return result.reshape(*k.shape, *result.shape[1:])

    @property
    def parts(self) -> tuple["Noise", ...]:
        """The independent noises that this one is the sum of, the one with the shortest memory first."""
        if self._shares.any():
            return (self,)
        finite = (self._of_parts(self._finite, ()),) if len(self._finite) else ()
        return (*finite, *(self._unchecked(*part) for part in self._decaying))

    @property
    def covariance(self) -> np.ndarray:
        """V, (N, N): the covariance of the whole noise."""
        return _frozen(self._finite[:1].sum(axis=0) + sum(V for V, _ in self._decaying))

    @property
    def step_correlation(self) -> np.ndarray:
        """M over one sample, (N, N). For a sum it is that of the slowest correlated part, or zero."""
        return self._decaying[-1][1] if self._decaying else _frozen(np.zeros(self._finite.shape[1:]))

    @property
    def shares(self) -> np.ndarray:
        """For each variable, the standard deviation of a proportional noise over the signal; otherwise 0."""
        return self._shares

    @property
    def dimension(self) -> int:
        """The number of coordinates, N."""
        return self._finite.shape[1]

    @property
    def _memory(self) -> int:
        """The last lag of the part that has a finite memory."""
        return max(0, len(self._finite) - 1)

    @property
    def _has_memory(self) -> bool:
        """Whether the noise of one sample is correlated with that of another."""
        return self.model not in ("none", "white", "proportional")

    @property
    def model(self) -> str:
        """Its kind: "none" (V = 0), "white" (M = 0), "correlated", "finite-memory", a sum of those, or
        "proportional".
        """
        if self._shares.any():
            return "proportional"
        names = ["finite-memory" if self._memory else "white"] * bool(len(self._finite))
        names += ["correlated" if M.any() else "white" for V, M in self._decaying if V.any()]
        return "+".join(names) or "none"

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
        return np.sqrt(np.maximum(np.linalg.eigvalsh(self.covariance), 0))

    @property
    def principal_axes(self) -> np.ndarray:
        """Unit eigenvectors of V as columns, in the order of `standard_deviations`."""
        return _oriented(np.linalg.eigh(self.covariance)[1])

    def equation(self, dt: float) -> tuple[np.ndarray, np.ndarray] | None:
        """A and B of dY = -A Y dt + sqrt(B) dW, where M = exp(-A dt) and B = A V + V Aᵀ.

        None if no such equation gives this noise: M has an eigenvalue that is zero or negative, or B is
        not positive semi-definite.
        """
        check_time_step(dt)
        values = self._modes()[0]
        if self.model != "correlated" or ((values.imag == 0) & (values.real <= 1e-12)).any():
            return None
        spread = units_of(self.covariance)
        units = spread[:, None] / spread
        A = -logarithm(self.step_correlation / units) * units
        B = A @ self.covariance + self.covariance @ A.T
        return (A / dt, B / dt) if is_positive(B, self.covariance) else None

    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eig(self.step_correlation)
        if not values.imag.any():  # newer NumPy returns a complex type even then
            values, vectors = values.real, vectors.real
        order = np.argsort(abs(values), kind="stable")
        return values[order], _oriented(vectors[:, order])

    def __reduce__(self) -> tuple[Any, ...]:
        if self._shares.any():
            return type(self)._in_proportion, (self._shares,)
        return type(self)._of_parts, (self._finite, self._decaying)

    def _key(self) -> tuple[Any, ...]:
        return self._finite.shape, *self._finite.flat, *np.ravel(self._decaying), *self._shares

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        if self._shares.any():
            return f"Noise.proportional({self._shares.tolist()})"
        texts = [f"Noise.from_autocovariance({self._finite.tolist()})"] * bool(len(self._finite))
        texts += [f"Noise(covariance={V.tolist()}, step_correlation={M.tolist()})" for V, M in self._decaying]
        return " + ".join(texts)


def _frozen(array: ArrayLike) -> np.ndarray:
    copy = np.array(array, dtype=float)
    copy.flags.writeable = False
    return copy


def is_positive(matrix: np.ndarray, reference: np.ndarray, tolerance: float = _ROUNDING) -> bool:
    """Whether a Hermitian matrix is positive semi-definite, to a tolerance in the units of `reference`."""
    units = units_of(reference)
    return bool(np.linalg.eigvalsh(matrix / np.outer(units, units))[0] >= -tolerance)


def spreads(covariance: np.ndarray) -> np.ndarray:
    """The standard deviation of each variable."""
    return np.sqrt(abs(np.diag(covariance)))


def units_of(covariance: np.ndarray) -> np.ndarray:
    """The `spreads` as a scale to divide by. A variable that has no variance gets the largest."""
    spread = spreads(covariance)
    return np.where(spread > 0, spread, spread.max() or 1)


def changes_sign(eigenvalues: np.ndarray) -> bool:
    """Whether a step correlation with these eigenvalues has a negative one, and so has no real powers."""
    return bool(((eigenvalues.imag == 0) & (eigenvalues.real < -_ROUNDING)).any())


def logarithm(matrix: np.ndarray) -> np.ndarray:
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
