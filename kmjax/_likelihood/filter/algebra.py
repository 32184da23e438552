"""Small matrices whose last axis runs over lanes, which are stretches of a series that go side by side.

Everything is written as arithmetic on whole lanes, which the compiler turns into vector instructions.
"""

from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The fewest numbers that `kept` stores. XLA compiles a loop over fewer as one function, and then aborts the
# process at a barrier in it.
_FEWEST = 128


def kept(arrays: Any) -> Any:
    """Make the compiler store a result. It would otherwise work it out again for each of its uses."""
    return jax.tree.map(
        lambda each: each if each.size < _FEWEST else jax.lax.optimization_barrier(each), arrays
    )


def identity(size: int) -> np.ndarray:
    return np.eye(size)[..., None]


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(0, 1)


def diagonal(matrix: Array) -> Array:
    return jnp.stack([matrix[i, i] for i in range(len(matrix))])


def product(left: Any, right: Any) -> Array:
    return reduce(add, (left[:, k, None] * right[None, k] for k in range(left.shape[1])))


def applied(matrix: Any, vector: Any) -> Array:
    return product(matrix, vector[:, None])[:, 0]


def padded(array: Any, before: int, size: int, axes: int) -> Array:
    """A vector (one axis) or a square matrix (two) as a block of a larger one, which is zero elsewhere."""
    return jnp.pad(array, [(before, size - before - len(array))] * axes + [(0, 0)] * (array.ndim - axes))


def cholesky(matrix: Array, ridge: Any) -> Array:
    """The lower triangular root of matrix + ridge · I. No pivot falls below half of the ridge."""
    columns, rows = [], np.arange(len(matrix))[:, None]
    for k in range(len(matrix)):
        root = jnp.sqrt(jnp.maximum(matrix[k, k] + ridge, ridge / 2))
        columns.append(column := kept(jnp.where(rows == k, root, (rows > k) * matrix[k] / root)))
        matrix = matrix - column[:, None] * column
    return jnp.stack(columns, axis=1)


def divided(matrix: Array, lower: Array) -> Array:
    """matrix · lower⁻¹, for a lower triangular divisor."""
    columns = []
    for k in reversed(range(len(lower))):
        columns.append(column := kept(matrix[:, k] / lower[k, k]))
        matrix = matrix - column[:, None] * lower[k]
    return jnp.stack(columns[::-1], axis=1)
