"""The average over the recent past at which the weights are taken.

It is z̄_t ∝ Σ_j exp(−j / time) z_{t−j}, cut off at a power of two. That sum is a product of a few stages,
each of which mixes the series with a copy of itself that is twice as far back as the last.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax

_STAGES = 6
LONGEST_LEAD = 2**_STAGES - 1
LONGEST_TIME = 32


class Smoothing(NamedTuple):
    """As data, so that another time compiles nothing. A stage that is not in use holds zeros."""

    shifts: Any  # (stages,)
    shares: Any  # (stages,) of the earlier copy


def smoothing_for(time: float) -> Smoothing:
    shifts = 2 ** np.arange(_STAGES, dtype=np.int32)
    shifts = shifts * (shifts < 3 * time)
    return Smoothing(shifts, (shifts > 0) / (1 + np.exp(shifts / max(time, 0.1))))


def lead_for(time: float) -> int:
    """How many earlier samples the average takes."""
    return int(smoothing_for(time).shifts.sum())


def smoothed(z: Array, smoothing: Smoothing) -> Array:
    """z̄ from z (N, T), each at the position of its earliest sample. It is `LONGEST_LEAD` shorter."""
    for stage in range(_STAGES):
        length = z.shape[1] - 2**stage
        later = lax.dynamic_slice_in_dim(z, smoothing.shifts[stage], length, 1)
        z = later + smoothing.shares[stage].astype(z.dtype) * (z[:, :length] - later)
        z = lax.optimization_barrier(z)
    return z
