"""The state-space form of a model, and what the filter reads beside it.

The state holds the variables of the process. For each measured one it then holds the output of the
instrument's filter and the average over the running exposure, where there are such, and last the states of
the noise. All are standardised, and time is counted in samples.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kmjax._likelihood.filter.fields import Field
from kmjax._likelihood.filter.noise import NoisePart

# What a tick says of each channel.
MISSING = 0
FIRST = 1  # The first sample of a trajectory sets the state, and does not count in the likelihood.
COUNTED = 2
UNKNOWN = 3  # The trajectory starts here, and this channel's first sample comes later.


@dataclass(frozen=True)
class StateSpace:
    """The structure of a state-space model, which is all that the compiled filter depends on."""

    field: Field
    observed: tuple[int, ...]  # the variable that each channel measures
    angles: tuple[bool, ...]  # for each channel, whether it is a phase
    filters: bool
    averages: bool
    noise: tuple[NoisePart, ...]

    @property
    def variables(self) -> int:
        return self.field.dimension

    @property
    def stages(self) -> np.ndarray:
        """The indices (stages, channels) of the states that lead from a measured variable to its sample."""
        m = len(self.observed)
        further = self.variables + np.arange(m * (self.filters + self.averages)).reshape(-1, m)
        return np.vstack([self.observed, further])

    @property
    def moving(self) -> int:
        """The number of states that follow the process, and not the noise."""
        return self.variables + self.stages[1:].size

    @property
    def is_average(self) -> np.ndarray:
        """A mask (moving states, 1) of the states that average the signal over an exposure."""
        return self.averages & np.isin(np.arange(self.moving), self.stages[-1])[:, None]

    @property
    def size(self) -> int:
        return self.moving + sum(part.states for part in self.noise)

    @property
    def readout(self) -> np.ndarray:
        """The indices (terms, channels) of the states whose sum is each sample, apart from white noise."""
        sizes = [part.states for part in self.noise if part.states]
        starts = self.moving + np.cumsum([0, *sizes])[:-1]
        return np.vstack([self.stages[-1], starts[:, None] + np.arange(len(self.observed))])

    @property
    def is_exact(self) -> bool:
        """Whether the Gaussian filter gives the exact likelihood."""
        return self.field.is_linear and all(part.is_gaussian for part in self.noise)


class Constants(NamedTuple):
    """The data of the filter that stay the same throughout a pass.

    Arrays over the variables end in an axis of length 1, so that they broadcast over the lanes.
    """

    numbers: Any  # the arrays that the `Field` takes as data
    offset: Any  # The field takes a standardised state z as offset + scale · z.
    scale: Any
    dt: Any
    box: Any  # the lowest and highest z at which a nonlinear field is evaluated
    coupling: Any  # the matrix by which the variables drive the instrument's states, and those each other
    zero: Any  # the z at which each channel's signal vanishes
    hidden: Any  # the mean and the covariance with which the variables that are not measured start
    first: Any  # the mean and the inverse variance of each channel's first samples; 0 if they are too few
    durations: Any  # the distinct durations of the ticks, if they are few and the field is linear; else None


class Ticks(NamedTuple):
    """The steps of the filter. It moves on by a tick's duration, and then takes the sample there, if any."""

    duration: Any  # in samples, or an index into `Constants.durations` if that is given
    opens: Any  # whether an exposure begins with the tick
    noise_time: Any  # the time since the sample before if the tick ends at a sample, and otherwise 0
    inputs: Any  # (2, inputs): their values at the start and at the end of the tick
    resets: Any  # whether a trajectory or a lane starts at its end
    status: Any  # (channels,)
    values: Any  # (channels,): the sample, or the channel's next one if there is none here
    variances: Any  # (channels,), the squares of the known errors; or None
    owned: Any = None  # whether the lane counts the tick, and does not just run up to its own stretch


class State(NamedTuple):
    mean: Any
    covariance: Any
