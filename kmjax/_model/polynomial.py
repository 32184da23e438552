"""Polynomials built by arithmetic, and the operations on their coefficient arrays."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from kmjax._errors import InputError, printable
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.coordinates import substitution
from kmjax._model.monomials import Powers, count, monomials


class Polynomial:
    """A polynomial in named variables. It supports + - *, / by a number and ** with a whole exponent."""

    __slots__ = ("_names", "_terms")
    __array_ufunc__ = None  # NumPy scalars then leave `2.0 * x` to this class

    def __init__(self, names: tuple[str, ...], terms: Mapping[Powers, float]) -> None:
        self._names = names
        self._terms = {powers: float(value) for powers, value in terms.items() if value != 0}

    @property
    def _degree(self) -> int:
        return max(map(sum, self._terms), default=0)

    def _coefficients(self, degree: int) -> np.ndarray:
        return np.array([self._terms.get(powers, 0.0) for powers in monomials(len(self._names), degree)])

    def __add__(self, other: "Polynomial | float") -> "Polynomial":
        terms = dict(self._terms)
        for powers, value in as_polynomial(other, self._names)._terms.items():
            terms[powers] = terms.get(powers, 0.0) + value
        return Polynomial(self._names, terms)

    def __mul__(self, other: "Polynomial | float") -> "Polynomial":
        terms: dict[Powers, float] = {}
        for right, factor in as_polynomial(other, self._names)._terms.items():
            for left, value in self._terms.items():
                powers = tuple(a + b for a, b in zip(left, right, strict=True))
                terms[powers] = terms.get(powers, 0.0) + value * factor
        return Polynomial(self._names, terms)

    __radd__, __rmul__ = __add__, __mul__

    def __pos__(self) -> "Polynomial":
        return self

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Polynomial | float") -> "Polynomial":
        return self + -as_polynomial(other, self._names)

    def __rsub__(self, other: float) -> "Polynomial":
        return -self + other

    def __truediv__(self, other: float) -> "Polynomial":
        if not isinstance(other, Real) or other == 0:
            raise InputError(f"A polynomial can only be divided by a number other than 0, not by {other!r}.")
        return Polynomial(self._names, {powers: value / other for powers, value in self._terms.items()})

    def __rtruediv__(self, other: float) -> "Polynomial":
        raise InputError(f"Dividing by {self!r} gives no polynomial. Use sums of whole powers only.")

    def __pow__(self, exponent: int) -> "Polynomial":
        if not isinstance(exponent, Real) or not float(exponent).is_integer() or exponent < 0:
            raise InputError(f"The power {exponent!r} gives no polynomial. Use 0, 1, 2, ... as exponents.")
        result = as_polynomial(1, self._names)
        for _ in range(int(exponent)):
            result = result * self
        return result

    def __repr__(self) -> str:
        text = ""
        for powers in sorted(self._terms, key=lambda powers: (sum(powers), [-p for p in powers])):
            value = self._terms[powers]
            factors = [n if p == 1 else f"{n}**{p}" for n, p in zip(self._names, powers, strict=True) if p]
            if abs(value) != 1 or not factors:
                factors.insert(0, f"{abs(value):.6g}")
            sign = (" - " if value < 0 else " + ") if text else ("-" if value < 0 else "")
            text += sign + "*".join(factors)
        return printable(text) or "0"


class _SoleVariable(Polynomial):
    """The variable of a 1D model, so that `x = variables("x")` and `(x,) = variables("x")` both work."""

    __slots__ = ()

    def __getitem__(self, index: int) -> Polynomial:
        return (Polynomial(self._names, self._terms),)[index]

    def __iter__(self) -> Iterator[Polynomial]:
        yield self[0]


def variables(*names: str) -> Any:
    """The coordinates of a model, in order, from which drift and diffusion are built by arithmetic.

    `x, y = variables("x", "y")` gives two; `x = variables("x")` gives one.
    """
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError('Give each variable a name, as in variables("x", "y").')
    if len(set(names)) < len(names):
        raise InputError(f"The names {names!r} repeat. Give each variable its own name.")
    if len(names) == 1:
        return _SoleVariable(names, {(1,): 1.0})
    return tuple(Polynomial(names, {powers: 1.0}) for powers in monomials(len(names), 1)[1:])


def as_polynomial(value: object, names: tuple[str, ...]) -> Polynomial:
    """A number or a polynomial, as a polynomial in `names`."""
    if isinstance(value, Polynomial):
        if value._names != names:
            raise InputError(
                f"Polynomials in {value._names!r} and in {names!r} cannot be mixed. "
                "Make all variables in one call of kmjax.variables."
            )
        return value
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if not isinstance(value, Real) or not isfinite(value):
        raise InputError(
            f"{value!r} is neither a finite real number nor a polynomial. "
            "Build polynomials by arithmetic on kmjax.variables, or give a whole entry as a formula."
        )
    return Polynomial(names, {(0,) * len(names): float(value)})


def from_coefficients(names: Sequence[str], coefficients: np.ndarray) -> Polynomial:
    """The polynomial of one row of a coefficient array."""
    powers = monomials(len(names), degree_of(len(names), len(coefficients)))
    return Polynomial(tuple(names), dict(zip(powers, coefficients, strict=True)))


def degree_of(dimension: int, terms: int) -> int:
    """The total degree of a coefficient array with this many terms."""
    degree = 0
    while count(dimension, degree) < terms:
        degree += 1
    return degree


def evaluate(coefficients: np.ndarray, points: Any) -> Any:
    """Polynomials (rows, terms) at points (..., N), as (..., rows)."""
    basis = PolynomialBasis(degree_of(points.shape[-1], coefficients.shape[1]))
    return expansion_at(basis, coefficients, points)


def expansion_at(basis: Basis, coefficients: np.ndarray, points: Any) -> Any:
    """Sums of a basis's functions with the coefficients (rows, terms), at points (..., N), as (..., rows)."""
    values, columns = basis.values(points), coefficients.T.astype(points.dtype)
    if isinstance(values, np.ndarray):
        return values @ columns
    # By default, JAX on a GPU rounds the factors of a float32 product to three or four digits.
    return values.__array_namespace__().matmul(values, columns, precision="highest")


def substitute(coefficients: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The coefficients (rows, terms) of p(centre + scale * u) as polynomials in u."""
    degree = degree_of(len(centre), coefficients.shape[1])
    return coefficients @ substitution(np.diag(scale), centre, degree).T
