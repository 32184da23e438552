"""Runs kmjax's host code as with a GPU, and notes every stage and transfer that it asks for."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from benchmarks.gpu_model import cards
from benchmarks.gpu_model.cards import Card, device_of
from benchmarks.gpu_model.hlo import WAIT, Cost, Program
from kmjax._many.ensemble.chunks import AXIS
from kmjax._moments.estimate import execution
from kmjax._runtime import stage as stages
from kmjax._runtime.stage import Stage, standard_numerics
from kmjax._simulate.kernel import TILE

# Of a solve that is traced and not run. A batch waits for its slowest member.
ITERATIONS = 20


class Call(NamedTuple):
    """All that a stage's compiled code depends on."""

    stage: Stage
    static: tuple[Any, ...]
    form: Any  # how `arrays` make up the other arguments
    arrays: tuple[jax.ShapeDtypeStruct, ...]
    axes: tuple[int | None, ...]  # along which each is batched

    @property
    def name(self) -> str:
        return self.stage.function.__name__ + " (batched)" * any(axis is not None for axis in self.axes)


class Compiled(NamedTuple):
    program: Program
    scratch: int  # bytes beside the arguments
    memory: int  # bytes with them


def call_of(stage: Stage, args: tuple[Any, ...]) -> Call:
    leaves, form = jax.tree.flatten(args[stage.static :])
    axes = tuple(getattr(leaf, "batch_dim", None) for leaf in leaves)
    types = (jax.typeof(leaf if axis is None else leaf.val) for leaf, axis in zip(leaves, axes, strict=True))
    arrays = tuple(jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in types)
    return Call(stage, args[: stage.static], form, arrays, axes)


def _as_with_a_gpu() -> AbstractContextManager[Any]:
    return patch.object(stages, "default_devices", lambda: [SimpleNamespace(platform="gpu")])


@cache
def compiled(call: Call, card: Card) -> Compiled | str:
    """The call as XLA compiles it for the card, with kmjax's options, or else the compiler's complaint."""
    mesh = Mesh(np.array([device_of(card)]), (AXIS,))
    static = [mesh if isinstance(each, Mesh) else each for each in call.static]
    function = partial(call.stage.jitted(None), *static)
    if any(axis is not None for axis in call.axes):
        function = jax.vmap(function, in_axes=jax.tree.unflatten(call.form, call.axes))
    donated = [position - call.stage.static for position in call.stage.donate]
    jitted = jax.jit(
        lambda *args: function(*args), donate_argnums=donated, compiler_options=stages.OPTIONS["gpu"][0]
    )
    arrays = [each.update(sharding=NamedSharding(mesh, PartitionSpec())) for each in call.arrays]
    try:
        with jax.core.eval_context(), standard_numerics(), _as_with_a_gpu():
            done = jitted.trace(*jax.tree.unflatten(call.form, arrays)).lower().compile()
    except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
        return str(error).partition("\n")[0]
    sizes = done.memory_analysis()
    scratch = sizes.temp_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return Compiled(Program(done.as_text(), card), scratch, scratch + sizes.argument_size_in_bytes)


