"""Reading E[∂^β Ψ_w · y^γ] out of the sums, for y the later point, the increment or the point itself.

The pair (β, γ) is one monomial in 2N variables, and a derivative table lists them up to a total degree.
"""

from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.monomials import Powers, count, monomials, positions, shifted
from kmjax._moments.sums.layout import Layout
from kmjax._moments.weights.family import Combination, Family

_DENSE = 40  # multiplications in a matrix product that cost as much as gathering one number


class DerivativeTable(NamedTuple):
    """A sparse linear map from the sums to the moments of the weights' derivatives.

    derivatives[w, (β, γ)] = Σ_t factor[t, w, (β, γ)] · sums[position[t, w, (β, γ)]]
    """

    position: np.ndarray
    factor: np.ndarray

    def read(self, sums: Array) -> Array:
        terms, *cells = self.position.shape
        if sums.shape[-1] <= _DENSE * terms and sums.shape[-1] * np.prod(cells) <= 2**20:
            return jnp.tensordot(sums, self.matrix(sums.shape[-1]), 1)
        position, factor = self.position[0], self.factor[0]
        if (several := self.factor[1:].any(axis=0)).any():  # these cells are few, and are added up first
            parts = (sums[..., at[several]] * by[several] for at, by in zip(*self, strict=True))
            position = np.where(several, sums.shape[-1] - 1 + several.cumsum().reshape(cells), position)
            sums = jnp.concatenate([sums, lax.optimization_barrier(sum(parts))], axis=-1)
            factor = np.where(several, 1, factor)
        # Without the barrier XLA fuses this into the next transposition, which runs one number at a time.
        return lax.optimization_barrier(sums[..., position.astype(np.int32)] * factor)

    def matrix(self, sums: int) -> np.ndarray:
        """The map as a dense array [sum, w, (β, γ)], for this number of sums."""
        matrix = np.zeros((sums, *self.position.shape[1:]))
        np.add.at(matrix, (self.position, *np.indices(matrix.shape[1:])), self.factor)
        return matrix


def weight_list(layout: Layout, lifted: bool) -> list[tuple[int, Powers]]:
    """The weights as pairs (carrier, δ). If `lifted`, the further products z_i Ψ follow them."""
    n, family = layout.dimension, layout.family
    carriers = range(family._size(n, 0))
    return [(c, delta) for delta in monomials(n, family._degree(0) + lifted) for c in carriers]


def _differentiate(family: Family, combination: Combination, axis: int) -> Combination:
    result: Combination = defaultdict(float)
    for (carrier, delta), factor in combination.items():
        if delta[axis]:
            result[carrier, shifted(delta, axis, -1)] += factor * delta[axis]
        for (other, extra), inner in family._derivative(len(delta), carrier, axis).items():
            result[other, tuple(a + b for a, b in zip(delta, extra, strict=True))] += factor * inner
    return {key: factor for key, factor in result.items() if factor}


@lru_cache(maxsize=64)
def derivative_table(layout: Layout, degree: int, lagged: bool) -> DerivativeTable:
    """The table that reads the origin sums, or if `lagged` one lag's. What the sums lack reads as zero.

    Lagged sums have no γ = 0. A lifted weight stops one degree short, which is all that its equations need.
    """
    n, weights = layout.dimension, weight_list(layout, bool(layout.lift))
    where, unlifted = positions(n, layout.family._degree(degree) + layout.lift), weight_list(layout, False)
    column, entries = positions(2 * n, degree), []

    @cache
    def targets(beta: Powers, top: int) -> np.ndarray:
        return np.array([column[beta + gamma] for gamma in monomials(n, top - sum(beta))][lagged:], int)

    for row, weight in enumerate(weights):
        derivatives: dict[Powers, Combination] = {(0,) * n: {weight: 1.0}}
        top = degree - (row >= len(unlifted))
        for beta in monomials(n, top - lagged):
            if beta not in derivatives:
                axis = next(i for i in range(n) if beta[i])
                derivatives[beta] = _differentiate(layout.family, derivatives[shifted(beta, axis, -1)], axis)
            for term, ((carrier, delta), value) in enumerate(derivatives[beta].items()):
                sources = layout.places(carrier, where[delta], lagged)
                entries.append((term, row, targets(beta, top), value, sources))
    shape = (1 + max(entry[0] for entry in entries), len(weights), count(2 * n, degree))
    index, factor = np.zeros(shape, np.int32), np.zeros(shape)
    for term, row, cells, value, sources in entries:
        index[term, row, cells], factor[term, row, cells] = sources[: len(cells)], value
    return DerivativeTable(index, factor)
