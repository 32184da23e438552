"""One step of the weak trapezoidal scheme (Anderson and Mattingly), which has weak order 2.

    y  = x + D1(x) h/2 + sqrt(D2(x) h/2) ξ₁
    x' = y + (2 D1(y) − D1(x)) h/2 + sqrt((2 D2(y) − D2(x)) h/2) ξ₂

It needs no derivatives and no Lévy areas, and any square root will do. Arrays are NumPy's or JAX's, with
the paths on the last axis. Nothing here depends on the units of the coordinates.
"""

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from kmjax._model.monomials import pairs

_ROUNDING = 1e-9
_TINY = 1e-300
# The scheme lets only the first of a velocity's two kicks move the position, which then has the variance
# D2 h³/2. Moving this share over to the second gives the true D2 h³/3, and keeps their covariance D2 h²/2.
LATE_SHARE = 1 / 2 - 1 / 12**0.5


def kick(covariance: Any, normals: Any) -> tuple[Any, Any]:
    """Variates (N, paths) of a covariance (pairs, paths), and where it was not positive semi-definite.

    An LDLᵀ factorisation that accepts singular matrices. In an indefinite one it takes negative variances
    as zero and weakens the correlations that are too strong. A diagonal covariance may come as (N, paths).
    """
    xp, dimension = normals.__array_namespace__(), len(normals)
    if len(covariance) == dimension:
        return xp.sqrt(xp.maximum(covariance, 0.0)) * normals, reduce(or_, list(covariance < 0))
    rest = {pair: covariance[row] for row, pair in enumerate(pairs(dimension))}
    size = [abs(rest[i, i]) for i in range(dimension)]
    result: list[Any] = [0.0] * dimension
    indefinite: Any = False
    for k in range(dimension):
        indefinite = indefinite | (rest[k, k] < -_ROUNDING * size[k])
        pivot = xp.maximum(rest[k, k], 0.0)
        own = xp.sqrt(pivot) * normals[k]
        result[k] = result[k] + own
        share = {}
        for i in range(k + 1, dimension):
            other, square = xp.maximum(rest[i, i], 0.0), rest[k, i] * rest[k, i]
            indefinite = indefinite | (square - pivot * other > _ROUNDING * size[k] * size[i])
            share[i] = rest[k, i] * other / (xp.maximum(pivot * other, square) + _TINY)
            result[i] = result[i] + share[i] * own
        for i, j in pairs(dimension):
            if i > k:
                rest[i, j] = rest[i, j] - share[i] * (share[j] * pivot)
    return xp.stack(result), indefinite


def square_root(covariance: np.ndarray) -> np.ndarray:
    """The triangular factor that `kick` applies for this matrix."""
    upper = np.array([covariance[pair] for pair in pairs(len(covariance))])
    return kick(np.repeat(upper[:, None], len(covariance), axis=1), np.eye(len(covariance)))[0]


def step(
    field: Any, x: Any, first: Any, second: Any, inputs: Any = (None, None), carried: Any = None
) -> tuple[Any, Any]:
    """The state a step h later, and where D2(x) was not positive semi-definite.

    `field` gives D1 above D2, both times h/2. `first` and `second` are ξ₁ and ξ₂. `inputs` are those at the
    start and in the middle of the step. With inertia, `carried` (N / 2, 1) is how far a unit velocity moves
    its position in a step.
    """
    dimension = len(x)
    start = field(x, inputs[0])
    change, indefinite = kick(start[dimension:], first)
    middle = x + start[:dimension] + change
    end = 2 * field(middle, inputs[1]) - start
    later = kick(end[dimension:], second)[0]
    moved = middle + end[:dimension] + later
    if carried is not None:
        shift = LATE_SHARE * carried * (later - change)[len(carried) :]
        moved = x.__array_namespace__().concatenate([moved[: len(carried)] + shift, moved[len(carried) :]])
    return moved, indefinite


def reflect(x: Any, low: Any, high: Any) -> tuple[Any, Any]:
    """The state mirrored back into a box, and which paths had left it."""
    xp = x.__array_namespace__()
    nearest = xp.minimum(xp.maximum(x, low), high)
    # Not `nearest != x`: the compiler may work out x twice, with different rounding.
    outside = reduce(or_, list((x < low) | (x > high)))
    return xp.minimum(xp.maximum(2 * nearest - x, low), high), outside
