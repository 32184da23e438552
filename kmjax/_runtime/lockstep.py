"""Several fits that take their compiled steps together, as one batch on the device.

Each member runs its ordinary Python on a thread of its own. When all have asked for a stage, those that ask
for the same one with the same shapes are served by one call under `jax.vmap`. An accelerator then launches
its kernels once for all of them.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import jax
import jax.numpy as jnp

from kmjax._runtime.stage import Function, Stage, for_another_thread, stage

Item = TypeVar("Item")
Result = TypeVar("Result")

# The seconds that a member waits for the others, at most. It may hold a lock that they wait for.
_PATIENCE = 2.0
_thread = threading.local()


class _Unlocked(cached_property):
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return (
            self if instance is None else vars(instance).setdefault(str(self.attrname), self.func(instance))
        )


# A cached property without a lock, for those that call a shared stage. In Python 3.11, `cached_property` has
# one lock for all instances.
if TYPE_CHECKING:
    lazy_property = cached_property
else:
    lazy_property = _Unlocked


@stage(static=2)
def _merged(own: Stage, static: tuple[Any, ...], calls: list[Any]) -> list[Any]:
    results = jax.vmap(partial(own.function, *static))(*jax.tree.map(lambda *each: jnp.stack(each), *calls))
    return [jax.tree.map(lambda each, at=member: each[at], results) for member in range(len(calls))]


class _Group:
    def __init__(self, size: int, running: int) -> None:
        self.size, self._running, self._lock = size, running, threading.Lock()
        self.turn = threading.Lock()
        self._waiting: dict[Any, list[tuple[Any, Future[Any]]]] = {}

    def call(self, own: Stage, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays := args[own.static :])
        key, answer = (own, args[: own.static], structure, tuple(map(jax.typeof, leaves))), Future[Any]()
        with self._lock:
            self._waiting.setdefault(key, []).append((arrays, answer))
        self.pause()
        if not wait([answer], _PATIENCE).done:
            self._serve(key)
        return answer.result()

    def pause(self) -> None:
        """Note that a member waits or has finished. The last to do so serves the most frequent request."""
        with self._lock:
            self._running -= 1
            if self._running or not self._waiting:
                return
            key = max(self._waiting, key=lambda each: len(self._waiting[each]))
        self._serve(key)

    def _serve(self, key: Any) -> None:
        with self._lock:
            if not (requests := self._waiting.pop(key, [])):
                return
            self._running += len(requests)
        calls = [arrays for arrays, _ in requests]
        try:  # the batch is filled up, so that one size is compiled
            results = _merged(key[0], key[1], calls + calls[:1] * (self.size - len(calls)))
        except BaseException as error:
            for _, answer in requests:
                answer.set_exception(error)
        else:
            for (_, answer), result in zip(requests, results, strict=False):
                answer.set_result(result)


def shared(own: Function) -> Function:
    """The stage as this thread should call it: merged with the other members' calls, if it is a member."""
    group = getattr(_thread, "group", None)
    return own if group is None else cast(Function, partial(group.call, own))


def in_turn() -> AbstractContextManager[Any]:
    """A block that the members enter one at a time, for work that fills the device by itself."""
    return getattr(getattr(_thread, "group", None), "turn", nullcontext())


def group_size() -> int:
    """The number of members that share the device with this thread, itself included."""
    return getattr(getattr(_thread, "group", None), "size", 1)


def in_lockstep(work: Callable[[Item], Result], items: Sequence[Item], size: int) -> Iterator[Result]:
    """`work(item)` for each item in order, `size` of them at a time."""
    if size == 1:
        yield from map(work, items)
        return

    def member(group: _Group, item: Item) -> Result:
        _thread.group = group
        try:
            return work(item)
        finally:
            _thread.group = None
            group.pause()

    for first in range(0, len(items), size):
        own = items[first : first + size]
        with ThreadPoolExecutor(len(own)) as pool:
            yield from pool.map(partial(for_another_thread(member), _Group(size, len(own))), own)
