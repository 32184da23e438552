"""The weighting: a matrix that whitens the equations, estimated from the blocks.

There may be more equations than blocks, so the covariance is built up from its best determined parts:
between the weights of one component, pooled over the lags; then between the lags of each row; then all
that is left, shrunk toward the identity by as much as the number of blocks demands.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kmjax._solve.problem import Problem, tapered
from kmjax._stage import stage

_ROW_RIDGE = 1e-10  # relative; weights that overlap more than this count as one
_LAG_RIDGE = 1e-6  # relative; keeps errors of quadrature and rounding from being amplified without bound


class Whitener(NamedTuple):
    """Three factors, applied in this order. Uniform weighting has a number for `rows` and no others."""

    rows: Array  # (rows, rows)
    lags: Array | None  # (rows, E, E)
    rest: Array | None  # (m, m): a Cholesky factor, to be solved with


def _solve(factor: Array, values: Array, transpose: bool = False) -> Array:
    return lax.linalg.triangular_solve(factor, values, left_side=True, lower=True, transpose_a=transpose)


def whiten(whitener: Whitener, values: Array) -> Array:
    """(rows, E, columns) to (m, columns)."""
    columns = values.shape[-1]
    if whitener.lags is None:
        return whitener.rows * values.reshape(-1, columns)
    flat = (whitener.lags @ jnp.tensordot(whitener.rows, values, 1)).reshape(-1, columns)
    return flat if whitener.rest is None else _solve(whitener.rest, flat)


def whiten_transposed(whitener: Whitener, flat: Array) -> Array:
    """The transpose of `whiten`, from (m, columns) to (m, columns)."""
    if whitener.lags is None:
        return whitener.rows * flat
    flat = flat if whitener.rest is None else _solve(whitener.rest, flat, transpose=True)
    values = whitener.lags.mT @ flat.reshape(*whitener.lags.shape[:2], -1)
    return jnp.tensordot(whitener.rows.T, values, 1).reshape(flat.shape)


def _inverse_root(covariance: Array, ridge: float) -> Array:
    identity = jnp.broadcast_to(jnp.eye(covariance.shape[-1]), covariance.shape)
    # An equation that never varies, as for a weight far from all data, says nothing and gets no weight.
    varies = covariance * identity > 0
    covariance = covariance + identity * jnp.where(varies, ridge * covariance, 1)
    return _solve(lax.linalg.cholesky(covariance, symmetrize_input=False), jnp.where(varies, identity, 0))


@stage(static=1)
def weigh(problem: Problem, residuals: Array, used: Array, taper: Array, shrinkage: Array) -> Whitener:
    """From the residuals (rows, E, B) of the blocks marked in `used`."""
    count, lags, blocks = residuals.shape
    values = tapered(residuals * used, taper).reshape(count, -1)
    components = problem.equations.components
    rows = _inverse_root(values @ values.T * (components[:, None] == components), _ROW_RIDGE)
    values = (rows @ values).reshape(residuals.shape)
    by_lag = _inverse_root(values @ values.mT, _LAG_RIDGE)
    if not problem.dense:
        return Whitener(rows, by_lag, None)
    flat = (by_lag @ values).reshape(-1, blocks)
    if problem.equations.layout.precision == "mixed":
        flat = flat.astype(jnp.float32)
    correlation = jnp.dot(flat, flat.T, precision=lax.Precision.HIGHEST).astype(jnp.float64)
    shrunk = (1 - shrinkage) * correlation + shrinkage * jnp.eye(count * lags)
    return Whitener(rows, by_lag, lax.linalg.cholesky(shrunk, symmetrize_input=False))


@stage(static=0)
def uniform(residuals: Array) -> Whitener:
    """The same weight for every equation, such that the residuals are of order one."""
    return Whitener(lax.rsqrt((residuals**2).sum(axis=-1).mean()), None, None)
