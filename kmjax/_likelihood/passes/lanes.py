"""The ticks of a schedule, cut into stretches that the filter runs side by side.

A filter forgets how it was started. So each lane starts some ticks before the stretch that it owns, and has
by then the state that one long run would have. The lanes go to the device in chunks of one shape, so the
length of a series compiles nothing.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from math import ceil
from typing import Any

import jax
import numpy as np

from kmjax._likelihood.filter.form import COUNTED, FIRST, MISSING, Ticks
from kmjax._runtime.lockstep import group_size
from kmjax._runtime.stage import default_platform

CHUNK = 32  # ticks in a chunk
# The most numbers that the carried derivatives of all lanes may have, on a CPU and on an accelerator.
_IN_CACHE, _ON_ACCELERATOR = 2**15, 2**22
_MOST_HELD = 2**22  # the most ticks that stay on the device between passes


def width_for(numbers: int) -> int:
    """How many lanes suit the device, if each carries so many numbers."""
    room, most = (_IN_CACHE, 128) if default_platform() == "cpu" else (_ON_ACCELERATOR, 4096)
    fitting = 2 ** int(np.log2(max(room // numbers, 1)))
    return int(np.clip(fitting // group_size(), 16, max(most // group_size(), 128)))


def _taken(places: np.ndarray, array: np.ndarray) -> np.ndarray:
    return array.take(places, axis=0).transpose(0, *range(2, array.ndim + 1), 1)


class Lanes:
    """The ticks, repeated `copies` times and cut into `width` lanes. Iterating gives the chunks.

    With less than one copy, the lanes take stretches that are spread over the whole series.
    """

    def __init__(self, ticks: Ticks, width: int, run_up: int, copies: float = 1, run_out: int = 0) -> None:
        self.ticks, self.width, self.count = ticks, width, len(ticks.resets)
        self.total = self.count * ceil(copies)
        self.own = ceil(self.count * copies / width)
        self.starts = np.arange(width) * (self.own if copies >= 1 else self.count // width)
        self.length = CHUNK * ceil((min(run_up, self.starts[-1], self.count) + self.own + run_out) / CHUNK)
        self.run_up = self.length - self.own - run_out
        self.copies = min(self.own * width, self.total) / self.count

    def _places(self, first: int) -> np.ndarray:
        return self.starts + (np.arange(first, first + CHUNK) - self.run_up)[:, None]

    def laid_out(self, arrays: Any) -> Iterator[Any]:
        """Arrays with a first axis over the ticks, as chunks with a last axis over the lanes."""
        for first in range(0, self.length, CHUNK):
            places = self._places(first) % self.count
            yield jax.tree.map(partial(_taken, places), arrays)

    def _chunks(self) -> Iterator[Ticks]:
        for first, chunk in zip(range(0, self.length, CHUNK), self.laid_out(self.ticks), strict=True):
            places, rows = self._places(first), np.arange(first, first + CHUNK)[:, None]
            exists = (places >= 0) & (places < self.total)
            status = np.where((rows == 0)[:, None] & (chunk.status == COUNTED), FIRST, chunk.status)
            yield jax.device_put(
                chunk._replace(
                    resets=chunk.resets | ~exists | (rows == 0),
                    status=np.where(exists[:, None], status, MISSING).astype(np.int8),
                    owned=exists & (rows >= self.run_up) & (rows < self.run_up + self.own),
                )
            )

    @cached_property
    def _held(self) -> list[Ticks]:
        return list(self._chunks())

    def __iter__(self) -> Iterator[Ticks]:
        return iter(self._held) if self.length * self.width <= _MOST_HELD else self._chunks()

    def joined(self, chunks: Iterable[Any]) -> Any:
        """Chunks of results as arrays (lanes, ticks of a lane, ...)."""
        return jax.tree.map(lambda *parts: np.moveaxis(np.concatenate(parts), -1, 0), *chunks)

    def in_order(self, array: np.ndarray) -> np.ndarray:
        """The entries that the lanes own in an array from `joined`, along one axis over the ticks."""
        return array[:, self.run_up : self.run_up + self.own].reshape(-1, *array.shape[2:])[: self.total]

    def overlaps(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An array at the last tick of each lane's run-up, and in the lane that owns that tick."""
        later = np.flatnonzero((self.starts > self.run_up) & (self.starts < self.total))
        return array[later, self.run_up - 1], array[later - 1, self.run_up + self.own - 1]

    @property
    def first_ticks(self) -> np.ndarray:
        """For each lane and each chunk, the first tick in it that the lane may own."""
        return self.starts[:, None] + np.maximum(np.arange(0, self.length, CHUNK) - self.run_up, 0)

    @property
    def sizes(self) -> np.ndarray:
        """For each lane and each chunk, the number of ticks that the lane owns."""
        ends = np.minimum(self.starts + self.own, self.total)[:, None]
        return np.diff(np.minimum(self.first_ticks, ends), append=ends).clip(min=0)
