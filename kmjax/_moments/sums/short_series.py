"""The tables of a batch of short series, in one call."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._data.stream import Stream
from kmjax._model.coordinates import Frame
from kmjax._moments.sums.kernel import Tiling, View, accumulate, overhang, snug_tile, tiling_for
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.spec import SumsSpec
from kmjax._runtime.stage import default_platform, stage

_CPU_SAMPLES = 2**10  # the samples that a CPU takes at once in short tiles; more overflow its cache


def batch_of_tables(
    spec: SumsSpec,
    streams: Sequence[Stream],
    crosses: Sequence[bool],
    frames: Frame,
    rows: int,
    block_length: int,
) -> tuple[Array, np.ndarray]:
    """The tables (series, rows, layout.size), and how many times start a pair in each of their blocks.

    Each series is summed in its own frame, and its pairs reach across its gaps only if it `crosses` them.
    """
    platform, layout = default_platform(), spec.layout
    usual = tiling_for(layout, platform, block_length)
    tile = snug_tile(layout, platform, block_length)
    chunk = max(tile, 2 ** (max(each.length for each in streams) - 1).bit_length())
    at_once = _CPU_SAMPLES if platform == "cpu" else usual.tile * usual.batch // len(streams)
    tiling = Tiling(tile, int(np.clip(at_once // tile, 1, rows)), chunk)
    samples = np.full((len(streams), chunk + overhang(layout), streams[0].dimension), np.nan)
    allowed = np.zeros((len(streams), max(chunk, rows * block_length)), bool)
    for padded, marks, stream, across in zip(samples, allowed, streams, crosses, strict=True):
        length = stream.length
        padded[:length] = stream.pieces[0]
        marks[:length] = spec._replace(across_gaps=across).origins(stream, padded, 0, length, length)
        if across:
            marks[:length] &= ~np.isnan(padded[:length]).any(axis=1)
    origins = np.count_nonzero(allowed[:, : rows * block_length].reshape(len(streams), rows, -1), axis=2)
    span = 0, max(each.length for each in streams) - spec.reach, block_length
    arrays = samples, allowed[:, :chunk], frames
    return _tables(platform, layout, tiling, bool(spec.across_gaps), rows, arrays, spec.view, span), origins


@stage(static=5)
def _tables(
    platform: str,
    layout: Layout,
    tiling: Tiling,
    across_gaps: bool,
    rows: int,
    members: Any,
    view: View,
    span: Any,
) -> Array:
    def one(member: tuple[Array, Array, Frame]) -> Array:
        (series, allowed, frame), empty = member, jnp.zeros((rows, layout.size))
        return accumulate(
            layout, tiling, across_gaps, empty, series, allowed, view._replace(frame=frame), span
        )

    return lax.map(one, members) if platform == "cpu" else jax.vmap(one)(members)
