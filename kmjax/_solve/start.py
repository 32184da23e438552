"""Starting values from Z(τ), and the means that every solve works on."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._equations.denoise import matrix_powers, small_product
from kmjax._solve.algebra import inverse_root
from kmjax._solve.problem import FOLDS, Design, fold_of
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
    """The correlations to try, and the matrix that takes a polynomial background out of Z(k)."""
    k = np.array(lags, dtype=float)
    steps = np.concatenate([[0.0, -0.6, -0.3], np.exp(-1 / np.geomspace(0.4, max(0.5, k[-1] / 5), 20))])
    weight = np.diag(1 / np.sqrt(k))
    background = weight @ (k[:, None] / k[-1]) ** np.arange(1, min(3, max(1, len(k) - 3)) + 1)
    return steps, weight - background @ np.linalg.pinv(background) @ weight


def _divide(numerator: Array, denominator: Array) -> Array:
    """The least-squares X of denominator X = numerator, for stacks (..., rows, N)."""
    square = small_product(denominator.mT, denominator)
    square = square + (1e-12 * square + 1e-30) * np.eye(square.shape[-1])
    root = inverse_root(square)
    return small_product(root.mT, small_product(root, small_product(denominator.mT, numerator)))


def _noise(equations: Equations, z: Array, design: Design) -> Array:
    """V and M. For a given M, the fit Z(k) = background − (I − Mᵏ) V is linear in V."""
    n = equations.layout.dimension
    steps = design.start_steps[:, None, None] * np.eye(n)
    if len(z) >= 3:
        # Noise that oscillates is like no multiple of I. Second differences of Z go on by the factor M.
        turning = _divide((z[2] - 2 * z[1] + z[0]).T, (z[1] - 2 * z[0]).T).T
        steps = jnp.concatenate([steps, turning[None]])
    powers = jax.vmap(lambda step: matrix_powers(step, design.grid.lags, equations.layout.halo))(steps)
    curves = jnp.concatenate([z[None], powers - np.eye(n)]).reshape(1 + len(steps), len(z), -1)
    curves = (design.background @ curves).reshape(1 + len(steps), -1, n)
    variances = _divide(curves[:1], curves[1:])
    variances = (variances + variances.mT) / 2
    costs = ((small_product(curves[1:], variances) - curves[:1]) ** 2).sum(axis=(1, 2))
    sound = (jnp.trace(variances, axis1=1, axis2=2) > 0) & (abs(powers[:, -1]).sum(axis=(1, 2)) < 0.5 * n)
    best = jnp.argmin(jnp.where(sound, costs, jnp.inf))  # white noise, if none is sound
    return jnp.concatenate([variances[:, *np.triu_indices(n)], steps.reshape(len(steps), -1)], axis=1)[best]


@stage(static=1)
def begin(equations: Equations, table: Array, design: Design) -> Start:
    """No drift or diffusion but what is held, and the noise that fits Z(τ) best among a few."""
    layout = equations.layout
    sums = (fold_of(np.arange(len(table))) == np.arange(FOLDS)[:, None]).astype(float) @ table
    total = sums.sum(axis=0)
    moments = share(layout, total, total)
    z = increment_correlation(layout, moments)
    theta = jnp.concatenate([design.offset, jnp.zeros(equations.extras), _noise(equations, z, design)])
    return Start(theta, total, moments, tuple(share(layout, total, row) for row in sums), z)
