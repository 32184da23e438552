"""The noise's covariance matrices along their principal axes."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.model import Model
from kmjax._model.monomials import symmetric_index
from kmjax._moments.gmm.algebra import principal_axes


def leading_part(model: Model) -> slice:
    """Where θ holds the noise's first covariance matrix, the one that blur would make negative."""
    start, part = model.noise_part.start, model.noise.parts[0]
    return slice(start + part.start, start + part.stop)


def axes_of(model: Model, theta: Array) -> tuple[Array, Array]:
    """The eigenvalues of the noise's first covariance matrix, and its eigenvectors as columns."""
    return principal_axes(model.noise.unpack(theta[model.noise_part])[0])


def significance(values: Array, vectors: Array, covariance: Array) -> Array:
    """A matrix's eigenvalues in standard errors, given the `covariance` of its upper triangle."""
    i, j = np.triu_indices(len(values))
    slopes = vectors[i] * vectors[j] * np.where(i == j, 1.0, 2.0)[:, None]
    return values * lax.rsqrt((slopes * (covariance @ slopes)).sum(axis=0))


def made_positive(model: Model, theta: Array) -> Array:
    """θ with the negative eigenvalues of the noise's covariance matrices raised to zero."""
    n = model.dimension
    for part in model.noise.covariance_parts:
        index = np.arange(model.size)[model.noise_part][part]
        matrix = theta[index[symmetric_index(n)]]
        values, vectors = principal_axes(matrix)
        # The axes are constants that make the matrix diagonal. Shares off the diagonal give the derivative.
        lacking, size = jnp.maximum(-values, 0), abs(values)[None] + abs(values)[:, None]
        shares = (lacking[None] + lacking[:, None]) / jnp.where(size > 0, size, 1)
        negative = vectors @ (shares * (vectors.T @ matrix @ vectors)) @ vectors.T
        theta = theta.at[index].add(-negative[np.triu_indices(n)])
    return theta
