"""The pass over a whole stream, shared among cores or devices."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from kmjax._progress import Progress
from kmjax._series.frame import Frame
from kmjax._series.gaps import clear_of_gaps
from kmjax._series.stream import Stream
from kmjax._stage import stage, standard_numerics
from kmjax._sums.kernel import accumulate, tiling_for
from kmjax._sums.layout import Layout

# A page of blocks is one worker's task. It stays on its device until it is full, and its fixed shape
# is why a new length compiles nothing.
_PAGE = 64
_IN_FLIGHT = 4  # chunks sent ahead, so that transfers overlap the products and memory stays bounded

add_chunk: Any = stage(static=2, donate=(2,))(accumulate)


class Recipe(NamedTuple):
    """What one table of sums is taken with."""

    layout: Layout
    lags: np.ndarray
    frame: Frame
    bridge: bool  # whether pairs may reach across gaps


def _workers() -> list[Any]:
    """One entry a thread. XLA runs the loop over tiles on one core, so each core gets its own."""
    chosen = jax.default_device.value
    devices = jax.local_devices(backend=chosen if isinstance(chosen, str) else None)
    if chosen is not None and not isinstance(chosen, str):
        devices = [chosen]
    if devices[0].platform != "cpu":
        return list(devices)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return [devices[i % len(devices)] for i in range(max(min(cores, 32), len(devices)))]


def sweep(
    recipe: Recipe, stream: Stream, table: np.ndarray, span: tuple[int, int, int], reach: int, bar: Progress
) -> None:
    """Add the sums of a stream to `table`. `span` is as in `accumulate`, for the whole stream."""
    start, length, block_length = span
    layout, workers = recipe.layout, _workers()
    tiling = tiling_for(layout, workers[0].platform)
    pages = iter(range(start // block_length, -(-(start + length) // block_length), _PAGE))
    lock, stop = threading.Lock(), threading.Event()

    def fill(row: int, device: Any, constants: Any) -> None:
        offset = row * block_length - start  # the page's first time, as a position in the stream
        end = min(length, offset + _PAGE * block_length)
        page = jax.device_put(np.zeros((_PAGE, layout.size)), device)
        for number, begin in enumerate(range(max(offset, 0), end, tiling.chunk)):
            if stop.is_set():
                return
            size = min(tiling.chunk, end - begin)
            # The filling is never summed, but far from the centre its powers would overflow.
            stop_at, room = begin + size + layout.halo, tiling.chunk + layout.halo
            samples = stream.read(begin, stop_at, room, recipe.frame.centre)
            allowed = stream.origins(begin, begin + size, tiling.chunk, reach)
            if not recipe.bridge:
                allowed = clear_of_gaps(samples, allowed, reach)
            chunk = jax.device_put((samples, allowed), device)
            if number % _IN_FLIGHT == 0:
                page.block_until_ready()
            page = add_chunk(layout, tiling, page, *chunk, *constants, (begin - offset, size, block_length))
            with lock:
                bar.advance(size)
        rows = table[row : row + _PAGE]
        with np.errstate(invalid="ignore"):  # the caller looks for the cause of sums that are not finite
            rows += np.asarray(page)[: len(rows)]

    def work(device: Any) -> None:
        with standard_numerics():  # threads do not inherit it
            constants = jax.device_put((recipe.lags.astype(np.int32), recipe.frame), device)
            while not stop.is_set():
                with lock:
                    row = next(pages, None)
                if row is None:
                    return
                fill(row, device, constants)

    if length <= 0:
        return
    with ThreadPoolExecutor(len(workers)) as pool:
        try:
            for task in [pool.submit(work, device) for device in workers]:
                task.result()
        finally:
            stop.set()
