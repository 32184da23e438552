"""The generator L f = D1_i ∂_i f + ½ D2_ij ∂_i ∂_j f, as a matrix on polynomial coefficients."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.monomials import Powers, count, monomials, pairs, positions, shifted


def degree_gain(degrees: tuple[int, int]) -> int:
    """By how much L raises the degree of a polynomial."""
    return max(degrees[0] - 1, degrees[1] - 2, 0)


def _derivative(powers: Powers, axes: tuple[int, ...]) -> tuple[float, Powers]:
    factor = 1.0
    for axis in axes:
        factor, powers = factor * powers[axis], shifted(powers, axis, -1)
    return factor, powers


@cache
def _table(n: int, degrees: tuple[int, int], source: int) -> tuple[np.ndarray, np.ndarray]:
    terms: list[tuple[tuple[int, ...], float, Powers]] = []
    terms += [((i,), 1.0, power) for i in range(n) for power in monomials(n, degrees[0])]
    terms += [
        ((i, j), 0.5 if i == j else 1.0, power) for i, j in pairs(n) for power in monomials(n, degrees[1])
    ]
    where = positions(n, source + degree_gain(degrees))
    cells: dict[tuple[int, int], list[tuple[int, float]]] = {}
    for column, powers in enumerate(monomials(n, source)):
        for coefficient, (axes, half, extra) in enumerate(terms):
            factor, lowered = _derivative(powers, axes)
            if factor:
                row = where[tuple(a + b for a, b in zip(lowered, extra, strict=True))]
                cells.setdefault((row, column), []).append((coefficient, half * factor))
    shape = (len(where), count(n, source), max(map(len, cells.values())))
    index, factors = np.zeros(shape, np.int32), np.zeros(shape)
    for cell, parts in cells.items():
        index[cell][: len(parts)], factors[cell][: len(parts)] = zip(*parts, strict=True)
    return index, factors


def generator(coefficients: Array, n: int, degrees: tuple[int, int], source: int) -> Array:
    """The matrix of L, whose column α holds L z^α, for the monomials up to the degree `source`."""
    index, factors = _table(n, degrees, source)
    return (jnp.asarray(coefficients)[index] * factors).sum(axis=-1)
