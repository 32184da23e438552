"""The pass over a whole stream, shared among cores or devices."""

import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kmjax._data.stream import Stream
from kmjax._moments.sums.kernel import Tiling, View, accumulate, overhang, tiling_for
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.transfer import send_chunk
from kmjax._runtime.host import usable_cores
from kmjax._runtime.progress import Progress
from kmjax._runtime.stage import (
    default_devices,
    default_platform,
    for_another_thread,
    stage,
    standard_numerics,
)

# On a CPU, a page of blocks is one thread's task. Its fixed shape is why a new length compiles nothing.
_PAGE = 64
_IN_FLIGHT = 4  # chunks sent ahead, so that transfers overlap the products and memory stays bounded


# Each host table's copy on the device, by the table's `id`, while the table lives.
_device_copies: dict[int, jax.Array] = {}
add_chunk: Any = stage(static=3, donate=(3,))(accumulate)


def shareable_zeros(rows: int, columns: int) -> np.ndarray:
    """Zeros that start on a 64-byte boundary, which lets JAX use them on a CPU without a copy."""
    flat = np.zeros(rows * columns + 8)
    return flat[-flat.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)


def workers() -> list[Any]:
    """The device of each thread. XLA runs the loop over tiles on one core, so each core gets a thread."""
    devices = default_devices()
    if default_platform() != "cpu":
        return devices
    return [devices[i % len(devices)] for i in range(max(min(usable_cores(), 32), len(devices)))]


def new_table(spec: SumsSpec, stream: Stream, rows: int, block_length: int, bar: Progress) -> np.ndarray:
    """The sums of a whole stream, (rows, spec.row_size). An accelerator keeps its copy, for `on_device`."""
    span, strata = (0, stream.length, block_length), spec.strata
    if default_platform() == "cpu":
        table = shareable_zeros(rows, spec.row_size)
        for stratum, part in zip(strata, np.hsplit(table, len(strata)), strict=True):
            _on_cores(stratum, stream, part, span, bar)
        return table
    with standard_numerics():
        whole = jnp.hstack([_on_accelerators(stratum, stream, rows, span, bar) for stratum in strata])
        table = np.array(jax.device_get(whole))
    table.flags.writeable, _device_copies[id(table)] = False, whole
    weakref.finalize(table, _device_copies.pop, id(table))
    return table


def on_device(table: np.ndarray) -> jax.Array:
    return _device_copies[id(table)] if id(table) in _device_copies else jax.device_put(table)


def sweep(
    spec: SumsSpec, stream: Stream, table: np.ndarray, span: tuple[int, int, int], bar: Progress
) -> None:
    """Add the sums of a stream to `table`. `span` is as in `accumulate`, for the whole stream."""
    start, length, block_length = span
    if length <= 0:
        return
    if default_platform() == "cpu":
        _on_cores(spec, stream, table, span, bar)
        return
    first, start = divmod(start, block_length)
    count = max(_PAGE, 2 ** ((start + length - 1) // block_length).bit_length())
    _add_page(table[first:], _on_accelerators(spec, stream, count, (start, length, block_length), bar))


def _add_page(rows: np.ndarray, page: jax.Array) -> None:
    with np.errstate(invalid="ignore"):  # the caller looks for the cause of sums that are not finite
        rows[: len(page)] += jax.device_get(page)[: len(rows)]


def _read(spec: SumsSpec, stream: Stream, tiling: Tiling, begin: int, size: int) -> tuple[Any, Any]:
    """A chunk's samples, and which of its times count."""
    beyond = overhang(spec.layout)
    # The filling is never summed, but far from the centre its powers would overflow.
    samples = stream.read(begin, begin + size + beyond, tiling.chunk + beyond, spec.frame.centre)
    return samples, spec.origins(stream, samples, begin, size, tiling.chunk)


def _on_accelerators(
    spec: SumsSpec, stream: Stream, rows: int, span: tuple[int, int, int], bar: Progress
) -> jax.Array:
    """The table of a stream, summed on accelerators that take the chunks in turn, each into its own table."""
    (start, length, block_length), layout = span, spec.layout
    tiling = tiling_for(layout, default_platform(), block_length)
    begins = range(0, length, tiling.chunk)
    devices = default_devices()[: max(len(begins), 1)]
    if len(devices) == 1:  # arrays that name their device would have the later stages compiled anew
        devices = [None]
    with standard_numerics():
        views = [jax.device_put(spec.view, device) for device in devices]
        tables = [jnp.zeros((rows, layout.size), device=device) for device in devices]
        for number, begin in enumerate(begins):
            (turn, own), size = divmod(number, len(devices)), min(tiling.chunk, length - begin)
            samples, allowed = _read(spec, stream, tiling, begin, size)
            chunk = send_chunk(samples, allowed, size + overhang(layout), devices[own])
            if turn % _IN_FLIGHT == _IN_FLIGHT - 1:
                jax.block_until_ready(tables[own])
            where = start + begin, size, block_length
            tables[own] = add_chunk(
                layout, tiling, bool(spec.across_gaps), tables[own], *chunk, views[own], where
            )
            bar.advance(size)
        return sum(jax.device_put(tables[1:], devices[0]), tables[0])


def _on_cores(
    spec: SumsSpec, stream: Stream, table: np.ndarray, span: tuple[int, int, int], bar: Progress
) -> None:
    (start, length, block_length), layout, threads = span, spec.layout, workers()
    tiling = tiling_for(layout, "cpu", block_length)
    firsts = range(start // block_length, -(-(start + length) // block_length), _PAGE)
    pages = iter(firsts)
    lock, stop = threading.Lock(), threading.Event()

    def fill(row: int, device: Any, view: View) -> None:
        offset = row * block_length - start  # the page's first time, as a position in the stream
        end = min(length, offset + _PAGE * block_length)
        page = jax.device_put(np.zeros((_PAGE, layout.size)), device)
        for number, begin in enumerate(range(max(offset, 0), end, tiling.chunk)):
            if stop.is_set():
                return
            size = min(tiling.chunk, end - begin)
            chunk = jax.device_put(_read(spec, stream, tiling, begin, size), device)
            if number % _IN_FLIGHT == 0:
                page.block_until_ready()
            where = begin - offset, size, block_length
            page = add_chunk(layout, tiling, bool(spec.across_gaps), page, *chunk, view, where)
            with lock:
                bar.advance(size)
        _add_page(table[row:], page)

    @for_another_thread
    def work(device: Any) -> None:
        view = jax.device_put(spec.view, device)
        while not stop.is_set():
            with lock:
                row = next(pages, None)
            if row is None:
                return
            fill(row, device, view)

    if len(firsts) == 1:
        work(threads[0])
        return
    with ThreadPoolExecutor(len(threads)) as pool:
        try:
            for task in [pool.submit(work, device) for device in threads]:
                task.result()
        finally:
            stop.set()
