"""The sums of one chunk, as matrix products. Pure JAX."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from kmjax._model.monomials import count
from kmjax._series.frame import Frame
from kmjax._sums.layout import Layout

# Keeps XLA from computing an operand again inside each of its consumers.
_keep = lax.optimization_barrier
_LANES = 8


@dataclass(frozen=True)
class Tiling:
    """A tile is one float32 product; a step takes `batch` tiles at once; a call takes one chunk."""

    tile: int
    batch: int
    chunk: int


def tiling_for(layout: Layout, platform: str) -> Tiling:
    """On a CPU a tile's operands fit the cache. A GPU needs much more work for each launch."""
    tile = max(512, layout.halo)
    if platform == "cpu":
        return Tiling(tile, 1, 2**16)
    rows = layout.lags * count(layout.dimension, layout.lag_degree) + sum(v.width for v in layout.levels)
    return Tiling(tile, max(1, min(2**18, 2**27 // rows) // tile), 2**20)


def powers(z: Array, degree: int) -> Array:
    """The monomials of z (..., N, T) in their standard order, as (..., monomials, T)."""
    n = z.shape[-2]
    blocks = [jnp.ones_like(z[..., :1, :]), z]
    for done in range(1, degree):
        last = blocks[-1]
        rows = [z[..., i : i + 1, :] * last[..., -count(n - i - 1, done) :, :] for i in range(n)]
        blocks.append(jnp.concatenate(rows, axis=-2))
    return jnp.concatenate(blocks[: degree + 1], axis=-2)


def _tile_sums(layout: Layout, z: Array, present: Array, origin: Array, lags: Array, frame: Frame) -> Array:
    """One row from z (N, T + halo), present (T + halo,) and origin (T,), the last two as 0 or 1."""
    n, length = layout.dimension, len(origin)
    degree = max(layout.origin_degree, layout.family._degree(layout.origin_degree) + layout.lift)
    monomials = _keep(powers(z, degree))
    now = monomials[:, :length]

    def later(values: Array) -> Array:
        return _keep(jax.vmap(lambda k: lax.dynamic_slice_in_dim(values, k, length, values.ndim - 1))(lags))

    partner = later(present)
    if layout.products:
        increments = powers(_keep((later(z) - z[:, :length]) * partner[:, None]), layout.lag_degree)[:, 1:]
    else:
        height = count(n, layout.lag_degree)
        increments = (later(monomials[1:height]) - now[1:height]) * partner[:, None]
    carriers = layout.family._carriers(z[:, :length], frame, layout.origin_degree)
    carriers = _keep(jnp.where(origin > 0, carriers, 0))

    def product(left: Array, right: Array) -> Array:
        # HIGHEST rules out TF32 on a GPU, whose 10 bits would ruin these sums.
        return _keep(jnp.dot(_keep(left.reshape(-1, length)), right, precision=lax.Precision.HIGHEST))

    at_origin, lagged = [], []
    for level in layout.levels:
        c, m, width = level.carriers, level.monomials, level.width
        features = (carriers[c.start : c.stop, None] * now[None, m.start : m.stop]).reshape(-1, length)
        if level.plain:
            features = jnp.concatenate([features, now[: level.plain] * origin])
        if layout.origin_height(level) == 1:
            at_origin.append(product(features, jnp.ones(length, z.dtype)))
            continue
        # A product is fastest when its columns fill whole vector registers.
        features = _keep(_keep(jnp.pad(features, ((0, -width % _LANES), (0, 0)))).T)
        at_origin.append(product(now[: layout.origin_height(level)], features)[:, :width].ravel())
        if layout.lag_height(level):
            sums = product(increments[:, : layout.lag_height(level)], features)
            lagged.append(sums[:, :width].reshape(len(lags), -1))
    counts = jnp.concatenate([origin.sum()[None], jnp.dot(partner, origin, precision=lax.Precision.HIGHEST)])
    return _keep(jnp.concatenate([counts, *at_origin, _keep(jnp.concatenate(lagged, axis=1)).ravel()]))


def accumulate(
    layout: Layout,
    tiling: Tiling,
    blocks: Array,
    samples: Array,
    allowed: Array,
    lags: Array,
    frame: Frame,
    span: tuple[Any, Any, Any],
) -> Array:
    """Add a chunk to `blocks` (rows, layout.size), in float64.

    `samples` (C + halo, N) is in the data's units, with NaN for gaps, and `allowed` (C,) marks the times
    that may start a pair. `span` is (start, length, block_length): the first `length` times are summed,
    and time t goes to row (start + t) // block_length. With Python integers there, the loop has a fixed
    length and can be differentiated in reverse.
    """
    start, length, block_length = span
    tile, dtype = tiling.tile, jnp.float64 if layout.precision == "float64" else jnp.float32
    centred = [samples[:, i] - frame.centre[i] for i in range(layout.dimension)]
    present = ~jnp.stack([jnp.isnan(column) for column in centred]).any(axis=0)
    z = sum(frame.whiten[:, i, None] * jnp.where(present, column, 0) for i, column in enumerate(centred))
    z = jnp.pad(jnp.asarray(z).astype(dtype), ((0, 0), (0, tile)))
    present = jnp.pad(present.astype(dtype), (0, tile))
    allowed = jnp.pad(allowed.astype(dtype), (0, tile))
    per_block = -(-block_length // tile)

    def tile_at(time: Any) -> Any:
        return time // block_length * per_block + time % block_length // tile

    def one_tile(index: Array) -> tuple[Array, Array]:
        row = lax.div(index, per_block)
        begin = row * block_length + (index - row * per_block) * tile - start
        end = jnp.minimum(jnp.minimum(begin + tile, (row + 1) * block_length - start), length)
        begin = jnp.maximum(begin, 0)
        window = lax.dynamic_slice_in_dim(present, begin, tile + layout.halo)
        origin = lax.dynamic_slice_in_dim(allowed, begin, tile) * window[:tile]
        origin = _keep(
            jnp.where(jnp.arange(tile, dtype=jnp.int32) < (end - begin).astype(jnp.int32), origin, 0)
        )
        values = lax.dynamic_slice_in_dim(z, begin, tile + layout.halo, axis=1)
        return row, _tile_sums(layout, values, window, origin, lags, frame).astype(jnp.float64)

    first = tile_at(start)

    def step(number: Array, blocks: Array) -> Array:
        if tiling.batch == 1:
            row, sums = one_tile(first + number)
            total = _keep(lax.dynamic_index_in_dim(blocks, row, keepdims=False) + sums)
            return lax.dynamic_update_index_in_dim(blocks, total, row, 0)
        rows, sums = jax.vmap(one_tile)(first + number * tiling.batch + jnp.arange(tiling.batch))
        return blocks.at[rows].add(sums, mode="drop", indices_are_sorted=True)

    return lax.fori_loop(0, (tile_at(start + length - 1) - first) // tiling.batch + 1, step, blocks)
