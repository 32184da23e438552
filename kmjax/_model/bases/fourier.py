"""Fourier series in the angles."""

from dataclasses import dataclass

from kmjax._errors import InputError, whole_number
from kmjax._model.bases.base import Basis, Domain, Unplaced
from kmjax._model.bases.products import products
from kmjax._model.monomials import monomials
from kmjax._runtime.spelling import keyword

_MOST_HARMONICS, _MOST_DEGREE = 24, 8


@dataclass(frozen=True, repr=False)
class Fourier(Unplaced):
    """The constant, and the cosine and sine of each harmonic of an angle. `period` says which is an angle.

    Args:
        harmonics: The highest harmonic. With several angles, it limits the sum of theirs.
        degree: Each wave is multiplied by the monomials of the other variables up to this degree.
    """

    harmonics: int = 3
    degree: int = 1

    def __post_init__(self) -> None:
        whole_number(self.harmonics, "The number of harmonics of Fourier", 0, _MOST_HARMONICS)
        whole_number(self.degree, "The degree of Fourier", 0, _MOST_DEGREE)

    def placed(self, domain: Domain) -> Basis:
        if not any(domain.periods):
            raise InputError(
                f"A Fourier series needs an angle. Give its {keyword('period')}, or choose another basis."
            )
        orders = []
        for order in monomials(len(domain.periods), self.harmonics + self.degree):
            harmonics = sum(k for k, period in zip(order, domain.periods, strict=True) if period)
            if harmonics <= self.harmonics and sum(order) - harmonics <= self.degree:
                orders.append(order)
        return products(orders, domain.periods, repr(self))

    def __repr__(self) -> str:
        return f"Fourier({self.harmonics}{f', degree={self.degree}' * (self.degree != 1)})"
