"""Starting values from Z(τ), and the means that every solve works on."""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import Equations
from kmjax._solve.problem import Design
from kmjax._stage import stage
from kmjax._sums.shares import Moments, increment_correlation, share


class Start(NamedTuple):
    theta: Array
    total: Array  # the sum of the table's rows
    moments: Moments
    folds: tuple[Moments, ...]  # each fold's share of the moments
    z: Array  # (L, N, N)


@lru_cache(maxsize=256)
def start_grid(lags: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """With M = ρ I, the fit Z(k) = background − (1 − ρᵏ) V is linear. Its operators, for a grid of ρ."""
    k = np.array(lags, dtype=float)
    steps = np.concatenate([[-0.6, -0.3, 0.0], np.exp(-1 / np.geomspace(0.4, max(0.5, k[-1] / 6), 21))])
    background = (k[:, None] / k[-1]) ** np.arange(1, min(3, max(1, len(k) - 3)) + 1)
    weight, operators = np.diag(1 / np.sqrt(k)), []
    for step in steps:
        design = weight @ np.column_stack([step**k - 1, background])
        inverse = np.linalg.pinv(design) @ weight
        operators.append(np.vstack([inverse[0], weight - design @ inverse]))
    return steps, np.array(operators)


@stage(static=1)
def begin(equations: Equations, table: Array, design: Design) -> Start:
    """No drift or diffusion but what is held, and the noise M = ρ I that fits Z(τ) best."""
    layout, n = equations.layout, equations.layout.dimension
    by_fold = jnp.dot(design.folds, table, precision=lax.Precision.HIGHEST)
    total = by_fold.sum(axis=0)
    moments = share(layout, total, total)
    z = increment_correlation(layout, moments)
    fitted = design.start_operators @ (z + z.mT)[:, *np.triu_indices(n)] / 2
    best = jnp.argmin((fitted[:, 1:] ** 2).sum(axis=(1, 2)))
    step = design.start_steps[best] * np.eye(n).ravel()
    theta = jnp.concatenate([design.offset, jnp.zeros(equations.extras), fitted[best, 0], step])
    return Start(theta, total, moments, tuple(share(layout, total, row) for row in by_fold), z)
