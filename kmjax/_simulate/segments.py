"""Simulation that is parallel in time, for accelerators, where each step of a loop costs a trip to the host.

A random number depends on its position in the series alone, and two paths under the same random numbers soon
merge, wherever they began. So a realisation is cut into segments that are run side by side. Each starts from
a wrong state, records its state after every tile, and runs on into the next segment, whose record it
overwrites. Once each agrees with the record that it meets, the record is that of one path from the true
start. A second pass then replays consecutive tiles side by side from the record, and gives the samples.

If paths never merge, as in a chaotic system, the first segment runs on to the end. That is slow, and as
exact. A replayed tile ends where the next begins, to rounding.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._runtime.stage import stage
from kmjax._simulate.compiled import per_basis
from kmjax._simulate.kernel import TILE, Dynamics, Paths, tile

# The difference up to which two states agree, in units of the process's spread or, if larger, of the state.
_AGREEMENT = 1e-12
# Paths take some 100 to 200 tiles to merge. Shorter segments than that save little time and waste much work,
# and a series of a few such segments is best run in one piece.
_SEGMENT_TILES = 128
_IN_ONE_PIECE = 4 * _SEGMENT_TILES
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 64, 128
_RECORDED = 512  # the most tiles of each segment that the record holds


def segments_for(platform: str, tiles: int) -> int:
    """The number of segments for a realisation of this length. It is 1 where a single loop is faster."""
    if platform == "cpu" or tiles <= _IN_ONE_PIECE:
        return 1
    return int(np.clip(2 ** (tiles // _SEGMENT_TILES).bit_length() // 2, _FEWEST_SEGMENTS, _MOST_SEGMENTS))


def recorded_tiles(segments: int) -> int:
    """How many tiles the two passes take at a time, which bounds the memory whatever the length."""
    return _RECORDED * segments


def in_segments(
    dynamics: Dynamics, paths: Paths, tiles: int, segments: int, pause: Callable[[], None]
) -> Iterator[tuple[Array, Array]]:
    """The samples (paths, segments * TILE, N) and the repairs so far (2, paths), up to `tiles` tiles.

    `pause` is called between the tiles of the first pass, and may raise to end the work.
    """
    keys, repairs, capacity = paths.keys, paths.repairs, recorded_tiles(segments)
    record = open_record(capacity, states_of(paths))
    for first in range(0, tiles, capacity):
        count = min(capacity, tiles - first)
        starts = np.arange(segments) * -(-count // segments)
        if first:
            record = open_record(capacity, jax.tree.map(lambda rows: rows[..., -1], record))
        states = recall(record, starts)
        for done in range(count):
            states, _, _ = run_segments(False, dynamics, keys, states, first + starts + done)
            record, settled = note(record, states, starts + done + 1, count)
            pause()
            if done + 1 >= starts[1] and all_settled(settled):
                break
        for done in range(0, count, segments):
            numbers = done + np.arange(segments)
            _, rows, more = run_segments(True, dynamics, keys, recall(record, numbers), first + numbers)
            samples, repairs = collect(rows, repairs, more, numbers < count)
            yield samples, repairs


def all_settled(marks: Array) -> bool:
    return bool(jax.device_get(marks).all())


def states_of(paths: Paths) -> Paths:
    """The part of the paths that is handed on from one tile to the next: all but the keys and repairs."""
    return paths._replace(keys=None, repairs=None)


@stage(static=1)
def open_record(capacity: int, states: Paths) -> Paths:
    """A record of the state at the start of each tile, on a new last axis, filled with the starting state."""
    return jax.tree.map(lambda rows: jnp.repeat(rows[..., None], capacity + 1, axis=-1), states)


@stage(static=0)
def recall(record: Paths, numbers: Any) -> Paths:
    return jax.tree.map(lambda rows: rows.take(numbers, axis=-1, mode="clip"), record)


@per_basis(stage(static=1))
def run_segments(
    sampled: bool, dynamics: Dynamics, keys: Array, states: Paths, numbers: Any
) -> tuple[Paths, Any, Array]:
    """The final states, samples and repairs (..., paths, segments) of the tiles with these numbers."""
    width, segments = states.state.shape[-2:]
    paths = jax.tree.map(lambda rows: rows.reshape(*rows.shape[:-2], -1), states)
    paths = paths._replace(keys=jnp.repeat(keys, segments, axis=-1), repairs=jnp.zeros((2, width * segments)))
    paths, rows = tile(dynamics, paths, jnp.tile(numbers, width), cpu=False, sampled=sampled)
    flat = states_of(paths), rows, paths.repairs
    return jax.tree.map(lambda rows: rows.reshape(*rows.shape[:-1], width, segments), flat)


def _flat(states: Paths) -> Array:
    return jnp.concatenate([rows.reshape(-1, *rows.shape[-2:]) for rows in jax.tree.leaves(states)])


def are_apart(states: Paths, others: Paths) -> Array:
    """Whether two sets of states differ by more than rounding, as (paths, segments)."""
    new, old = _flat(states), _flat(others)
    return ~(abs(new - old) <= _AGREEMENT * jnp.maximum(abs(old), 1)).all(axis=0)


@stage(static=0, donate=(0,))
def note(record: Paths, states: Paths, numbers: Any, count: Any) -> tuple[Paths, Array]:
    """Record the segments' states, and say for each path whether its record is settled.

    It is settled if every segment within the `count` tiles agrees with the recorded state that it meets. It
    is also settled if the first one that does not, which is on the true path, has blown up.
    """
    apart = are_apart(states, recall(record, numbers)) & (numbers < count)[None]
    first = apart & (jnp.cumsum(apart, axis=1) == 1)
    settled = ~(first & jnp.isfinite(_flat(states)).all(axis=0)).any(axis=1)
    record = jax.tree.map(
        lambda rows, more: rows.at[..., numbers].set(more, mode="drop", unique_indices=True), record, states
    )
    return record, settled


@stage(static=0)
def collect(rows: Array, repairs: Array, more: Array, wanted: Any) -> tuple[Array, Array]:
    """Lay each path's segments end to end, and count the repairs of the `wanted` ones."""
    _, dimension, width, segments = rows.shape
    samples = rows.transpose(2, 3, 0, 1).reshape(width, segments * TILE, dimension)
    return samples, repairs + jnp.where(wanted[None, None], more, 0).sum(axis=-1)
