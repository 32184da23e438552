"""The means that every solve works on, and starting values from Z(τ), the paper's noise statistic."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.noise.exponential import matrix_powers
from kmjax._model.noise.matrices import small_product
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._moments.gmm.algebra import inverse_root
from kmjax._moments.gmm.blocks import FOLDS, fold_of
from kmjax._moments.sums.shares import Moments, covariance, increment_correlation
from kmjax._runtime.stage import stage

_WITHOUT_MEMORY = (0.0, -0.6, -0.3)  # step correlations to try: white noise, and noise that alternates
_SHORTEST_TIME, _TIMES = 0.4, 20  # the shortest relaxation time to try, in samples, and how many are tried
_TIMES_IN_REACH = 5  # the largest lag spans this many of the longest relaxation time that is tried
_BACKGROUND = 3  # the degree of the polynomial that stands for the process, as in the paper
_VAST = 1e20  # a variance beside which any noise is nothing


class Start(NamedTuple):
    theta: Array
    total: Array  # the sum of the table's rows
    moments: Moments
    folds: tuple[Moments, ...]  # each fold's share of the moments
    z: Array  # (L, N, N): Z(τ) at each lag
    observed: Array  # the data's autocovariance at the lags 0 and 1, as in `LagGrid`
    raw: Array  # (B, 1 + N, 1 + N): Σ (1, z)(1, z)ᵀ in each block


@lru_cache(maxsize=256)
def start_grid(lags: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The correlations to try, and the matrix that takes a polynomial background out of Z(k)."""
    k = np.array(lags, dtype=float)
    times = np.geomspace(_SHORTEST_TIME, max(0.5, k[-1] / _TIMES_IN_REACH), _TIMES)
    steps = np.concatenate([_WITHOUT_MEMORY, np.exp(-1 / times)])
    weight = np.diag(1 / np.sqrt(k))
    background = weight @ (k[:, None] / k[-1]) ** np.arange(1, min(_BACKGROUND, max(1, len(k) - 3)) + 1)
    return steps, weight - background @ np.linalg.pinv(background) @ weight


def _divide(numerator: Array, denominator: Array) -> Array:
    """The least-squares X of denominator X = numerator, for stacks (..., rows, N)."""
    square = small_product(denominator.mT, denominator)
    square = square + (1e-12 * square + 1e-30) * np.eye(square.shape[-1])[(None,) * (square.ndim - 2)]
    root = inverse_root(square)
    return small_product(root.mT, small_product(root, small_product(denominator.mT, numerator)))


def _exponential(
    z: Array, spread: Array, lags: Array, longest: int, trials: Array, background: Array
) -> tuple[Array, Array]:
    """V and M of the paper's noise. For a given M, the fit Z(k) = background − (I − Mᵏ) V is linear in V."""
    n = z.shape[-1]
    tried = trials[:, None, None] * np.eye(n)[None]
    if len(z) >= 3:
        # Noise that oscillates is like no multiple of I. Second differences of Z go on by the factor M.
        turning = _divide((z[2] - 2 * z[1] + z[0]).T, (z[1] - 2 * z[0]).T).T
        tried = jnp.concatenate([tried, turning[None]])
    powers = jax.vmap(lambda matrix: matrix_powers(matrix, lags, longest))(tried)
    curves = jnp.concatenate([z[None], powers - np.eye(n)[None, None]]).reshape(1 + len(tried), len(z), -1)
    curves = (background @ curves).reshape(1 + len(tried), -1, n)
    variances = _divide(curves[:1], curves[1:])
    variances = (variances + variances.mT) / 2
    costs = ((small_product(curves[1:], variances) - curves[:1]) ** 2).sum(axis=(1, 2))
    sizes = jnp.trace(variances, axis1=1, axis2=2)
    sound = (sizes > 0) & (sizes < jnp.trace(spread)) & (abs(powers[:, -1]).sum(axis=(1, 2)) < 0.5 * n)
    best = jnp.argmin(jnp.where(sound, costs, jnp.inf))  # white noise, if none is sound
    return variances[best], tried[best]


@stage(static=1)
def begin(
    equations: Equations, table: Array, grid: LagGrid, offset: Any, trials: Any, background: Any
) -> Start:
    """The means of a table, and the θ to start from.

    That θ has no drift or diffusion but the held `offset`, and the noise that fits Z(τ) best among a few.
    """
    model = equations.model
    sums = (fold_of(np.arange(len(table))) == np.arange(FOLDS)[:, None]).astype(float) @ table
    total = sums.sum(axis=0)
    moments = equations.moments(total, total)
    means = equations.over_strata(moments, grid)
    n = model.dimension
    z = measured = increment_correlation(equations.layout, means)[:, :n, :n]
    spread = covariance(equations.layout, means)
    if grid.unexplained is not None:
        spread, z = grid.unexplained[0], grid.unexplained[1:] - grid.unexplained[:1]
    observed = spread[None, :n, :n] + jnp.stack([0 * z[0], z[0] / grid.lags[0]])
    found = equations.noise_start(grid) or _exponential(
        z, observed[0], grid.lags, equations.layout.lag_capacity, trials, background
    )
    if grid.noise.start is not None:  # positions are smooth and their noise is rough, so they cannot swap
        observed = jnp.broadcast_to(_VAST * np.eye(n), observed.shape)
    theta = model.join(offset, model.noise.pack(model.noise.start(*found)))
    folds = tuple(equations.moments(total, row) for row in sums)
    by_stratum = table.reshape(len(table), equations.strata, -1)
    raw = by_stratum[..., equations.layout.raw_columns[: 1 + n, : 1 + n]].sum(axis=1)
    return Start(theta, total, moments, folds, measured, jax.lax.stop_gradient(observed), raw)
