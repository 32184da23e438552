"""Series that are simulated as the data were recorded, and go through the filter as the data do."""

import zlib
from collections.abc import Iterator
from math import ceil

import jax
import numpy as np

from kmjax._likelihood.filter.form import Ticks
from kmjax._likelihood.filter.replicas import Draws, simulated
from kmjax._likelihood.passes.likelihood import Pass
from kmjax._likelihood.passes.tuning import rates
from kmjax._runtime.lockstep import shared

_MOST_SUBSTEPS = 256  # the most integration steps in one tick


def seed_of(found: Pass) -> int:
    """A random seed that follows from the data, and not from their units.

    With one seed for all series, the error of the simulation would be the same in each, like a bias.
    """
    return zlib.crc32(np.packbits(np.diff(found.likelihood.series.values[:4096], axis=0) > 0).tobytes())


def draws_for(found: Pass, lanes: int, step: float) -> Draws:
    """Random keys, and so many substeps that the fastest rate times a substep stays below `step`."""
    likelihood = found.likelihood
    fastest = np.nanquantile(rates(likelihood, found.theta, found.points), 0.9)
    instrument = likelihood.model.instrument
    needed = max(fastest / step, 4 / instrument.lowpass if instrument.lowpass else 0)
    substeps = np.clip(ceil(needed * likelihood.schedule.ticks.duration.max()), 1, _MOST_SUBSTEPS)
    keys = np.random.default_rng(seed_of(found)).integers(0, 2**32, (2, lanes), dtype=np.uint32)
    return jax.device_put(Draws(keys, np.int64(substeps)))


class Replicas:
    """Series that are simulated with the data's times, inputs and errors, for any θ.

    Each lane starts where the data's own state was, so a replica need not be stationary. The random numbers
    are the same for every θ.
    """

    def __init__(self, found: Pass, copies: float, step: float) -> None:
        self.likelihood, self.lanes = found.likelihood, found.likelihood.lanes_of(copies)
        self._starts, self._draws = (
            (found.track.means, found.track.variances),
            draws_for(found, self.lanes.width, step),
        )

    def at(self, theta: np.ndarray) -> Iterator[Ticks]:
        """The ticks with simulated samples. θ may have a last axis over the lanes."""
        likelihood, thetas = self.likelihood, theta.reshape(len(theta), -1)
        given = jax.device_put(np.broadcast_to(thetas, (len(theta), self.lanes.width)))
        carry = likelihood.empty_state(self.lanes.width), np.int64(0)
        for ticks, starts in zip(self.lanes, self.lanes.laid_out(self._starts), strict=True):
            carry, (values, _) = shared(simulated)(
                likelihood.form, likelihood.prepared[0], given, self._draws, carry, ticks, starts
            )
            yield ticks._replace(values=values)