def _tile_steps(tiling: Any, start: int, length: int, block_length: int) -> int:
    per_block = -(-block_length // tiling.tile)
    first, last = (
        t // block_length * per_block + t % block_length // tiling.tile for t in (start, start + length - 1)
    )
    return int((last - first) // tiling.batch + 1)


def _trips(call: Call, args: tuple[Any, ...], result: Any, substeps: int) -> tuple[float, ...]:
    """Of the loops whose length is an argument of the stage, from the outermost inward."""
    match call.stage.function.__name__:
        case "accumulate":
            return (_tile_steps(args[1], *args[-1]),)
        case "add":
            tiling, (time, stop, block_length, _) = args[3], args[-1]
            start = max(time, 0)
            return (_tile_steps(tiling, start, min(time + tiling.chunk, stop) - start, block_length),)
        case "_tables":
            return (_tile_steps(args[2], *args[-1]),)
        case "draw":
            return np.clip(-(-args[-1] // TILE), 0, 64), substeps
        case "run_segments":
            return (substeps,)
        case "solve" if args[0].solver is None:
            taken = getattr(result.evaluations, "val", result.evaluations)  # the values of a batch
            if not isinstance(taken, jax.core.Tracer):
                return (int(np.asarray(taken).max()),)
    return (ITERATIONS,)


class Record:
    """What the host asked of the device."""

    def __init__(self, substeps: int = 1) -> None:
        self.calls, self.substeps = Counter[tuple[Call, tuple[float, ...]]](), substeps
        self.transfers = self.waits = self.sent = self.returned = 0

    def costs(self, card: Card) -> dict[str, Cost]:
        """By the name of the stage. Stages that do not compile are left out."""
        seconds = self.transfers * cards.LAUNCH + (self.sent + self.returned) / card.link
        host = Cost(launches=self.transfers, sent=self.sent, returned=self.returned, seconds=seconds)
        found = {"transfers": host + WAIT * self.waits}
        for (call, trips), count in self.calls.items():
            if not isinstance(code := compiled(call, card), str):
                cost = code.program.cost(trips) + Cost(seconds=cards.CALL)
                found[call.name] = found.get(call.name, Cost()) + cost * count
        return found

    def failures(self, card: Card) -> list[str]:
        results = {call: compiled(call, card) for call, _ in self.calls}
        return [f"{call.name}: {result}" for call, result in results.items() if isinstance(result, str)]

    def memory(self, card: Card) -> int:
        """That of the largest stage."""
        return max(getattr(compiled(call, card), "memory", 0) for call, _ in self.calls)

    def send(self, values: Any) -> None:
        own = [leaf for leaf in jax.tree.leaves(values) if not isinstance(leaf, jax.Array)]
        self.transfers += len(own)
        self.sent += sum(np.asarray(leaf).nbytes for leaf in own)


@contextmanager
def recording(record: Record, answer: Callable[[Any], Any] | None = None) -> Iterator[None]:
    """Within this block kmjax takes its accelerator's path, and the stages run on the CPU.

    With an `answer` the block must be traced, so that nothing runs and arrays may be of any size. The host
    then gets `answer(array)` for each array that it reads.
    """
    put, get, block, depth = jax.device_put, jax.device_get, jax.block_until_ready, [0]
    array_type = type(jnp.zeros(1)) if answer is None else None
    as_bool = array_type and array_type.__bool__

    def call(stage: Stage, *args: Any) -> Any:
        own = None if depth[0] else call_of(stage, args)
        depth[0] += 1
        try:
            result = stage.jitted("cpu" if stages.at_top_level() else None)(*args)
        finally:
            depth[0] -= 1
        if own:
            record.calls[own, _trips(own, args, result, record.substeps)] += 1
            record.send(args[stage.static :])
        return result

    def device_put(values: Any, device: Any = None) -> Any:
        record.send(values)
        return jax.tree.map(jnp.zeros_like, values) if answer else put(values, device)

    def device_get(values: Any) -> Any:
        record.waits += 1
        record.returned += sum(leaf.nbytes for leaf in jax.tree.leaves(values) if isinstance(leaf, jax.Array))
        return jax.tree.map(answer, values) if answer else get(values)

    def block_until_ready(values: Any) -> Any:
        record.waits += 1
        return values if answer else block(values)

    def truth(array: Any) -> bool:
        record.waits += 1
        return as_bool(array)

    with ExitStack() as stack:
        stack.enter_context(_as_with_a_gpu())
        stack.enter_context(patch.object(execution, "compile_ahead", lambda work: None))
        stack.enter_context(patch.object(Stage, "__call__", call))
        stack.enter_context(
            patch.multiple(
                jax, device_put=device_put, device_get=device_get, block_until_ready=block_until_ready
            )
        )
        if array_type:
            stack.enter_context(patch.object(array_type, "__bool__", truth))
        yield
