"""The two stages that alternate on the devices: simulate a chunk of every member, and add it to the sums.

Members are sharded over a mesh of devices, and never mix, so the devices exchange nothing.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from kmjax._moments.sums.kernel import Tiling, View, accumulate, overhang, snug_tile, tiling_for
from kmjax._moments.sums.layout import Layout
from kmjax._runtime.stage import stage
from kmjax._simulate.compiled import per_basis
from kmjax._simulate.kernel import TILE, Dynamics, Paths, advance, finite_so_far

# The samples in a chunk. A simulation in segments takes a tile for each segment, which is no fewer.
CHUNK = 64 * TILE
AXIS = "members"
BY_MEMBER, SHARED = PartitionSpec(AXIS), PartitionSpec()


class Window(NamedTuple):
    """The members' paths, and their latest samples."""

    paths: Any
    samples: Any  # (members, overlap + chunk, N) in the data's units: the previous chunk's end, then this one
    finite: Any  # (members,) whether all samples so far are finite


_ROWS, _BLOCKS = PartitionSpec(None, AXIS), PartitionSpec(None, None, AXIS)
WINDOW = Window(Paths(_BLOCKS, _ROWS, _BLOCKS, _BLOCKS, _ROWS), BY_MEMBER, BY_MEMBER)


@per_basis(stage(static=2, donate=(2,)))
def draw(
    mesh: Mesh, platform: str, window: Window, dynamics: Dynamics, units: Any, first: Any, left: Any
) -> Window:
    """Simulate the chunk that starts at tile `first`, and move the window on by it."""

    def local(window: Window, dynamics: Dynamics, units: Any, first: Any, left: Any) -> Window:
        tiles = jnp.clip(-(-left // TILE), 0, CHUNK // TILE)
        paths, fresh = advance(
            dynamics, window.paths, first, tiles, capacity=CHUNK // TILE, cpu=platform == "cpu"
        )
        return Window(paths, *slide(window.samples, window.finite, fresh, units, left))

    sharded = jax.shard_map(
        local, mesh=mesh, in_specs=(WINDOW, *[SHARED] * 4), out_specs=WINDOW, check_vma=False
    )
    return sharded(window, dynamics, units, first, left)


@stage(static=0, donate=(0,))
def slide(samples: Array, finite: Array, fresh: Array, units: Any, left: Any) -> tuple[Array, Array]:
    """A window's `samples` and `finite` after a `fresh` chunk, of which `left` samples count."""
    chunk, (scale, centre) = fresh.shape[1], (each[None, None] for each in units)
    scaled = jnp.where(jnp.arange(chunk)[None, :, None] < left, fresh * scale + centre, jnp.nan)
    return jnp.concatenate([samples[:, chunk:], scaled], axis=1), finite & finite_so_far(fresh, left)


def filtered(samples: Any, taps: Any) -> Any:
    """Samples (..., T, recorded) through `Observation.taps`, in NumPy or in JAX."""
    if taps is None:
        return samples
    length = samples.shape[-2] - len(taps) + 1
    pairs = np.ndindex(taps.shape[:2])
    return sum(samples[..., lag : lag + length, column, None] * taps[lag, column] for lag, column in pairs)


@stage(static=1)
def cut(length: int, samples: Array, start: Any) -> Array:
    """A stretch of every member's window."""
    return lax.dynamic_slice_in_dim(samples, start, length, 1)


def member_tiling(layout: Layout, platform: str, block_length: int, width: int, chunk: int) -> Tiling:
    """The tiling for one of a device's `width` members, which share out the tiles that it takes at once."""
    usual, tile = tiling_for(layout, platform, block_length), snug_tile(layout, platform, block_length)
    at_once = 0 if platform == "cpu" else min(usual.batch * usual.tile // width, chunk)
    return Tiling(tile, max(1, at_once // tile), chunk)


@stage(static=4, donate=(4,))
def add(
    mesh: Mesh,
    platform: str,
    layout: Layout,
    tiling: Tiling,
    tables: Array,
    samples: Array,
    view: View,
    observation: tuple[Any, Any],
    span: tuple[Any, Any, Any, Any],
) -> Array:
    """Add a window to the members' tables (members, rows, layout.size).

    `span` is (time, stop, block_length, members): the window starts at `time`, which is negative in the
    burn-in, and times from `stop` on start no pair. Members past that count only fill the batch up.
    `observation` holds the taps that make the measured columns, and the further columns from `time` or 0
    on. Either may be None.
    """

    def local(tables: Array, samples: Array, view: View, observation: Any, span: Any) -> Array:
        (time, stop, block_length, members), (taps, further) = span, observation
        width, rows, size = tables.shape
        chunk = tiling.chunk
        start = jnp.maximum(time, 0)
        length = jnp.minimum(time + chunk, stop) - start

        def one(table: Array, series: Array, row: Any) -> Array:
            series = series[: chunk + overhang(layout) + (0 if taps is None else len(taps) - 1)]
            if platform == "cpu":
                series = lax.cond(time < 0, lambda: jnp.roll(series, time, axis=0), lambda: series)
            else:  # a branch would make the host wait for the device
                series = jnp.roll(series, jnp.minimum(time, 0), axis=0)
            series = filtered(series, taps)
            series = series if further is None else jnp.concatenate([series, further], axis=1)
            where = (start + row * block_length, length, block_length)
            return accumulate(layout, tiling, False, table, series, jnp.ones(chunk, bool), view, where)

        if platform != "cpu":
            return jax.vmap(partial(one, row=0))(tables, samples)
        # One member at a time keeps a tile in the cache. The tables lie end to end, so that none is copied.
        count = jnp.clip(members - lax.axis_index(AXIS).astype(jnp.int64) * width, 0, width)
        flat = lax.fori_loop(
            0, count, lambda i, flat: one(flat, samples[i], i * rows), tables.reshape(-1, size)
        )
        return flat.reshape(tables.shape)

    sharded = jax.shard_map(
        local,
        mesh=mesh,
        in_specs=(BY_MEMBER, BY_MEMBER, SHARED, SHARED, SHARED),
        out_specs=BY_MEMBER,
        check_vma=False,
    )
    return sharded(tables, samples, view, observation, span)
