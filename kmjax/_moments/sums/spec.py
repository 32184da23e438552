"""What one table of sums is taken with, and how its rows are read.

An equation subtracts large and nearly equal sums, so all of them must run over the same times. As a rule
those are the times that have partners at every lag. Where that would leave out much of the data, as with
short tracks, the times are split into strata by how far their partners reach. Each stratum has its own sums,
and a row of the table holds them side by side.
"""

from typing import Any, NamedTuple

import numpy as np

from kmjax._data.stream import Stream
from kmjax._model.coordinates import Frame
from kmjax._model.smoothing import lead_for, smoothing_for
from kmjax._moments.pilot.gaps import clear_of_gaps
from kmjax._moments.sums.kernel import View
from kmjax._moments.sums.layout import Layout


class SumsSpec(NamedTuple):
    layout: Layout
    lags: np.ndarray
    frame: Frame
    across_gaps: bool  # whether pairs may reach across gaps
    smoothing: float = 0.0  # the decay time of the smoothed past, in samples
    short_strata: tuple[int, ...] = ()  # the largest lag of each stratum but the last, rising
    until: int = 0  # if not 0, times that have a partner at this lag are left to a later stratum
    pooling: np.ndarray | None = None  # for uneven samples, see `pooling.py`

    @property
    def reach(self) -> int:
        """The distance in samples from the first sample that the weights see to the last partner."""
        return lead_for(self.smoothing) + (self.layout.successors or int(self.lags[-1]))

    @property
    def unbroken(self) -> int:
        """The part of the reach that must be free of gaps."""
        return lead_for(self.smoothing) if self.across_gaps else self.reach

    @property
    def view(self) -> View:
        return View(self.lags.astype(np.int32), smoothing_for(self.smoothing), self.frame, self.pooling)

    @property
    def strata(self) -> list["SumsSpec"]:
        """The spec of each stratum. A stratum repeats its largest lag in place of the longer ones."""
        ends = [*self.short_strata, int(self.lags[-1])]
        return [
            self._replace(lags=np.minimum(self.lags, end), short_strata=(), until=following)
            for end, following in zip(ends, [*ends[1:], 0], strict=True)
        ]

    @property
    def row_size(self) -> int:
        return self.layout.size * (1 + len(self.short_strata))

    def origins(self, stream: Stream, samples: Any, begin: int, length: int, size: int) -> Any:
        """Which of `size` times start a pair, in a chunk of `length` whose `samples` start at `begin`."""
        allowed = stream.origins(begin, begin + length, size, self.reach)
        allowed = clear_of_gaps(samples, allowed, self.unbroken) if self.unbroken else allowed
        if self.until:
            later = self._replace(lags=np.array([self.until]), until=0)
            allowed = allowed & ~later.origins(stream, samples, begin, length, size)
        return allowed

    def counts(self, table: np.ndarray) -> np.ndarray:
        """Each block's number of times that start a pair, and of pairs at each lag, as (blocks, 1 + L)."""
        counts = table.reshape(len(table), -1, self.layout.size)[..., : 1 + len(self.lags)]
        reached = np.array([[True, *(stratum.lags == self.lags)] for stratum in self.strata])
        return (counts * reached).sum(axis=1)
