"""The only factorisations in the pipeline. All else is matrix products.

On a CPU they are taken one matrix at a time, also under `vmap`: a batched LAPACK call waits for XLA's
thread pool from inside that pool, and two such calls at once can hang for ever.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

RIDGE = 1e-13  # the share of its diagonal that is added to a matrix to keep it invertible


def _each(function: Callable[[Array], Any], matrices: Array) -> Any:
    """Apply a function of one matrix to a matrix, or to each of a stack of them."""

    def in_turn(matrices: Array) -> Any:
        single = sequential_vmap(function)
        return single(matrices) if matrices.ndim == 2 else lax.map(single, matrices)

    at_once = function if matrices.ndim == 2 else jax.vmap(function)
    return lax.platform_dependent(matrices, cpu=in_turn, default=at_once)


def _inverse_root(matrix: Array) -> Array:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


@jax.custom_jvp
def inverse_root(matrix: Array) -> Array:
    """The lower triangular X with X matrix Xᵀ = I. NaN unless the matrix is positive definite."""
    return _each(_inverse_root, matrix)


@inverse_root.defjvp
def _inverse_root_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root, size = inverse_root(*primals), primals[0].shape[-1]
    half = np.broadcast_to((np.tri(size) - np.eye(size) / 2).astype(root.dtype), root.shape)
    return root, -(half * (root @ tangents[0] @ root.mT)) @ root


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    return _each(jnp.linalg.inv, matrix)


@inverse.defjvp
def _inverse_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


def principal_axes(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a symmetric matrix, as constants for differentiation."""
    vectors, values = _each(
        lambda one: lax.linalg.eigh(one, symmetrize_input=False), lax.stop_gradient(matrix)
    )
    return values, vectors


def unit_diagonal(matrix: Array) -> Array:
    """A matrix's diagonal, with 1 where it is not positive, as for a direction that is held."""
    diagonal = (matrix * np.eye(len(matrix))).sum(axis=0)
    return jnp.where(diagonal > 0, diagonal, 1)
