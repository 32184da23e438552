"""The simulation on the device: pure functions that advance many paths, a tile of samples at a time.

Paths lie on the last axis and never mix. The state is float64, and so must JAX's mode be: rounding differs
between batch sizes, and near a saddle float32 differences would grow until a path took the other well.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from kmjax._simulate.normals import normal_pairs, unpack
from kmjax._simulate.scheme import reflect, step

TILE = 256  # it fixes which random number goes where, so changing it changes every series
_UNTRIED = (0, 13)  # from this JAX on, go without the private XLA hint below: slower, with the same result


class Dynamics(NamedTuple):
    """A model in centred and scaled coordinates. All of it is data, so new values compile nothing."""

    table: Any  # (rows, terms): D1 above D2's pairs or its diagonal, times half a step
    substeps: Any  # steps to a sample
    walls: Any  # (2, N, 1), or None
    memory: Any  # (N, N): the noise's M
    innovation: Any  # (N, N): a square root of V − M V Mᵀ


class Paths(NamedTuple):
    """The state of a batch of realisations."""

    keys: Any  # (2, 2, paths) uint32: for the process and for the noise
    state: Any  # (N, paths)
    noise: Any  # (N, paths)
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


def _steps(dynamics: Dynamics, random: jax.Array, done: jax.Array, carry: Any) -> Any:
    """TILE steps. Each writes its start to the next sample's row; the last write is the sample."""

    def body(index: jax.Array, carry: Any) -> Any:
        state, repairs, rows = carry
        row = lax.div(done + index + dynamics.substeps - 1, dynamics.substeps)
        rows = lax.dynamic_update_index_in_dim(rows, state, row, 0, allow_negative_indices=False)
        draws = lax.dynamic_index_in_dim(random, index, keepdims=False, allow_negative_indices=False)
        state, indefinite = step(dynamics.table, state, *unpack(draws))
        outside = jnp.zeros_like(indefinite)
        if dynamics.walls is not None:
            state, outside = reflect(state, dynamics.walls[0], dynamics.walls[1])
        return state, repairs + jnp.stack([indefinite, outside]).astype(repairs.dtype), rows

    return lax.fori_loop(0, TILE, body, carry)


def _add_noise(dynamics: Dynamics, random: jax.Array, carry: Any) -> Any:
    """Y' = M Y + innovation, which is exact. A pair of variates serves two samples."""

    def body(index: jax.Array, carry: Any) -> Any:
        noise, rows = carry
        both = []
        for draws in unpack(
            lax.dynamic_index_in_dim(random, index, keepdims=False, allow_negative_indices=False)
        ):
            noise = sum(
                dynamics.memory[:, k : k + 1] * noise[k] + dynamics.innovation[:, k : k + 1] * draws[k]
                for k in range(len(draws))
            )
            both.append(noise)
        for offset, value in enumerate(both):
            rows = lax.dynamic_update_index_in_dim(
                rows, value, 2 * index + offset, 0, allow_negative_indices=False
            )
        return noise, rows

    return lax.fori_loop(0, TILE // 2, body, carry)


def tile(dynamics: Dynamics, paths: Paths, number: jax.Array, cpu: bool) -> tuple[Paths, jax.Array]:
    """Tile `number` of each path: the state after it, and its noisy samples (TILE, N, paths)."""
    shape = paths.state.shape

    def block(index: jax.Array, carry: Any) -> Any:
        random = normal_pairs(paths.keys[0], number * dynamics.substeps + index, TILE * shape[0])
        return _as_one_kernel(_steps, cpu)(dynamics, random.reshape(TILE, *shape), index * TILE, carry)

    rows = jnp.zeros((TILE + 1, *shape))
    state, repairs, signal = lax.fori_loop(0, dynamics.substeps, block, (paths.state, paths.repairs, rows))
    random = normal_pairs(paths.keys[1], number, TILE // 2 * shape[0]).reshape(TILE // 2, *shape)
    noise, errors = _as_one_kernel(_add_noise, cpu)(dynamics, random, (paths.noise, rows[:TILE]))
    return Paths(paths.keys, state, noise, repairs), signal[:TILE] + errors


@partial(jax.jit, static_argnames=("capacity", "cpu"))
def advance(
    dynamics: Dynamics, paths: Paths, first: jax.Array, tiles: jax.Array, *, capacity: int, cpu: bool
) -> tuple[Paths, jax.Array]:
    """`tiles` tiles from number `first` on, as (paths, capacity * TILE, N). The rest is zero."""

    def body(index: jax.Array, carry: tuple[Paths, jax.Array]) -> tuple[Paths, jax.Array]:
        moved, samples = tile(dynamics, carry[0], first + index, cpu)
        return moved, lax.dynamic_update_slice_in_dim(carry[1], samples.transpose(2, 0, 1), index * TILE, 1)

    dimension, width = paths.state.shape
    return lax.fori_loop(0, tiles, body, (paths, jnp.zeros((width, capacity * TILE, dimension))))
