"""The stages of a computation: how each is compiled, and for which device.

A stage is a function that is compiled as one program. Host code calls one stage after another.
"""

import gc
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

import jax
import numpy as np

from kmjax._fork import refuse_forked_process

Function = TypeVar("Function", bound=Callable[..., Any])

# Stages are compiled side by side, so splitting each among the cores would only add a third to the work.
_UNSPLIT = {"xla_cpu_parallel_codegen_split_count": 1}
# For each platform, the first of these sets of options that the installed XLA knows is used.
OPTIONS: dict[str, tuple[dict[str, Any], ...]] = {
    # XLA's older CPU code generator compiles these stages in half the time, and they run as fast. The
    # versions that have it also drop optimisation barriers before they fuse, unless that pass is left out.
    "cpu": (
        _UNSPLIT | {"xla_cpu_use_fusion_emitters": False, "xla_disable_hlo_passes": "cse_barrier_expander"},
        _UNSPLIT,
    ),
    # Triton finds no tiling for some small float64 products, and cuBLAS needs no search for one.
    "gpu": ({"xla_gpu_enable_triton_gemm": False},),
}
# Machine code that is not optimised takes a fifth of the time to compile, and runs at half the speed.
_QUICK = {"xla_backend_optimization_level": 0}
_MOST_QUICK = 2**19  # numbers that a stage may be given and still be compiled in that way
_thread = threading.local()


class Stage:
    """`jax.jit` with the first `static` arguments static, and the compiler options that suit the device."""

    def __init__(self, function: Callable[..., Any], static: int, donate: tuple[int, ...]) -> None:
        self.function, self.static, self.donate = function, static, donate
        self._jitted: dict[tuple[str | None, bool], Any] = {}
        self._compiling: list[Future[Any]] = []

        def traced(*args: Any) -> Any:
            with _numpy_promotion():
                return function(*args)

        self._traced = update_wrapper(traced, function)
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        if not at_top_level():  # JAX takes compiler options only from the outermost call
            return self.jitted(None)(*args)
        platform = default_platform()
        quick = platform == "cpu" and is_quick() and self._size(args) <= _MOST_QUICK
        if (rehearsal := getattr(_thread, "rehearsal", None)) is not None:
            return self._rehearse(self.jitted(platform, quick), args, *rehearsal)
        if self._compiling:
            wait(self._compiling)  # a failure will show again in the call
            self._compiling = []
        return self.jitted(platform, quick)(*args)

    def _size(self, args: tuple[Any, ...]) -> int:
        return sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(args[self.static :]))

    def _rehearse(
        self, jitted: Any, args: tuple[Any, ...], pool: ThreadPoolExecutor, seen: dict[Any, Any]
    ) -> Any:
        """Have the call compiled, and give zeros in the place of its result."""
        leaves, form = jax.tree.flatten(args[self.static :])
        key = self, args[: self.static], form, tuple(map(jax.typeof, leaves))
        if key not in seen:
            traced = jitted.trace(*args)
            self._compiling = [*self._compiling, pool.submit(for_another_thread(traced.lower().compile))]
            seen[key] = jax.tree.map(_zeros, traced.out_info)
        return seen[key]

    def memory(self, *args: Any) -> int:
        """The bytes that a call takes on one device besides its arguments, as the compiler states them.

        Arrays may be given as `jax.ShapeDtypeStruct`. A later call with such arrays reuses the compiled code.
        """
        found = self.jitted(default_platform()).lower(*args).compile().memory_analysis()
        return (
            found.temp_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes if found else 0
        )

    def jitted(self, platform: str | None, quick: bool = False) -> Any:
        if (platform, quick) not in self._jitted:
            jitted = jax.jit(
                self._traced,
                static_argnums=tuple(range(self.static)),
                donate_argnums=self.donate,
                compiler_options=compiler_options(platform, quick) if platform else None,
            )
            self._jitted.setdefault((platform, quick), jitted)
        return self._jitted[platform, quick]


