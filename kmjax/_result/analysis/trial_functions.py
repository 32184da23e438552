"""The functions among which the entropy production looks for the logarithm of the density."""

from collections.abc import Sequence

import numpy as np

from kmjax._model.bases import PolynomialBasis
from kmjax._model.monomials import count, monomials, positions, shifted

_HIGHEST_DEGREE = 10  # the normal equations of a higher degree lose their digits
_MOST_TERMS = 220  # so many functions absorb under 1 % of a mean over simulated states


class TrialFunctions:
    """The monomials of z, followed by those of asinh z, where z has unit covariance over the states.

    The former, which number `polynomials`, hold ln p exactly for a polynomial force with constant D2. The
    latter follow the heavy tails that a growing D2 gives. Towards a boundary p goes as a power of the
    distance, so the logarithm of each such distance stands between the two. There are `size` functions in
    all, and `smaller` without the last two degrees. An angle enters z by its cosine and its sine, since ln p
    must return to its value after a turn.
    """

    def __init__(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        drift_degree: int,
        periods: Sequence[float | None],
        boundaries: np.ndarray,
    ) -> None:
        self._periods = periods
        self._boundaries = [(axis, at) for (_, axis), at in np.ndenumerate(boundaries) if np.isfinite(at)]
        embedded = self._embedded(points)[0]
        n = embedded.shape[1]
        affordable = max(degree for degree in range(_HIGHEST_DEGREE + 1) if count(n, degree) <= _MOST_TERMS)
        low, high = max(affordable - 2, drift_degree + 1, 2), max(affordable, 2)
        self._powers, self._of_asinh = _Monomials(n, low), _Monomials(n, high)
        self.polynomials = count(n, low) - 1
        before = self.polynomials + len(self._boundaries)
        self.size, self.smaller = (before + count(n, degree) - 1 for degree in (high, high - 2))
        self._mean = weights @ embedded
        centred = embedded - self._mean
        self._whiten = np.linalg.inv(np.linalg.cholesky((centred.T * weights) @ centred))

    def _embedded(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coordinates (count, K), with their first and second derivatives (count, N, K) by each variable."""
        columns = []
        for x, period, unit in zip(points.T, self._periods, np.eye(points.shape[1]), strict=True):
            derivatives = [(x, np.ones_like(x), np.zeros_like(x))]
            if period:
                k = 2 * np.pi / period
                cosine, sine = np.cos(k * x), np.sin(k * x)
                derivatives = [(cosine, -k * sine, -k * k * cosine), (sine, k * cosine, -k * k * sine)]
            columns += [
                (value, np.outer(first, unit), np.outer(second, unit)) for value, first, second in derivatives
            ]
        values, slopes, bends = (np.stack(each, axis=-1) for each in zip(*columns, strict=True))
        return values, slopes, bends

    def _z(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, slopes, bends = self._embedded(points)
        return (values - self._mean) @ self._whiten.T, slopes @ self._whiten.T, bends @ self._whiten.T

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """The gradient of each function, (count, N, size)."""
        z, slopes, _ = self._z(points)
        of_asinh = self._of_asinh.gradients(np.arcsinh(z)) / np.hypot(1, z)[..., None]
        logarithms = np.zeros((*points.shape, len(self._boundaries)))
        for column, (axis, at) in enumerate(self._boundaries):
            logarithms[:, axis, column] = 1 / (points[:, axis] - at)
        return np.concatenate([slopes @ self._powers.gradients(z), logarithms, slopes @ of_asinh], axis=-1)

    def polynomial_values(self, points: np.ndarray) -> np.ndarray:
        return self._powers.basis.values(self._z(points)[0])[:, 1:]

    def polynomial_derivatives(
        self, points: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian of one sum of the monomials of z."""
        (z, slopes, bends), derivatives = self._z(points), self._powers.derivatives
        table, once = self._powers.basis.values(z), (derivatives[..., 1:] @ coefficients).T
        first, second = (table @ once)[..., None], np.tensordot(table, derivatives @ once, (1, 1))
        hessian = slopes @ second @ slopes.swapaxes(1, 2) + (bends @ first) * np.eye(points.shape[1])
        return (slopes @ first)[..., 0], hessian


class _Monomials:
    def __init__(self, n: int, degree: int) -> None:
        self.basis, where = PolynomialBasis(degree), positions(n, degree)
        # derivatives[a] takes the coefficients of a polynomial to those of its derivative along variable a.
        self.derivatives = np.zeros((n, len(where), len(where)))
        for column, powers in enumerate(monomials(n, degree)):
            for axis in np.flatnonzero(powers):
                self.derivatives[axis, where[shifted(powers, int(axis), -1)], column] = powers[axis]

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """The gradient of each monomial but the constant. Each derivative is a multiple of one monomial."""
        columns = self.derivatives[..., 1:]
        return self.basis.values(points)[:, columns.argmax(axis=1)] * columns.max(axis=1)
