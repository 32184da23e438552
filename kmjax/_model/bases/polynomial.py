"""All monomials up to a total degree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._errors import whole_number
from kmjax._model.bases.base import Basis, Domain
from kmjax._model.bases.products import products
from kmjax._model.coordinates import Frame, substitution
from kmjax._model.monomials import count, monomial_values, monomials
from kmjax._model.terms import BasisTerm

# The highest degree that is accepted. A fit has limits of its own, which depend on the number of variables.
_FAR_BEYOND_USE = 10**6


@dataclass(frozen=True, repr=False)
class PolynomialBasis(Basis):
    """All monomials up to a total degree. In an angle, the k-th harmonic stands for the k-th power."""

    degree: int

    def __post_init__(self) -> None:
        whole_number(self.degree, "The degree of Polynomial", 0, _FAR_BEYOND_USE)

    @property
    def total_degree(self) -> int:
        return int(self.degree)

    def size(self, dimension: int) -> int:
        return count(dimension, self.degree)

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return tuple(map(BasisTerm, monomials(dimension, self.degree)))

    def values(self, points: Any) -> Any:
        xp = points.__array_namespace__()
        _, *others = monomial_values([points[..., axis] for axis in range(points.shape[-1])], self.degree)
        return xp.stack([xp.ones(points.shape[:-1], dtype=points.dtype), *others], axis=-1)

    def placed(self, domain: Domain) -> Basis:
        if not any(domain.periods) or not self.degree:
            return self
        name = f"Fourier({self.degree})" if all(domain.periods) else repr(self)
        return products(monomials(len(domain.periods), self.degree), domain.periods, name)

    def richer(self, count: int) -> tuple[Basis, ...]:
        return tuple(PolynomialBasis(self.degree + more) for more in range(1, count + 1))

    def as_keyword(self, kind: str) -> tuple[str, Any]:
        return f"{kind}_degree", self.total_degree

    def from_frame(self, frame: Frame) -> np.ndarray:
        return substitution(frame.whiten, frame.inverse().centre, self.degree)

    def to_frame(self, frame: Frame) -> np.ndarray:
        return self.from_frame(frame.inverse())

    @property
    def in_words(self) -> str:
        return f"degree {self.degree}"

    def settings(self, name: str) -> dict[str, Any]:
        return {}

    def plus_linear(self, linear: Basis) -> Basis:
        return self + PolynomialBasis(1)

    def __add__(self, other: Basis) -> Basis:
        if isinstance(other, PolynomialBasis):
            return PolynomialBasis(max(self.degree, other.degree))
        return super().__add__(other)

    def __repr__(self) -> str:
        return f"Polynomial({self.degree})"
