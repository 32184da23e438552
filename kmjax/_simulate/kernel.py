"""The simulation on the device: pure functions that advance many paths, a tile of samples at a time.

A tile is `TILE` consecutive samples. Paths lie on the last axis and never mix. The state is float64, and so
must JAX's mode be: rounding differs between batch sizes, and near a saddle float32 differences would grow
until a path took the other well.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from kmjax._simulate.compiled import per_basis
from kmjax._simulate.drive import Drive
from kmjax._simulate.fields import Field
from kmjax._simulate.noise import NoiseFilters, Recursion
from kmjax._simulate.normals import normal_pairs, unpack
from kmjax._simulate.scheme import kick, reflect, step
from kmjax._simulate.sensor import Sensor

TILE = 256  # samples in a tile. It fixes which random number goes where, so changing it changes every series.
_UNROLLED = 8  # iterations of a loop that an accelerator runs on one trip to the host
_UNTRIED = (0, 13)  # from this JAX on, go without the private XLA hint below: slower, with the same result


class Dynamics(NamedTuple):
    """A model in centred and scaled coordinates. All of it is data, so new values compile nothing."""

    field: Field  # D1 above D2's pairs or its diagonal, times half a step
    substeps: Any  # integration steps per sample
    walls: Any  # (2, N, 1), or None
    sensor: Sensor | None
    noise: NoiseFilters  # the noise on the first variables, which are the recorded ones
    drive: Drive | None
    carried: Any  # with inertia, how far a unit velocity moves its position in a step; or None
    boundaries: Any  # (2, N, 1), or None. They reflect as walls do, but to touch them is no fault.

    def confined(self, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The state reflected at the boundaries and the walls, and which paths have hit a wall."""
        if self.boundaries is not None:
            state = reflect(state, self.boundaries[0], self.boundaries[1])[0]
        if self.walls is None:
            return state, jnp.zeros(state.shape[1:], bool)
        return reflect(state, self.walls[0], self.walls[1])


class Paths(NamedTuple):
    """The state of a batch of realisations."""

    keys: Any  # (2, 2, paths) uint32: for the process and for the noise
    state: Any  # (N, paths)
    sensor: Any  # (2, N, paths): the filter's output and the reading so far; or None
    noise: Any  # (groups, N, paths): the state of the `NoiseFilters`
    repairs: Any  # (2, paths): steps with an indefinite D2, and steps that hit a wall


def _as_one_kernel(loop: Callable[..., Any], cpu: bool) -> Callable[..., Any]:
    """Have XLA compile a whole loop to one CPU function, as it does by itself for the very smallest.

    Otherwise its runtime dispatches every operation of every step, which is ten times slower.
    The arguments go in by closure, which passes only those in use: XLA aborts on an unused one.
    """
    if not cpu or jax.__version_info__ >= _UNTRIED:
        return loop
    hint = {"xla_cpu_small_call": "true", "inlineable": "false"}
    return lambda *args: set_xla_metadata(jax.jit(lambda: loop(*args))(), **hint)


