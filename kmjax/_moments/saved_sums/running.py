"""What `Sums` holds: a table that grows by time, in bounded memory. Each change returns a new one."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._data.stream import STRETCH, STRETCHES, Stream
from kmjax._model.model import Model
from kmjax._moments.equations.integral import Integral
from kmjax._moments.estimate.tables import check_finite
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import infinite
from kmjax._moments.plan.blocks import block_length_for, capacity_for
from kmjax._moments.plan.shapes import dense_count, equations_for
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.sweep import sweep
from kmjax._runtime.progress import Progress

Sample = tuple[tuple[float, np.ndarray], ...]  # stretches, each with its rank


@dataclass(frozen=True, eq=False)
class RunningSums:
    spec: SumsSpec
    degrees: tuple[int, int]
    names: tuple[str, ...]
    dt: float
    table: np.ndarray  # (blocks in use, layout.size)
    block_length: int
    time: int  # the time up to which the table is complete
    tail: np.ndarray  # the samples from that time on, whose pairs need more of the last trajectory
    trajectories: int
    sample: Sample

    @property
    def max_lag(self) -> int:
        return int(self.spec.lags[-1])

    @property
    def reach(self) -> int:
        return self.spec.reach

    def capacity(self, time: int) -> int:
        options, layout = FitOptions(), self.spec.layout
        equations = equations_for(
            Integral, layout, Model.polynomial(layout.dimension, *self.degrees), options
        )
        return capacity_for(layout.size, dense_count(equations, options), time, self.reach)

    def emptied(self, length: int) -> Self:
        """Empty sums with the same choices, and with blocks that suit a series of this length."""
        block_length = block_length_for(length, self.reach, self.capacity(length), None)
        table, tail = self.table[:0], self.tail[:0]
        return replace(
            self, table=table, block_length=block_length, time=0, tail=tail, trajectories=0, sample=()
        )

    def extended(self, stream: Stream, head: Stream | None, progress: bool | None) -> Self:
        """These sums with a stream's added. If the stream continues the `tail`, `head` is the two joined."""
        whole = head or stream
        length, before = whole.settled(self.reach), whole.length - stream.length
        grown = self._grown(self.time + length, self.block_length)
        row, start = divmod(self.time, grown.block_length)
        part = grown.table[row:]
        with Progress(length, "Summing", "sample", progress) as bar:
            sweep(self.spec, whole, part, (start, length, grown.block_length), bar)
        check_finite(self.spec, stream, part, start + before, grown.block_length)
        # Samples further than the largest lag into a gap can be no partner of one before it.
        tail = np.array(whole.read(length, min(whole.length, length + 2 * self.reach)))
        if np.isinf(tail).any():
            raise infinite(stream, length - before + int(np.isinf(tail).any(axis=1).argmax()))
        return replace(
            grown,
            tail=tail,
            trajectories=self.trajectories + (stream.trajectories if head is None else 0),
            sample=_thinned(self.sample + ranked_sample(stream)),
        )

    def samples_in_common(self, other: Self) -> bool:
        """Whether both sums are seen to hold the same data. Only the stretches that were kept can show it."""
        mine = {stretch.tobytes() for _, stretch in self.sample if len(np.unique(stretch)) > 32}
        return any(stretch.tobytes() in mine for _, stretch in other.sample)

    def merged(self, other: Self) -> Self:
        grown = self._grown(self.time + other.time, max(self.block_length, other.block_length))
        _pour(other, grown, self.time)
        return replace(
            grown,
            tail=other.tail,
            trajectories=self.trajectories + other.trajectories,
            sample=_thinned(self.sample + other.sample),
        )

    def _grown(self, time: int, block_length: int) -> Self:
        """A copy with room up to a time. Neighbouring blocks are added up if it needs longer ones."""
        capacity = self.capacity(time)
        suited = block_length_for(time, self.reach, capacity, None)
        while capacity * block_length < time or 2 * block_length <= suited:
            block_length *= 2
        table = np.zeros((-(-time // block_length), self.table.shape[1]))
        grown = replace(self, table=table, block_length=block_length, time=time)
        _pour(self, grown, 0)
        return grown


def _pour(source: RunningSums, target: RunningSums, start: int) -> None:
    """Add each block of `source`, shifted by `start`, to the block of `target` in which it begins."""
    rows = (start + source.block_length * np.arange(len(source.table))) // target.block_length
    for row, sums in zip(rows, source.table, strict=True):
        target.table[row] += sums


def ranked_sample(stream: Stream) -> Sample:
    """Stretches of a stream, each with a rank by which it is kept or dropped later.

    A rank is a uniform number times the share of the stream that the stretches hold. So the lowest ranks are
    a fair sample of all data, however these were cut into chunks and merged.
    """
    stretches = [
        np.array(stretch[start : start + STRETCH], order="C")
        for stretch in stream.stretches()
        for start in range(0, len(stretch), STRETCH)
    ]
    share = sum(map(len, stretches)) / max(1, stream.length)
    return tuple(
        (share * zlib.crc32(stretch.tobytes()) / 2**32, stretch)
        for stretch in stretches
        if not np.isnan(stretch).all()
    )


def _thinned(sample: Sample) -> Sample:
    order = np.argsort([rank for rank, _ in sample], kind="stable")
    kept = order[np.cumsum([len(sample[index][1]) for index in order]) <= STRETCHES * STRETCH]
    return tuple(sample[index] for index in np.sort(kept))
