"""Trajectories laid end to end as one stream, and read in pieces."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

STRETCHES, STRETCH = 16, 4096  # the number and the length of the stretches that stand for a long series
_CHUNK = 2**18  # samples that are read at a time, to keep the memory small
# A joined copy is kept for at least so many trajectories, with at most so many samples in all.
_MANY, _MOST_JOINED = 64, 2**22


def stays_on_device(array: Any) -> bool:
    """Whether reading the array from NumPy would cost a transfer."""
    return isinstance(array, jax.Array) and any(device.platform != "cpu" for device in array.devices())


def _used_length(piece: Any) -> int:
    """The length without the NaN padding at the end."""
    stop, step = len(piece), 1
    while stop > 0:
        start = max(0, stop - step)
        present = np.flatnonzero(~np.isnan(np.asarray(piece[start:stop], dtype=np.float64)).any(axis=1))
        if present.size:
            return start + int(present[-1]) + 1
        stop, step = start, min(256 * step, 2**16)
    return 0


class Stream:
    """Trajectories end to end, at positions 0 to `length`. `head` is an earlier part of the first one."""

    def __init__(self, trajectories: Sequence[Any], head: np.ndarray | None = None) -> None:
        pieces = [piece if stays_on_device(piece) else np.asarray(piece) for piece in trajectories]
        used = [_used_length(piece) for piece in pieces]
        self.dimension: int = pieces[0].shape[1]
        self.trajectories = sum(length > 0 for length in used)
        self.on_device = all(stays_on_device(piece) for piece in pieces)
        # The last piece keeps its padding: time goes on through it if the stream is continued.
        lengths = [*used[:-1], len(pieces[-1])]
        if head is not None:
            pieces, lengths, used = [head, *pieces], [len(head), *lengths], [_used_length(head), *used]
        self.pieces = pieces
        self._starts = np.array([0, *accumulate(lengths)], np.int64)
        self._ends = self._starts[:-1] + np.array(used, dtype=np.int64)
        if head is not None and used[1]:
            self._ends[0] = self._ends[1]
        self.length = int(self._starts[-1])
        self._last_start = 0 if len(trajectories) == 1 else int(self._starts[-2])
        self._last_end = int(self._ends.max() if len(trajectories) == 1 else self._ends[-1])

    @property
    def extents(self) -> np.ndarray:
        """The length of each trajectory, without padding."""
        return self._ends - self._starts[:-1]

    def settled(self, reach: int) -> int:
        """The position from which origins would need samples that have not come yet."""
        return max(self._last_start, self._last_end - reach)

    def read(self, start: int, stop: int, size: int | None = None, fill: Any = 0.0) -> Any:
        """Samples from `start` to `stop` in float64, filled up to `size`. `fill` may lack last columns."""
        fill = np.pad(fill, (0, self.dimension - len(fill))) if np.ndim(fill) else fill
        size = stop - start if size is None else size
        parts = [self.pieces[own][first:end] for own, first, end in self.cuts(start, stop).tolist()]
        missing = size - sum(len(part) for part in parts)
        xp = jnp if self.on_device else np
        if len(parts) == 1 and not missing:
            return xp.asarray(parts[0], dtype=np.float64)
        return xp.concatenate([*parts, xp.full((missing, self.dimension), fill)], dtype=np.float64)

    def origins(self, start: int, stop: int, size: int, reach: int) -> np.ndarray:
        """Which positions may start a pair: those whose trajectory goes on for `reach` more samples.

        Every lag then sums over the same times, so the equations also hold for short trajectories
        that have not reached a steady state.
        """
        allowed = np.zeros(size, dtype=bool)
        own, firsts, ends = self.cuts(start, stop).T
        lows, highs = (
            firsts + self._starts[own],
            np.minimum(ends + self._starts[own], self._ends[own] - reach),
        )
        for low, high in zip(lows.tolist(), np.maximum(lows, highs).tolist(), strict=True):
            allowed[low - start : high - start] = True
        return allowed

    def count_steps(self) -> int:
        """The number of pairs of successive samples that exist and belong to one trajectory."""
        total = 0
        for start in range(0, self.length, _CHUNK):
            samples = np.asarray(self.read(start, start + _CHUNK + 1, min(_CHUNK, self.length - start) + 1))
            present = ~np.isnan(samples).any(axis=1)
            total += int(
                (present[:-1] & present[1:] & self.origins(start, start + _CHUNK, len(present) - 1, 1)).sum()
            )
        return total

    @cached_property
    def _joined(self) -> np.ndarray | None:
        """Many short trajectories as one array that ends in a gap, since a loop over them would be slow."""
        if self.on_device or len(self.pieces) < _MANY or self.length > _MOST_JOINED:
            return None
        return self.read(0, self.length, self.length + 1, np.nan)

    def take(self, times: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Samples at sorted `times` plus `lags`, as (lags, times, N), with NaN past a trajectory's end."""
        if self._joined is not None:
            rows, ends = times + lags[:, None], self._starts[np.searchsorted(self._starts, times, "right")]
            return self._joined[np.where(rows < ends, rows, self.length)]
        taken = np.full((len(lags), len(times), self.dimension), np.nan)
        bounds = np.searchsorted(times, self._starts)
        for index in np.flatnonzero(np.diff(bounds)):
            piece, span = self.pieces[index], slice(bounds[index], bounds[index + 1])
            rows = (times[span] - self._starts[index])[:, None] + lags
            inside = np.minimum(rows, len(piece) - 1)
            values = np.array(piece.take(inside, axis=0) if _contiguous(piece) else piece[inside], np.float64)
            values[rows >= len(piece)] = np.nan
            taken[:, span] = values.swapaxes(0, 1)
        return taken

    def cuts(self, start: int, stop: int) -> np.ndarray:
        """The cuts that make up these positions. Each is a piece, a first row, and the row after the last."""
        first = int(np.searchsorted(self._starts, start, side="right")) - 1
        own = np.arange(first, min(int(np.searchsorted(self._starts, stop)), len(self.pieces)))
        low, high = np.maximum(self._starts[own], start), np.minimum(self._starts[own + 1], stop)
        return np.array([own, low - self._starts[own], high - self._starts[own]]).T[low < high]

    def cuts_of_stretches(self, count: int = STRETCHES, length: int = STRETCH) -> np.ndarray:
        if self.length <= count * length:
            return self.cuts(0, self.length)
        starts = np.linspace(0, self.length - length, count).astype(int).tolist()
        return np.concatenate([self.cuts(start, start + length) for start in starts])

    def stretches(self, count: int = STRETCHES, length: int = STRETCH) -> tuple[np.ndarray, ...]:
        """Copies of evenly spread stretches, cut at the joins; of everything if the stream is short."""
        cuts = self.cuts_of_stretches(count, length).tolist()
        return tuple(
            np.array(self.pieces[own][first:stop], np.float64, order="F") for own, first, stop in cuts
        )

    def locate(self, position: int) -> str:
        """A position in the user's terms."""
        index = int(np.searchsorted(self._starts, position, side="right")) - 1
        row = f"sample {position - int(self._starts[index])}"
        return row if self._last_start == 0 and index == 0 else f"{row} of trajectory {index}"


def side_by_side(series: Sequence[Any]) -> np.ndarray:
    """Series (samples, columns) as one array (series, columns, samples) that is padded with NaN."""
    stacked = np.full((len(series), series[0].shape[1], max(map(len, series))), np.nan)
    for row, own in zip(stacked, series, strict=True):
        row[:, : len(own)] = own.T
    return stacked


def _contiguous(piece: Any) -> bool:
    # NumPy's `take` is the faster way to gather, but copies the whole of any other array first.
    return isinstance(piece, np.ndarray) and piece.flags.c_contiguous and piece.flags.aligned
