"""The order of monomials that every coefficient array in kmjax follows."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

Powers = tuple[int, ...]


@cache
def monomials(dimension: int, degree: int) -> tuple[Powers, ...]:
    """Exponents up to a total degree, by rising degree: 1, x, y, x², xy, y², ...

    The list for a lower degree is a prefix of the list for a higher one.
    """
    return tuple(
        tuple(axes.count(axis) for axis in range(dimension))
        for total in range(degree + 1)
        for axes in combinations_with_replacement(range(dimension), total)
    )


@cache
def positions(dimension: int, degree: int) -> dict[Powers, int]:
    """Where each exponent stands in `monomials`."""
    return {powers: index for index, powers in enumerate(monomials(dimension, degree))}


def count(dimension: int, degree: int) -> int:
    """The number of monomials up to a total degree."""
    return comb(dimension + degree, dimension) if degree >= 0 else 0


@cache
def pairs(dimension: int) -> tuple[tuple[int, int], ...]:
    """The components i ≤ j of a symmetric matrix, in the order of the monomials x_i x_j."""
    return tuple((i, j) for i in range(dimension) for j in range(i, dimension))


def symmetric_index(dimension: int) -> np.ndarray:
    """The matrix whose entry [i, j] is the position of that component among the `pairs`."""
    index = np.empty((dimension, dimension), dtype=int)
    for position, (i, j) in enumerate(pairs(dimension)):
        index[i, j] = index[j, i] = position
    return index


def default_names(dimension: int) -> tuple[str, ...]:
    """Names for variables that were given none: x, y, z, w, or else x1, x2, ..."""
    return tuple("xyzw"[:dimension]) if dimension <= 4 else tuple(f"x{i + 1}" for i in range(dimension))


def shifted(powers: Powers, axis: int, step: int = 1) -> Powers:
    """The exponents with one of them raised or lowered."""
    return (*powers[:axis], powers[axis] + step, *powers[axis + 1 :])


def monomial_values(coordinates: Sequence[Any], degree: int) -> list[Any]:
    """The monomials up to a degree, from one array (of NumPy or JAX) for each coordinate.

    The first is the number 1. Every polynomial in kmjax is evaluated through this function.
    """
    order = monomials(len(coordinates), degree)
    values: dict[Powers, Any] = {order[0]: 1.0}
    for powers in order[1:]:
        axis = next(axis for axis, power in enumerate(powers) if power)
        values[powers] = values[shifted(powers, axis, -1)] * coordinates[axis]
    return list(values.values())


def monomial_name(powers: Powers, variables: Sequence[str]) -> str:
    """A monomial as text, such as `x^2*y`."""
    factors = (
        name if power == 1 else f"{name}^{power}"
        for name, power in zip(variables, powers, strict=True)
        if power
    )
    return "*".join(factors) or "1"
