"""Hansen's J test, calibrated from the data.

J is χ² only under the exact weighting. But if the model is right, the residuals of long stretches are
independent with zero mean, so J is distributed as it is under random changes of their signs. The first
three cumulants of that law follow from the stretches' Gram matrix, and are matched to a χ².
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._moments.equations.base import Equations
from kmjax._moments.gmm.algebra import RIDGE, inverse_root, unit_diagonal
from kmjax._moments.gmm.blocks import Blocks
from kmjax._moments.gmm.minimum import Solution
from kmjax._moments.gmm.weighting import Whitener, whiten


class Goodness(NamedTuple):
    statistic: Array
    degrees: Array
    misfit: Array  # (2, E): the RMS residual of the drift's and the diffusion's rows, in standard errors
    shares: Array  # (B,): each block's share of the squared residuals, averaged over the equations


def goodness(
    equations: Equations, solution: Solution, whitener: Whitener, residuals: Array, blocks: Blocks
) -> Goodness:
    stretches, size = jnp.moveaxis(jnp.tensordot(blocks.stretches, residuals, 1), 0, -1), len(solution.theta)
    columns = whiten(whitener, jnp.concatenate([solution.linear.equations[..., 1:], stretches], axis=-1))
    slope, white = columns[:, :size] @ solution.free, columns[:, size:]
    curvature, overlap = slope.T @ slope, slope.T @ white
    curvature = curvature + RIDGE * jnp.diag(unit_diagonal(curvature))
    fitted = inverse_root(curvature) @ overlap
    gram = white.T @ white - fitted.T @ fitted
    # Neighbours share samples, so they are left out.
    index = np.arange(len(gram))
    gram = gram * (abs(index - index[:, None]) > 1)
    second, third = 2 * (gram**2).sum(), 8 * (gram * (gram @ gram)).sum()
    most = len(slope) - (solution.free != 0).any(axis=0).sum()
    degrees = jnp.minimum(8 * second**3 / jnp.maximum(third, 1e-30) ** 2, most)
    statistic = jnp.maximum(degrees + gram.sum() * jnp.sqrt(2 * degrees / second), 0)

    count = blocks.stretches.any(axis=1).sum()
    total, squares = stretches.sum(axis=-1), (stretches**2).sum(axis=-1)
    variance = (squares - total**2 / count) * count / (count - 1)
    drift = equations.of_drift
    means = np.array([part / max(1, part.sum()) for part in (drift, ~drift)])
    misfit = jnp.sqrt(means @ (total**2 / jnp.where(variance > 0, variance, 1)))
    by_block = residuals.reshape(len(residuals), -1) ** 2
    sums = np.ones(len(residuals)) @ by_block
    return Goodness(statistic, degrees, misfit, by_block @ (1 / jnp.where(sums > 0, sums, 1)) / len(sums))
