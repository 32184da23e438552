"""The order of monomials that every coefficient array in kmjax follows."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb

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
    """[i, j] is the position of a matrix entry among the `pairs`."""
    index = np.empty((dimension, dimension), dtype=int)
    for position, (i, j) in enumerate(pairs(dimension)):
        index[i, j] = index[j, i] = position
    return index


def default_names(dimension: int) -> tuple[str, ...]:
    """Of variables that were given none."""
    return tuple("xyzw"[:dimension]) if dimension <= 4 else tuple(f"x{i + 1}" for i in range(dimension))


def shifted(powers: Powers, axis: int, step: int = 1) -> Powers:
    """The exponents with one of them raised or lowered."""
    return (*powers[:axis], powers[axis] + step, *powers[axis + 1 :])
