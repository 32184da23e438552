"""The noise's covariance V along its principal axes."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import Equations
from kmjax._solve.algebra import principal_axes


def axes_of(equations: Equations, theta: Array) -> tuple[Array, Array]:
    """The eigenvalues of V, and its eigenvectors as columns."""
    return principal_axes(equations.variance(theta))


def made_positive(equations: Equations, theta: Array) -> Array:
    """θ with the negative eigenvalues of V raised to zero."""
    variance = equations.variance(theta)
    values, vectors = principal_axes(variance)
    # The axes are constants, and V is diagonal in them. Shares off the diagonal give the derivative.
    lacking, size = jnp.maximum(-values, 0), abs(values) + abs(values)[:, None]
    shares = (lacking + lacking[:, None]) / jnp.where(size > 0, size, 1)
    negative = vectors @ (shares * (vectors.T @ variance @ vectors)) @ vectors.T
    return theta.at[equations.noise_start : equations.step_start].add(-negative[np.triu_indices(len(values))])


def significance(values: Array, vectors: Array, covariance: Array) -> Array:
    """The eigenvalues in standard errors, for a covariance of V's upper triangle."""
    i, j = np.triu_indices(len(values))
    slopes = vectors[i] * vectors[j] * np.where(i == j, 1, 2)[:, None]
    return values * lax.rsqrt((slopes * (covariance @ slopes)).sum(axis=0))
