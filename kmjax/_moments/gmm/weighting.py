"""The weighting: a matrix that whitens the equations, estimated from the blocks.

There may be more equations than blocks, so the covariance is built up from its best determined parts:
between the weights of one component, pooled over the lags; then between the lags of each row; then all
that is left, shrunk toward the identity by as much as chance can explain of it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._moments.gmm.algebra import inverse_root
from kmjax._moments.gmm.blocks import by_fold
from kmjax._moments.gmm.problem import Problem
from kmjax._runtime.stage import stage

_ROW_RIDGE = 1e-10  # the relative ridge between rows; weights that differ by less count as one
# The relative ridge between lags. It bounds how far errors of quadrature and rounding are amplified.
_LAG_RIDGE = 1e-6
_UNIFORM_SIZE = 100  # the size to which `uniform` scales the residuals
_POOLED = 100  # the number of blocks that a component's mean covariance between lags counts as
# Below so many blocks the covariance is shrunk by equations / (equations + blocks) at least. Above, its
# estimate is good enough to be left to the rule of Ledoit and Wolf.
_AMPLE = 2000


class Whitener(NamedTuple):
    """A weighting's square root, as factors that are applied in this order. Unused ones are None."""

    rows: Array | None = None  # (rows, rows)
    lags: Array | None = None  # (rows, E, E)
    whole: Array | None = None  # (m, m), or a number


def whiten(whitener: Whitener, values: Array) -> Array:
    """Apply the whitener to values (rows, E, columns), which gives (m, columns) for m = rows · E."""
    if whitener.rows is not None and whitener.lags is not None:
        values = whitener.lags @ jnp.tensordot(whitener.rows, values, 1)
    flat = values.reshape(-1, values.shape[-1])
    return flat if whitener.whole is None else jnp.dot(whitener.whole, flat)


def whiten_transposed(whitener: Whitener, flat: Array) -> Array:
    """The transpose of `whiten`, from (m, columns) to (m, columns)."""
    if whitener.whole is not None:
        flat = jnp.dot(flat.T, whitener.whole).T
    if whitener.rows is None or whitener.lags is None:
        return flat
    values = whitener.lags.mT @ flat.reshape(*whitener.lags.shape[:2], -1)
    return jnp.tensordot(whitener.rows.T, values, 1).reshape(flat.shape)


def _root(covariance: Array, ridge: float) -> Array:
    identity = np.eye(covariance.shape[-1])
    # An equation that never varies, as for a weight far from all data, says nothing and gets no weight.
    varies = (covariance * identity).sum(axis=-1, keepdims=True) > 0
    return inverse_root(covariance + identity * jnp.where(varies, ridge * covariance, 1)) * varies


def _lag_root(covariances: Array, alike: np.ndarray, shrinkage: Array) -> Array:
    """The whitener of each row's covariance between lags.

    A few blocks may dominate one row, so each covariance is drawn toward the mean of its group.
    """
    pooled = jnp.tensordot(alike / alike.sum(axis=0), covariances, 1)
    return _root((1 - shrinkage) * covariances + shrinkage * pooled, _LAG_RIDGE)


def _chance_share(correlation: Array, blocks: Array) -> Array:
    """How much of the squared correlations is sampling error: the shrinkage of Ledoit and Wolf."""
    diagonal = jnp.diagonal(correlation)
    chance = (diagonal.sum() ** 2 - (diagonal**2).sum()) / blocks
    return chance / jnp.maximum((correlation**2).sum() - (diagonal**2).sum(), chance + 1e-30)


@stage(static=1)
def spreads_of(problem: Problem, residuals: Array, kept: Any) -> Array:
    """What `weigh` needs of the residuals (B, rows, E): each fold's Gram matrix, or its blocks.

    The equations (rows, E) that are marked with 0 in `kept` will get no weight.
    """
    folds = by_fold(residuals * kept[None])
    if not problem.dense:
        return folds
    flat = folds.reshape(*folds.shape[:2], -1)
    return flat.mT @ flat


@stage(static=1)
def weigh(problem: Problem, spreads: Array, folds: Any, blocks: Any, is_rough: Any) -> Whitener:
    """The weighting from the `folds` that are marked with 1, for a table with this many `blocks` in use.

    A rough weighting leaves out the last part, which is the covariance between components.
    """
    groups, between_lags = problem.equations.groups, _POOLED / (_POOLED + blocks)
    count, alike = len(groups), groups[:, None] == groups
    if not problem.dense:
        values = jnp.moveaxis(spreads * folds[:, None, None, None], (2, 3), (0, 1))
        lags, values = values.shape[1], values.reshape(count, -1)
        rows = _root(values @ values.T * alike, _ROW_RIDGE)
        values = (rows @ values).reshape(count, lags, -1)
        return Whitener(rows, _lag_root(values @ values.mT, alike, between_lags))

    gram: Any = sum(folds[fold] * spreads[fold] for fold in range(len(folds)))
    size, lags = len(gram), len(gram) // count
    each_lag, each_row = np.arange(lags), np.arange(count)
    rows = _root(
        gram.reshape(count, lags, count, lags)[:, each_lag, :, each_lag].sum(axis=0) * alike, _ROW_RIDGE
    )
    for _ in range(2):
        gram = (rows @ gram.reshape(count, -1)).reshape(size, size).T
    by_lag = _lag_root(gram.reshape(count, lags, count, lags)[each_row, :, each_row], alike, between_lags)
    for _ in range(2):
        gram = (by_lag @ gram.reshape(count, lags, size)).reshape(size, size).T
    least = jnp.where(is_rough, 1, size / (size + blocks + blocks**2 / _AMPLE))
    amount = jnp.maximum(least, _chance_share(gram, blocks * folds.mean()))
    shrunk = (1 - amount) * gram + amount * jnp.eye(size)
    shrunk = shrunk.astype(problem.equations.layout.dtype)  # any weighting is valid, so rounding does no harm
    return Whitener(rows, by_lag, inverse_root(shrunk).astype(jnp.float64))


@stage(static=0)
def uniform(residuals: Array, thinning: int) -> Whitener:
    """The weighting that treats all equations alike, scaled by the residuals of one block in `thinning`.

    Residuals of order one would understate what strongly correlated equations know, and let the priors
    bias it. At this size the priors only keep the solve regular.
    """
    return Whitener(whole=_UNIFORM_SIZE / jnp.sqrt(thinning * (residuals**2).sum(axis=0).mean()))
