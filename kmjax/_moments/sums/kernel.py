"""The sums of one chunk, tile by tile. Pure JAX."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kmjax._model.coordinates import Frame
from kmjax._model.smoothing import DOUBLINGS, LONGEST_LEAD, Smoothing
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.tile import Tile, keep, tile_sums


class View(NamedTuple):
    """The choices of a pass that are arguments of its compiled code, so that a change compiles nothing."""

    lags: Any
    smoothing: Smoothing
    frame: Frame
    pooling: Any = None  # for uneven samples, the table of the pairs' weights; see `pooling.py`


@dataclass(frozen=True)
class Tiling:
    """How a pass is cut up: a tile is one matrix product, a step takes `batch` tiles, a call one chunk."""

    tile: int
    batch: int
    chunk: int


def overhang(layout: Layout) -> int:
    """How many samples beyond its own times a chunk must bring."""
    return layout.lag_capacity + (0 if layout.products else LONGEST_LEAD + 1)


def tiling_for(layout: Layout, platform: str, block_length: int) -> Tiling:
    """The tiling that suits a layout, a platform and a length of blocks.

    Long tiles spread the cost of each operation, but a tile cannot span blocks, and should fit the cache.
    All short blocks share one tiling, and so one compilation. A GPU needs much more work for each launch.
    """
    rows, longest = layout.tile_rows, 1280 if platform == "cpu" else 2560
    parts = -(-block_length // max(512, min(longest, 2**22 // rows)))
    tile = max(layout.lag_capacity, 512 if block_length < 2048 else -(-block_length // (256 * parts)) * 256)
    if platform == "cpu":
        return Tiling(tile, 1, max(2**16, min(64 * tile, 2**18)))
    return Tiling(tile, max(1, min(2**18, 2**27 // rows) // tile), 2**20)


def snug_tile(layout: Layout, platform: str, block_length: int) -> int:
    """A length of tile that short blocks nearly fill. For many series, it is worth its own compilation."""
    return min(tiling_for(layout, platform, block_length).tile, max(64, 2 ** (block_length - 1).bit_length()))


def _smoothed(z: Array, smoothing: Smoothing) -> Array:
    """The smoothed past of z (N, T), each value at its earliest sample. It is `LONGEST_LEAD` shorter."""
    for doubling in range(DOUBLINGS):
        length = z.shape[1] - 2**doubling
        later = lax.dynamic_slice_in_dim(z, smoothing.shifts[doubling], length, 1)
        z = keep(later + smoothing.shares[doubling].astype(z.dtype) * (z[:, :length] - later))
    return z


def accumulate(
    layout: Layout,
    tiling: Tiling,
    across_gaps: bool,
    blocks: Array,
    samples: Array,
    allowed: Array,
    view: View,
    span: tuple[Any, Any, Any],
) -> Array:
    """Add a chunk to `blocks` (rows, layout.size), in float64.

    `samples` (C + overhang, N) is in the data's units, with NaN for gaps, and C is a tile at least.
    Any further columns go to the tiles as they are. A time
    is that of the first sample that its weights see. `allowed` (C,) marks the times that may count: no gap
    may follow them within the smoothing, or without `across_gaps` up to their last partner.

    `span` is (start, length, block_length): the first `length` times are summed, and time t goes to row
    (start + t) // block_length. With Python integers there, the loop has a fixed length and can be
    differentiated in reverse.
    """
    (start, length, block_length), (lags, smoothing, frame, pooling) = span, view
    tile, dtype = tiling.tile, layout.dtype
    centred = [samples[:, i] - frame.centre[i] for i in range(layout.dimension)]
    present = ~jnp.stack([jnp.isnan(column) for column in samples.T]).any(axis=0)
    extra = keep(jnp.where(present[None], samples[:, layout.dimension :].T, 0).astype(dtype))
    z = sum(frame.whiten[:, i, None] * jnp.where(present, column, 0) for i, column in enumerate(centred))
    z, counts = keep((jnp.asarray(z).astype(dtype), (allowed & present[: len(allowed)]).astype(dtype)))
    past, lead = (z, 0) if layout.products else (_smoothed(z, smoothing), smoothing.shifts.sum())
    if layout.inputs:  # they have no noise to average away, and their past may say nothing of their future
        own = (frame.whiten[:, -layout.inputs :] @ frame.colour[-layout.inputs :]).astype(dtype)
        change = lax.dynamic_slice_in_dim(z, lead, past.shape[1], 1) - past
        past = keep(past + (own[..., None] * change[None]).sum(axis=1))
    present = keep(present.astype(dtype))
    per_block = -(-block_length // tile)

    def tile_at(time: Any) -> Any:
        return time // block_length * per_block + time % block_length // tile

    def one_tile(index: Array) -> tuple[Array, Array]:
        row = lax.div(index, per_block)
        low = row * block_length + (index - row * per_block) * tile - start
        high = jnp.minimum(jnp.minimum(low + tile, (row + 1) * block_length - start), length)
        begin, times = jnp.clip(low, 0, len(allowed) - tile), jnp.arange(tile, dtype=jnp.int32)
        inside = (times >= (low - begin).astype(jnp.int32)) & (times < (high - begin).astype(jnp.int32))
        cut = Tile(
            lax.dynamic_slice_in_dim(z, begin + lead, tile + layout.lag_capacity, 1),
            lax.dynamic_slice_in_dim(past, begin, tile, 1),
            jnp.where(inside, lax.dynamic_slice_in_dim(counts, begin, tile), 0),
            lax.dynamic_slice_in_dim(present, begin + lead, tile + layout.lag_capacity)
            if across_gaps
            else None,
            lax.dynamic_slice_in_dim(extra, begin + lead, tile + layout.lag_capacity, 1),
        )
        return row, tile_sums(layout, keep(cut), lags, frame, pooling).astype(jnp.float64)

    first = tile_at(start)

    def step(number: Array, blocks: Array) -> Array:
        if tiling.batch == 1:
            row, sums = one_tile(first + number)
            total = keep(lax.dynamic_index_in_dim(blocks, row, keepdims=False) + sums)
            return lax.dynamic_update_index_in_dim(blocks, total, row, 0)
        rows, sums = jax.vmap(one_tile)(first + number * tiling.batch + jnp.arange(tiling.batch))
        return blocks.at[rows].add(sums, mode="drop", indices_are_sorted=True)

    return lax.fori_loop(0, (tile_at(start + length - 1) - first) // tiling.batch + 1, step, blocks)
