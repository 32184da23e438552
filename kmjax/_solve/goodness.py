"""Hansen's J test, calibrated from the data.

J is χ² only under the exact weighting. But if the model is right, the residuals of long stretches are
independent with zero mean, so J is distributed as it is under random changes of their signs. The first
three cumulants of that law follow from the stretches' Gram matrix, and are matched to a χ².
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._equations.base import Equations
from kmjax._solve.levenberg import RIDGE, unit_diagonal
from kmjax._solve.minimum import Solution
from kmjax._solve.problem import Design
from kmjax._solve.weighting import Whitener, whiten


class Goodness(NamedTuple):
    statistic: Array
    degrees: Array
    misfit: Array  # (2, E): the RMS residual of the drift's and the diffusion's rows, in standard errors


def goodness(
    equations: Equations, solution: Solution, whitener: Whitener, residuals: Array, design: Design
) -> Goodness:
    stretches, size = residuals @ design.groups.T, len(solution.theta)
    columns = whiten(whitener, jnp.concatenate([solution.linear.equations[..., 1:], stretches], axis=-1))
    slope, white = columns[:, :size] @ solution.free, columns[:, size:]
    curvature, overlap = slope.T @ slope, slope.T @ white
    curvature = curvature + RIDGE * jnp.diag(unit_diagonal(curvature))
    gram = white.T @ white - overlap.T @ jnp.linalg.solve(curvature, overlap)
    gram = gram * (1 - jnp.eye(len(gram)))
    second, third = 2 * (gram**2).sum(), 8 * (gram * (gram @ gram)).sum()
    most = len(slope) - (solution.free != 0).any(axis=0).sum()
    degrees = jnp.minimum(8 * second**3 / jnp.maximum(third, 1e-30) ** 2, most)
    statistic = jnp.maximum(degrees + gram.sum() * jnp.sqrt(2 * degrees / second), 0)

    count = design.groups.any(axis=1).sum()
    total, squares = stretches.sum(axis=-1), (stretches**2).sum(axis=-1)
    variance = (squares - total**2 / count) * count / (count - 1)
    drift = equations.components < equations.layout.dimension
    means = np.array([part / max(1, part.sum()) for part in (drift, ~drift)])
    return Goodness(statistic, degrees, jnp.sqrt(means @ (total**2 / jnp.where(variance > 0, variance, 1))))
