"""Products of harmonics of the angles and powers of the other variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import tau
from typing import Any

from kmjax._model.bases.base import Basis
from kmjax._model.monomials import Powers
from kmjax._model.terms import BasisTerm, Wave


@dataclass(frozen=True, repr=False)
class Products(Basis):
    """A basis of monomials times sines and cosines of the angles."""

    listed: tuple[BasisTerm, ...]
    description: str = field(compare=False)

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return self.listed

    def values(self, points: Any) -> Any:
        xp, columns = points.__array_namespace__(), []
        for powers, factors in self.listed:
            column = xp.ones(points.shape[:-1], dtype=points.dtype)
            for axis, power in enumerate(powers):
                column = column * points[..., axis] ** power if power else column
            for wave in factors:
                assert isinstance(wave, Wave)
                phase = points[..., wave.axis] * (tau * wave.harmonic / wave.period)
                column = column * (xp.sin(phase) if wave.sine else xp.cos(phase))
            columns.append(column)
        return xp.stack(columns, axis=-1)

    def highest_frequency(self, axis: int) -> float:
        waves = (each for term in self.listed for each in term.factors if isinstance(each, Wave))
        return max((tau * wave.harmonic / wave.period for wave in waves if wave.axis == axis), default=0.0)

    def __repr__(self) -> str:
        return self.description


def products(orders: Iterable[Powers], periods: Sequence[float | None], description: str) -> Products:
    """The basis with these orders. An order is a power or, for an angle, a harmonic: a cosine and a sine."""
    terms = []
    for order in orders:
        powers = tuple(0 if period else k for k, period in zip(order, periods, strict=True))
        choices = [
            [Wave(axis, k, sine, period) for sine in (False, True)]
            for axis, (k, period) in enumerate(zip(order, periods, strict=True))
            if period and k
        ]
        terms += [BasisTerm(powers, factors) for factors in product(*choices)]
    return Products(tuple(terms), description)


def velocities(count: int, arguments: int) -> Products:
    """The velocities of a process with so many positions, which the equations x' = v need as terms."""
    orders = (tuple(int(axis == count + i) for axis in range(arguments)) for i in range(count))
    return products(orders, (None,) * arguments, "velocities")
