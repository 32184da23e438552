"""From sums to means, and to each block's share of them. Pure JAX."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from kmjax._moments.sums.layout import Layout


class Moments(NamedTuple):
    """Means over a series, or a part's share of them. Residuals are linear in these."""

    origin: Array  # (origin_size,)
    lagged: Array  # (L, lag_size)


def share(layout: Layout, total: Array, row: Array, among: Array | None = None) -> Moments:
    """What a row adds to the means of `total`; the shares of all rows add up to the means.

    With gaps, each lag has its own number of pairs. The share is the linearised ratio of sum and count,
    so that a block's residual does not depend on how many of its pairs are missing.

    For one stratum, `among` counts the times of all strata, and the means shrink to its share of those.
    """

    def parts(values: Array) -> tuple[Array, Array, Array, Array]:
        lagged = values[layout.lag_start :].reshape(layout.lagged_parts, -1)
        pairs, origin = (
            values[1 : 1 + layout.lagged_parts, None],
            values[1 + layout.lagged_parts : layout.lag_start],
        )
        return values[0], pairs, origin, lagged

    all_origins, all_pairs, _, all_lagged = parts(total)
    origins, pairs, origin, lagged = parts(row)
    per_pair = 1 / jnp.maximum(all_pairs, 1)
    per_origin, weight = 1 / all_origins, jnp.ones(())
    if among is not None:
        per_origin, weight = 1 / jnp.maximum(all_origins, 1), all_origins / among
    missing = origins * per_origin - pairs * per_pair
    return Moments(origin * per_origin * weight, (lagged + missing * all_lagged) * per_pair * weight)


def covariance(layout: Layout, moments: Moments) -> Array:
    """The covariance (N, N) of the data, in the frame's coordinates."""
    second = moments.origin[layout.raw_index(False)]
    return second[1:, 1:] - jnp.outer(second[0, 1:], second[0, 1:]) / second[0, 0]


def increment_correlation(layout: Layout, moments: Moments) -> Array:
    """The paper's Z(k) = E[Δz zᵀ] for each lag, (L, N, N), with z counted from its mean."""
    raw = moments.origin[layout.raw_index(False)[0]]
    lagged = moments.lagged[: layout.lags, layout.raw_index(True)]
    return lagged[..., 1:] - lagged[..., :1] * raw[1:] / raw[0]