def _row(array: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _with_row(array: jax.Array, row: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _times(matrix: jax.Array, vectors: jax.Array) -> Any:
    """An N × N matrix times vectors (..., N, paths), as elementwise arithmetic that XLA can fuse."""
    columns = jnp.expand_dims(matrix, range(vectors.ndim - 2))
    return sum(columns[..., k : k + 1] * vectors[..., k : k + 1, :] for k in range(len(matrix)))


def _variates(keys: jax.Array, stream: int, block: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Pairs of variates (rows, N, paths). Keys that differ in one bit give independent streams."""
    return normal_pairs(keys ^ jnp.uint32(stream), block, shape[0] * shape[1]).reshape(shape)


def _sense(
    dynamics: Any, phase: jax.Array, sensor: Any, start: Any, end: Any, draws: Any, inputs: Any
) -> Any:
    """The instrument's state after the path has gone from `start` to `end` in step `phase` of a sample."""
    opening, first, later = dynamics.sensor
    weights = jnp.where(phase > opening, later, first)
    covariance = dynamics.field((start + end) / 2, inputs)[len(start) :]
    sources = (*sensor, start, end, *(kick(covariance, each)[0] for each in unpack(draws)))
    sensor = sum(weights[:, k, None, None] * each[None] for k, each in enumerate(sources))
    for box in (dynamics.boundaries, dynamics.walls):
        sensor = sensor if box is None else jnp.clip(sensor, box[:1], box[1:])  # as a path's average must be
    return sensor


def _steps(
    dynamics: Dynamics, random: list[jax.Array], driven: Any, done: jax.Array, carry: Any, unroll: int
) -> Any:
    """Take TILE steps. Each writes the signal at its start to the next sample's row; the last write stays."""

    def body(index: jax.Array, carry: Any) -> Any:
        start, sensor, repairs, rows = carry
        row = lax.div(done + index + dynamics.substeps - 1, dynamics.substeps)
        if rows is not None:
            rows = _with_row(rows, start if sensor is None else sensor[1], row)
        inputs = (None, None) if driven is None else _row(driven, index)
        first, second = unpack(_row(random[0], index))
        state, indefinite = step(dynamics.field, start, first, second, inputs, dynamics.carried)
        state, outside = dynamics.confined(state)
        if sensor is not None:
            phase = lax.rem(done + index, dynamics.substeps)
            sensor = _sense(dynamics, phase, sensor, start, state, _row(random[1], index), inputs[1])
        return state, sensor, repairs + jnp.stack([indefinite, outside]).astype(repairs.dtype), rows

    return lax.fori_loop(0, TILE, body, carry, unroll=unroll)


def _recur(recursion: Recursion, random: jax.Array, carry: Any, pairs: int) -> Any:
    """The final state and TILE samples of a decaying part of the noise.

    A pair of variates serves two samples. Each turn of the loop takes so many `pairs`, and an accelerator
    writes their samples at once.
    """

    def body(index: jax.Array, carry: Any) -> Any:
        noise, rows = carry
        found = []
        for pair in range(pairs):
            for draws in unpack(_row(random, pairs * index + pair)):
                noise = _times(recursion.memory, noise) + _times(recursion.innovation, draws)
                found.append(noise)
        if pairs > 1:
            return noise, lax.dynamic_update_slice_in_dim(rows, jnp.stack(found), len(found) * index, 0)
        for offset, value in enumerate(found):
            rows = _with_row(rows, value, 2 * index + offset)
        return noise, rows

    return lax.fori_loop(0, TILE // 2 // pairs, body, carry)


def _average(weights: jax.Array, random: jax.Array, past: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The latest variates, which the next tile needs, and TILE samples of a moving average."""
    draws = jnp.concatenate([past, *unpack(random)])

    def add(lag: jax.Array, total: jax.Array) -> jax.Array:
        return total + _times(weights[lag], lax.dynamic_slice_in_dim(draws, len(past) - lag, TILE))

    return draws[TILE:], lax.fori_loop(0, len(weights), add, jnp.zeros((TILE, *past.shape[1:])))


def _noise(filters: NoiseFilters, paths: Paths, number: jax.Array, cpu: bool) -> tuple[jax.Array, Any]:
    """The noise's state after tile `number`, and its samples in that tile."""
    shape, parts = paths.noise.shape[1:], []
    for stream, recursion in enumerate(filters.recursions):
        random = _variates(paths.keys[1], stream, number, (TILE // 2, *shape))
        carry = paths.noise[stream], jnp.zeros((TILE, *shape))
        state, rows = _as_one_kernel(_recur, cpu)(recursion, random, carry, 1 if cpu else _UNROLLED // 2)
        parts.append((state[None], rows))
    if filters.average is not None:
        random = _variates(paths.keys[1], len(parts), number, (TILE // 2, *shape))
        parts.append(_average(filters.average, random, paths.noise[len(parts) :]))
    return jnp.concatenate([state for state, _ in parts]), sum(rows for _, rows in parts)


def tile(
    dynamics: Dynamics, paths: Paths, number: jax.Array, cpu: bool, sampled: bool = True
) -> tuple[Paths, Any]:
    """Tile `number` of each path: its final state and, if `sampled`, its samples (TILE, recorded, paths)."""
    shape, streams = paths.state.shape, 1 if paths.sensor is None else 2
    drive = dynamics.drive
    fuses = dynamics.field.fuses(shape[0] + (len(drive.values) if drive else 0))

    def block(index: jax.Array, carry: Any) -> Any:
        position = number * dynamics.substeps + index
        random = [_variates(paths.keys[0], stream, position, (TILE, *shape)) for stream in range(streams)]
        driven = None
        if drive:  # at the start and in the middle of each step
            halves = jnp.arange(0, TILE, 0.5).reshape(TILE, 2, 1)
            driven = drive.at((TILE * position.reshape(1, 1, -1) + halves) / dynamics.substeps)
        unroll = _UNROLLED if fuses and not cpu and shape[0] <= 2 else 1  # longer steps hide the trip
        return _as_one_kernel(_steps, cpu and fuses)(dynamics, random, driven, index * TILE, carry, unroll)

    carry = paths.state, paths.sensor, paths.repairs, jnp.zeros((TILE + 1, *shape)) if sampled else None
    state, sensor, repairs, signal = lax.fori_loop(0, dynamics.substeps, block, carry)
    noise, errors = _noise(dynamics.noise, paths, number, cpu)
    samples = signal[:TILE, : errors.shape[1]] + errors if sampled else None
    return Paths(paths.keys, state, sensor, noise, repairs), samples


def finite_so_far(samples: Any, count: Any) -> Any:
    """Whether each path's first `count` samples are finite. A blow-up lasts to the end of its tile."""
    xp = samples.__array_namespace__()
    ends = xp.minimum(xp.arange(TILE, samples.shape[1] + 1, TILE), xp.maximum(count, 1)) - 1
    return xp.isfinite(samples[:, ends]).all(axis=(1, 2)) | (count <= 0)


@per_basis(partial(jax.jit, static_argnames=("capacity", "cpu")))
def advance(
    dynamics: Dynamics, paths: Paths, first: jax.Array, tiles: jax.Array, *, capacity: int, cpu: bool
) -> tuple[Paths, jax.Array]:
    """The paths after `tiles` tiles from number `first` on, and their samples.

    The samples are (paths, capacity * TILE, recorded), with zeros after the last tile.
    """

    def body(index: jax.Array, carry: tuple[Paths, jax.Array]) -> tuple[Paths, jax.Array]:
        moved, samples = tile(dynamics, carry[0], first + index, cpu)
        return moved, lax.dynamic_update_slice_in_dim(carry[1], samples.transpose(2, 0, 1), index * TILE, 1)

    _, recorded, width = paths.noise.shape
    return lax.fori_loop(0, tiles, body, (paths, jnp.zeros((width, capacity * TILE, recorded))))
