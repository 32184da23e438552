"""The stages of a computation: how each is compiled, and for which device.

A stage is a function that XLA, the compiler behind JAX, turns into one program. Ordinary Python calls one
stage after another.
"""

import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, partial, update_wrapper
from typing import Any, TypeVar, cast

import jax
import numpy as np

from kmjax._runtime.fork import refuse_forked_process
from kmjax._runtime.host import usable_cores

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
    # Triton finds no tiling for some small float64 products, and cuBLAS needs no search for one. Trying out
    # kernels on the card (autotuning) would take two thirds of a first fit, and makes no later one faster.
    "gpu": ({"xla_gpu_enable_triton_gemm": False, "xla_gpu_autotune_level": 0},),
}
# Machine code that is not optimised takes a fifth of the time to compile, and runs at half the speed.
_QUICK = {"xla_backend_optimization_level": 0}
_MAX_QUICK_SIZE = 2**19  # a stage whose arguments hold more numbers than this is always optimised
_MEMBERS = "batch"  # the name of the axis that `batched` maps over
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
        quick = platform == "cpu" and is_quick() and self._size(args) <= _MAX_QUICK_SIZE
        if (dry_run := getattr(_thread, "dry_run", None)) is not None:
            return self._compile_only(self.jitted(platform, quick), args, *dry_run)
        if self._compiling:
            wait(self._compiling)  # a failure will show again in the call
            self._compiling = []
        return self.jitted(platform, quick)(*args)

    def _size(self, args: tuple[Any, ...]) -> int:
        return sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(args[self.static :]))

    def _compile_only(
        self, jitted: Any, args: tuple[Any, ...], pool: ThreadPoolExecutor, results: dict[Any, Any]
    ) -> Any:
        """Start to compile the call in `pool`, and return zeros in the shape of its result.

        `results` keeps those zeros, so that a second call with the same shapes is not compiled again.
        """
        leaves, structure = jax.tree.flatten(args[self.static :])
        key = self, args[: self.static], structure, tuple(map(jax.typeof, leaves))
        if key not in results:
            traced = jitted.trace(*args)
            self._compiling = [*self._compiling, pool.submit(for_another_thread(traced.lower().compile))]
            results[key] = jax.tree.map(_zeros, traced.out_info)
        return results[key]

    def memory(self, *args: Any) -> int:
        """The bytes that a call takes on one device besides its arguments, as the compiler states them.

        Arrays may be given as `jax.ShapeDtypeStruct`. A later call with such arrays reuses the compiled code.
        """
        found = self.jitted(default_platform()).lower(*args).compile().memory_analysis()
        return (
            found.temp_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes if found else 0
        )

    def jitted(self, platform: str | None, quick: bool = False) -> Any:
        """The function under `jax.jit`, with the platform's compiler options, or with none for None."""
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
    """Zeros of the result's shape and type. A weakly typed scalar, in JAX's sense, is a Python number."""
    zeros = np.zeros(result.shape, result.dtype)
    return zeros.item() if result.weak_type and not result.shape else zeros


def stage(static: int, donate: tuple[int, ...] = ()) -> Callable[[Function], Function]:
    """Make a function a `Stage`. `donate` lists the arguments whose memory the result may take."""

    def decorate(function: Function) -> Function:
        return cast(Function, Stage(function, static, donate))

    return decorate


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap` of a Python function that calls stages.

    Each stage is still compiled as its own program, with its compiler options. Under `jax.vmap` itself it
    could not tell that it is not inside a caller's `jit`, and would go without them.
    """

    def member(is_outermost: bool, *args: Any) -> Any:
        before = getattr(_thread, "batch", None), getattr(_thread, "has_members", False)
        _thread.batch, _thread.has_members = _trace_state() if is_outermost else None, True
        try:
            return function(*args)
        finally:
            _thread.batch, _thread.has_members = before

    return lambda *args: jax.vmap(partial(member, at_top_level()), axis_name=_MEMBERS)(*args)


def in_batch() -> bool:
    """Whether stages that are called now run now, for all members of a `batched` function."""
    return bool(_trace_state() == getattr(_thread, "batch", None))


def may_hold(flag: Any) -> bool:
    """Whether a flag holds for the fit, or for any member of its batch. If it is not known yet, it may."""
    if getattr(_thread, "has_members", False) and isinstance(flag, jax.core.Tracer):
        return bool(jax.device_get(jax.lax.psum(flag, _MEMBERS)))
    return isinstance(flag, jax.core.Tracer) or bool(flag)


def either(flag: Any, first: Any, second: Any) -> Any:
    """The `first` arrays if the flag holds, and otherwise the `second`. A known flag compiles nothing."""
    if isinstance(flag, jax.core.Tracer):
        return jax.tree.map(partial(jax.numpy.where, flag), first, second)
    return first if flag else second


def short_loop(step: Callable[[Any, Any], Any], carry: Any, values: Any) -> Any:
    """Run `carry = step(carry, value)` for each of a few values, and return the last carry.

    On a CPU it stays a loop, which compiles faster. On an accelerator it is unrolled, since there the host
    would have to launch each iteration.
    """
    unroll = default_platform() != "cpu"
    return jax.lax.scan(lambda *both: (step(*both), None), carry, values, unroll=unroll)[0]


def compile_ahead(work: Callable[[], Any]) -> None:
    """Start to compile the stages that `work` calls, in parallel and in the background.

    They are found by a dry run of `work`, in which every stage returns zeros. So `work` must have no side
    effects.
    """
    pool, collects = ThreadPoolExecutor(usable_cores()), gc.isenabled()
    _thread.dry_run = pool, {}
    gc.disable()  # tracing makes many objects and little garbage
    try:
        work()
    finally:
        _thread.dry_run = None
        pool.shutdown(wait=False)
        if collects:
            gc.enable()


@contextmanager
def quick_compilation(wanted: bool) -> Iterator[None]:
    """If `wanted`, small stages on a CPU are left unoptimised in this block, which compiles them sooner.

    If such blocks are nested, the outermost decides.
    """
    before = getattr(_thread, "quick", None)
    _thread.quick = wanted if before is None else before
    try:
        yield
    finally:
        _thread.quick = before


def is_quick() -> bool:
    """Whether this thread is within `quick_compilation(True)`."""
    return bool(getattr(_thread, "quick", None))


def default_devices() -> list[Any]:
    """All local devices of JAX's default kind, unless `jax.default_device` names one or another kind."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def default_platform() -> str:
    """The kind of the default devices, such as "cpu" or "gpu".

    Compiled code may branch on it, since JAX traces a function anew when `jax.default_device` changes.
    """
    return str(default_devices()[0].platform)


def for_another_thread(function: Function) -> Function:
    """Wrap a function so that it has this thread's default device and context variables, and float64.

    A new thread inherits none of these.
    """
    device, context = jax.default_device.value, copy_context()

    def run(*args: Any) -> Any:
        with jax.default_device(device), standard_numerics():
            return context.copy().run(function, *args)

    return cast(Function, run)


@cache
def compiler_options(platform: str, quick: bool = False) -> dict[str, Any] | None:
    """The first of the platform's `OPTIONS` that the installed XLA accepts, or None."""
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
