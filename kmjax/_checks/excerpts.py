"""The samples that the checks look at. Their number is bounded, so a long series costs no more to check."""

from functools import cached_property

import numpy as np

from kmjax._data.spikes import find_spikes
from kmjax._data.stream import Stream
from kmjax._data.tracks import Tracks

_OVERVIEW_SAMPLES, _OVERVIEW_TRACKS = 2**16, 64
_AMPLE_SAMPLES = 2**18
_MOST_SAMPLES = 2**22  # that are read to pin down a fault, once there is a sign of it


class Excerpts:
    """`sample` holds stretches of the data. The `stream` holds all, unless only their sums are at hand."""

    def __init__(self, sample: tuple[np.ndarray, ...], stream: Stream | None) -> None:
        self.raw, self.stream = Tracks(sample), stream
        self.raw.samples[~self.raw.present] = np.nan
        self.is_whole = stream is not None and len(self.raw.samples) >= stream.length

    @cached_property
    def spikes(self) -> np.ndarray:
        """Rows of `raw`."""
        return find_spikes(self.raw)

    @cached_property
    def close(self) -> Tracks:
        """The stretches without their spikes, which would pass for other faults too."""
        if not len(self.spikes):
            return self.raw
        tracks = Tracks([self.raw.samples], self.raw.lengths)
        tracks.samples[self.spikes] = np.nan
        return tracks

    @cached_property
    def overview(self) -> Tracks:
        """Some whole trajectories, with so many samples skipped that they fit."""
        if self.stream is None or self.is_whole:
            return self.close
        extents = self.stream.extents
        ends = np.cumsum(extents)
        chosen = np.unique(np.searchsorted(ends, np.linspace(1, ends[-1], _OVERVIEW_TRACKS)))
        stride = int(extents[chosen].sum()) // _OVERVIEW_SAMPLES + 1
        times = [np.arange(ends[i] - extents[i], ends[i], stride) for i in chosen]
        samples = self.stream.take(np.concatenate(times), np.array([0]))[0]
        return Tracks([samples], np.array([len(each) for each in times]))

    def span(self, start: int, stop: int) -> Tracks:
        """These positions of the stream. Each trajectory keeps its number, with no rows if it is outside."""
        assert self.stream is not None
        ends = np.cumsum(self.stream.extents)
        stop = min(stop, int(ends[-1]), start + _MOST_SAMPLES)
        return Tracks([self.stream.read(start, stop)], np.diff(np.clip(np.r_[0, ends], start, stop)))

    def places(self, positions: np.ndarray) -> list[tuple[int, int]]:
        """The trajectory of each position of the stream, and the sample within it."""
        assert self.stream is not None
        starts = np.cumsum(self.stream.extents) - self.stream.extents
        own = np.searchsorted(starts, positions, side="right") - 1
        return list(zip(own.tolist(), (positions - starts[own]).tolist(), strict=True))

    @cached_property
    def ample(self) -> Tracks:
        """More than the stretches, to find the cause of a rejection that only a long series could show."""
        return self.close if self.stream is None or self.is_whole else self.span(0, _AMPLE_SAMPLES)

    @cached_property
    def longest(self) -> Tracks:
        """As much of the data as is ever read, from their start."""
        return self.raw if self.stream is None or self.is_whole else self.span(0, self.stream.length)