def _zeros(result: Any) -> Any:
    zeros = np.zeros(result.shape, result.dtype)
    return zeros.item() if result.weak_type and not result.shape else zeros


def stage(static: int, donate: tuple[int, ...] = ()) -> Callable[[Function], Function]:
    """Make a function a `Stage`. `donate` lists the arguments whose memory the result may take."""

    def decorate(function: Function) -> Function:
        return cast(Function, Stage(function, static, donate))

    return decorate


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap` of host code that calls stages. Unlike under a plain `vmap`, they keep their options."""

    def member(*args: Any) -> Any:
        before, _thread.batch = getattr(_thread, "batch", None), _trace_state()
        try:
            return function(*args)
        finally:
            _thread.batch = before

    return lambda *args: jax.vmap(member if at_top_level() else function)(*args)


def short_loop(turn: Callable[[Any, Any], Any], carry: Any, values: Any) -> Any:
    """`carry = turn(carry, value)` for each of a few values.

    A CPU compiles the turn once. An accelerator has the turns written out, since the host would start each.
    """
    unroll = default_platform() != "cpu"
    return jax.lax.scan(lambda *both: (turn(*both), None), carry, values, unroll=unroll)[0]


def compile_ahead(work: Callable[[], Any]) -> None:
    """Start to compile, side by side and in the background, the stages that `work` calls.

    It runs with zeros as the results of all stages, so it must do nothing else that matters.
    """
    pool, collects = ThreadPoolExecutor(usable_cores()), gc.isenabled()
    _thread.rehearsal = pool, {}
    gc.disable()  # tracing makes many objects and little garbage
    try:
        work()
    finally:
        _thread.rehearsal = None
        pool.shutdown(wait=False)
        if collects:
            gc.enable()


@contextmanager
def quick_compilation(wanted: bool) -> Iterator[None]:
    """Whether a CPU's small stages compile quickly rather than run fast. The outermost block decides."""
    before = getattr(_thread, "quick", None)
    _thread.quick = wanted if before is None else before
    try:
        yield
    finally:
        _thread.quick = before


def is_quick() -> bool:
    return bool(getattr(_thread, "quick", None))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_devices() -> list[Any]:
    """All local devices of JAX's default kind, unless `jax.default_device` names one or another kind."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def default_platform() -> str:
    """Such as "cpu" or "gpu". JAX traces a function anew when `jax.default_device` changes it."""
    return str(default_devices()[0].platform)


def for_another_thread(function: Function) -> Function:
    """The function with this thread's device and context, which other threads do not inherit."""
    device, context = jax.default_device.value, copy_context()

    def run(*args: Any) -> Any:
        with jax.default_device(device), standard_numerics():
            return context.copy().run(function, *args)

    return cast(Function, run)


@cache
def compiler_options(platform: str, quick: bool = False) -> dict[str, Any] | None:
    for usual in OPTIONS.get(platform, ()):
        options = usual | _QUICK if quick else usual
        try:
            with jax.core.eval_context():
                jax.jit(lambda: None, compiler_options=options).lower().compile()
        except jax.errors.JaxRuntimeError:
            continue
        return options or None
    return None


@contextmanager
def standard_numerics() -> Iterator[None]:
    """Float64 and NumPy's rules of promotion, in this thread, whatever the caller has set."""
    refuse_forked_process()
    with jax.enable_x64(True), _numpy_promotion():
        yield


@contextmanager
def _numpy_promotion() -> Iterator[None]:
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _trace_state() -> Any:
    from jax.extend.core import get_opaque_trace_state

    return get_opaque_trace_state()


def at_top_level() -> bool:
    """Whether a stage that is called now runs now, and does not become part of a caller's program."""
    with jax.core.eval_context():
        top = _trace_state()
    now = _trace_state()
    return bool(now == top or now == getattr(_thread, "batch", None))
