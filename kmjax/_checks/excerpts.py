"""The samples that the checks look at. Their number is bounded, so a long series costs no more to check."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kmjax._data.spikes import find_spikes, on_circle
from kmjax._data.stream import Stream
from kmjax._data.tracks import Tracks
from kmjax._model.recording import NO_COLUMNS, Recording

_OVERVIEW_SAMPLES, _OVERVIEW_TRACKS = 2**14, 64
_AMPLE_SAMPLES = 2**18
_MOST_SAMPLES = 2**22  # the most samples that are read to pin down a fault, once there is a sign of it
_MOST_EMPTY = 8  # the most places that an even grid may have for each uneven sample


class Excerpt(Tracks):
    """Pieces of a recording. Each of the `cuts` is a trajectory, a first row, and the row after the last.

    One row in `stride` is taken. Times are in units of dt.
    """

    def __init__(
        self, whole: "Excerpts", cuts: np.ndarray, stride: int = 1, pieces: Sequence[Any] | None = None
    ) -> None:
        self._whole, self.cuts, self.stride = whole, cuts, stride
        super().__init__(self._of(whole.recording.trajectories) if pieces is None else pieces)
        if not (present := self.present).all():
            self.samples[~present] = np.nan
        if whole.recording.times or stride > 1:
            self.waits = self.differences(self.times)

    @property
    def _pieces(self) -> list[tuple[int, slice]]:
        return [(own, slice(first, stop, self.stride)) for own, first, stop in self.cuts.tolist()]

    def _of(self, trajectories: Sequence[Any]) -> list[Any]:
        return [trajectories[own][rows] for own, rows in self._pieces]

    def without(self, rows: np.ndarray) -> "Excerpt":
        other = Excerpt(self._whole, self.cuts, self.stride, self.split(self.samples))
        other.samples[rows] = np.nan
        return other

    @cached_property
    def steps(self) -> np.ndarray:
        """The change from each row to the next. An angle takes the short way round its circle."""
        return self.on_circles(self.differences(self.samples))

    def on_circles(self, changes: np.ndarray) -> np.ndarray:
        for column, period in enumerate(self._whole.recording.periods or ()):
            changes[:, column] = on_circle(changes[:, column], period)
        return changes

    @cached_property
    def trajectories(self) -> np.ndarray:
        """The trajectory of the recording that each row is from."""
        return self.cuts[self.labels, 0]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The number of each row within its trajectory of the recording."""
        return self.cuts[self.labels, 1] + self.stride * self.places

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each row, on the clock that the trajectories share."""
        return self._whole.recording._shared_times(self._pieces)

    @cached_property
    def on_grid(self) -> Tracks:
        """The samples at even times. Each uneven one moves to the nearest place, and gaps fill the rest."""
        if not self._whole.recording.times:
            return self
        places = np.rint((self.times - self.times[self.starts[self.labels]]) / self.stride).astype(int)
        lengths = np.minimum(places[self.starts + self.lengths - 1] + 1, _MOST_EMPTY * self.lengths)
        grid = Tracks([np.full((lengths.sum(), self.samples.shape[1]), np.nan)], lengths)
        rows = np.flatnonzero(places < lengths[self.labels])
        grid.samples[grid.starts[self.labels[rows]] + places[rows]] = self.samples[rows]
        return grid

    @cached_property
    def inputs(self) -> np.ndarray:
        driving = self._whole.inputs.trajectories
        return Tracks(self._of(driving)).samples if driving else self.samples[:, :0]


class Excerpts:
    """The excerpts of one recording, from a few close stretches to a thinned view of the whole.

    The `stream` holds the recording. Without one, the recording is only some stretches of the data.
    `stretches` are the stream's own, if they have been read already.
    """

    def __init__(
        self,
        recording: Recording,
        stream: Stream | None,
        inputs: Recording = NO_COLUMNS,
        stretches: Sequence[np.ndarray] | None = None,
    ) -> None:
        self.recording, self.stream, self.inputs = recording, stream, inputs
        whole = [(own, 0, len(each)) for own, each in enumerate(recording.trajectories * (stream is None))]
        self.raw = Excerpt(self, stream.cuts_of_stretches() if stream else np.array(whole), 1, stretches)
        self.is_whole = stream is not None and len(self.raw.samples) >= stream.length

    @cached_property
    def spikes(self) -> np.ndarray:
        """The rows of `raw` that hold a spike."""
        return find_spikes(self.raw, self.recording.periods)

    @cached_property
    def close(self) -> Excerpt:
        """The stretches without their spikes, which would pass for other faults too."""
        return self.raw.without(self.spikes) if len(self.spikes) else self.raw

    @cached_property
    def overview(self) -> Excerpt:
        """Some whole trajectories, thinned to a bounded number of samples."""
        if self.stream is None or self.is_whole:
            return self.close
        extents = self.stream.extents
        ends = np.cumsum(extents)
        chosen = np.unique(np.searchsorted(ends, np.linspace(1, ends[-1], _OVERVIEW_TRACKS)))
        stride = int(extents[chosen].sum()) // _OVERVIEW_SAMPLES + 1
        return Excerpt(self, np.c_[chosen, 0 * chosen, extents[chosen]], stride)

    @property
    def near_and_far(self) -> list[Excerpt]:
        """The stretches and the overview, which between them show every time scale."""
        return [self.close] if self.overview is self.close else [self.close, self.overview]

    def span(self, start: int, stop: int) -> Excerpt:
        """The excerpt from `start` to `stop` in the stream, cut to the most samples that are ever read."""
        assert self.stream is not None
        start = min(start, self.stream.length - 1)
        return Excerpt(self, self.stream.cuts(start, min(stop, start + _MOST_SAMPLES)))

    @cached_property
    def ample(self) -> Excerpt:
        """A larger excerpt without spikes, to find the cause of a rejection that only a long series shows."""
        if self.stream is None or self.is_whole:
            return self.close
        tracks = self.span(0, _AMPLE_SAMPLES)
        return tracks.without(find_spikes(tracks, self.recording.periods))

    @cached_property
    def longest(self) -> Excerpt:
        """As much of the data as is ever read, from their start."""
        return self.raw if self.stream is None or self.is_whole else self.span(0, self.stream.length)
