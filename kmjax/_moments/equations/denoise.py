"""Removing the Gaussian convolution, to any degree.

With y the measured later point, C the noise's autocovariance at lag k and ∂ acting on the weight,

    E[Ψ(x_t) X_{t+k}^α] = E[H_α Ψ],   H_0 = 1,   H_{α+e_i} = (y_i − C_ia ∂_a) H_α − Σ_j S_ij α_j H_{α−e_j}

where S is the noise's covariance. For weights at an average over the past, C is the same average over k.

The same recursion with y the increment, C = −Q and S = Q + Qᵀ, where Q = C(0) − C(k), gives the
paper's left-hand sides.
It runs once on the host, on symbols, and leaves a table of products of entries of C and S.
"""

from collections import defaultdict
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.monomials import Powers, count, monomials, positions, shifted

_Terms = dict[tuple[Powers, tuple[int, ...]], float]  # ((β, γ), entries of (1, C, S)) -> coefficient


@cache
def _table(n: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    hermite: dict[Powers, _Terms] = {(0,) * n: {((0,) * 2 * n, ()): 1.0}}
    for target in monomials(n, degree)[1:]:
        i = next(axis for axis in range(n) if target[axis])
        alpha = shifted(target, i, -1)
        terms: _Terms = defaultdict(float)
        for (powers, entries), value in hermite[alpha].items():
            terms[shifted(powers, n + i), entries] += value
            for a in range(n):
                terms[shifted(powers, a), tuple(sorted((*entries, 1 + i * n + a)))] -= value
        for j in range(n):
            if alpha[j]:
                for (powers, entries), value in hermite[shifted(alpha, j, -1)].items():
                    terms[powers, tuple(sorted((*entries, 1 + n * n + i * n + j)))] -= alpha[j] * value
        hermite[target] = terms
    column, height = positions(2 * n, degree), count(n, degree)
    rows = sorted(
        (column[powers] * height + row, value, *entries, *(0,) * (degree - len(entries)))
        for row, terms in enumerate(hermite.values())
        for (powers, entries), value in terms.items()
    )
    table = np.array(rows)
    return table[:, 0].astype(np.int32), table[:, 1], table[:, 2:].T.astype(np.int32)


def hermite(cross: Array, variance: Array, degree: int) -> Array:
    """The coefficients H[k, (β, γ), α] of ∂^β y^γ in H_α, for C = cross[k] and S = variance[k].

    Both arguments have the shape (lags, N, N).
    """
    lags, n, _ = cross.shape
    target, value, entries = _table(n, degree)
    symbols = jnp.concatenate([jnp.ones((lags, 1)), cross.reshape(lags, -1), variance.reshape(lags, -1)], 1).T
    terms = value[:, None] * symbols[entries[0]]
    for entry in entries[1:]:
        terms = terms * symbols[entry]
    flat = jnp.zeros((count(2 * n, degree) * count(n, degree), lags))
    flat = flat.at[target].add(terms, indices_are_sorted=True, mode="promise_in_bounds")
    return flat.T.reshape(lags, -1, count(n, degree))
