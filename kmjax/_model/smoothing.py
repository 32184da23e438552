"""The average over the recent past at which the weights are taken.

It is z̄_t ∝ Σ_j exp(−j / time) z_{t−j}, cut off at a power of two. That sum is the result of a few doublings,
each of which mixes the series with a copy of itself that lies twice as far back as the last.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float, Int

DOUBLINGS = 6
LONGEST_LEAD = 2**DOUBLINGS - 1
LONGEST_TIME = 32  # the longest decay time, in samples. The average then still spans two such times.
_SPAN = 3  # decay times that the average covers, where it can


class Smoothing(NamedTuple):
    """The doublings of the average, as data so that a new time compiles nothing. Unused ones hold zeros."""

    shifts: Int[Any, " doublings"]
    shares: Float[Any, " doublings"]  # the weight of the earlier copy in each doubling

    @property
    def taps(self) -> Float[Any, " past"]:
        """The weight of the sample j steps back, for j from 0 to `LONGEST_LEAD`."""
        bits = np.arange(LONGEST_LEAD + 1)[:, None] >> np.arange(DOUBLINGS) & 1
        return ((1 - bits) + (2 * bits - 1) * self.shares[None]).prod(axis=1)


def smoothing_for(time: float) -> Smoothing:
    shifts = 2 ** np.arange(DOUBLINGS, dtype=np.int32)
    shifts = shifts * (shifts < _SPAN * time)
    return Smoothing(shifts, (shifts > 0) / (1 + np.exp(shifts / max(time, 0.1))))


@lru_cache(maxsize=1024)
def lead_for(time: float) -> int:
    """How many earlier samples the average takes."""
    return int(smoothing_for(time).shifts.sum())
