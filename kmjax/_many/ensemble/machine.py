"""One machine's part: how many members its memory holds, and the threads that work through the batches."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from kmjax._errors import InputError
from kmjax._many.ensemble.chunks import AXIS
from kmjax._many.ensemble.job import Job
from kmjax._many.ensemble.records import Batch
from kmjax._many.ensemble.sums import Place
from kmjax._moments.sums.sweep import workers
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.host import host_memory
from kmjax._runtime.stage import default_platform, for_another_thread
from kmjax._simulate.series import CPU_WIDTH, DEVICE_WIDTH

_HOST_SHARE = 0.25  # the largest share of the host's memory that the batches may take
_HOST_BYTES = 640 * 2**20  # the memory for tables. Beyond the narrowest useful batch, more buys little speed.
_NARROW = 4  # the narrowest useful batch; fewer paths leave a CPU's vector registers idle
# The share of an accelerator's free memory that a batch may take. The rest is for fragmentation and the
# libraries' workspaces.
_DEVICE_SHARE = 0.85
_FIRST_GUESS = 0.75  # the share of that room for the members' own arrays, before the compiler is asked
_ASSUMED_BYTES = 4 * 2**30  # the memory of an accelerator that does not state its own
_device_locks: dict[Any, threading.Lock] = {}


class Machine(NamedTuple):
    """The local devices. A lone CPU device gets a thread for each core, as XLA runs its loops on one."""

    devices: tuple[Any, ...]
    threads: int
    memory: int  # bytes: free on the fullest accelerator, or what the process may use of the host's
    platform: str

    def batch_size(self, job: Job, members: int, threads: int) -> int:
        """The largest batch worth running over all devices, or less if that would leave `threads` idle."""
        devices = len(self.devices)
        share = ceil(members / (threads * devices))
        if self.platform != "cpu":
            return devices * self._accelerator_width(job, share)
        each = job.member_bytes("cpu") * max(self.threads, devices)
        fitting = min(max(_HOST_BYTES / each, _NARROW), _HOST_SHARE * self.memory / each, CPU_WIDTH)
        return devices * 2 ** min(max(int(fitting), 1).bit_length() - 1, (share - 1).bit_length())

    def _accelerator_width(self, job: Job, members: int) -> int:
        """The width of the fewest equal batches that fit. Asking the compiler again is seldom needed."""
        room = _DEVICE_SHARE * self.memory
        most = min(_FIRST_GUESS * room / job.member_bytes(self.platform), DEVICE_WIDTH)
        while True:
            width = ceil(members / ceil(members / max(int(most), 1)))
            needed = job.device_bytes(self._place(width * len(self.devices)))
            if needed <= room or width == 1:
                return width
            most = width * room / needed

    def place(self, job: Job, size: int) -> Place:
        """The place for batches of up to `size` members."""
        place = self._place(size)
        needed = size * job.member_bytes(self.platform)
        if self.platform != "cpu":
            needed //= len(self.devices)
            if needed <= self.memory:  # otherwise the compiler might itself give up
                needed = job.device_bytes(place)
        if needed > self.memory:
            raise InputError(
                f"A batch of {size:,} needs {needed / 1e9:.3g} GB, and the device has "
                f"{self.memory / 1e9:.3g} GB. Lower the batch size, or leave it out."
            )
        return place

    def _place(self, size: int) -> Place:
        return Place(Mesh(np.array(self.devices), (AXIS,)), self.platform, size + -size % len(self.devices))


@contextmanager
def reserved_machine() -> Iterator[Machine]:
    """Reserve the local devices for a `with` statement, since one batch may fill an accelerator."""
    threads, platform = workers(), default_platform()
    devices = tuple(dict.fromkeys(threads))
    with ExitStack() as held:
        if platform != "cpu":
            for device in devices:
                held.enter_context(_device_locks.setdefault(device, threading.Lock()))
        yield Machine(devices, len(threads) if len(devices) == 1 else 1, min(map(_memory, devices)), platform)


def _memory(device: Any) -> int:
    if device.platform != "cpu":
        stats = device.memory_stats() or {}
        return int(stats.get("bytes_limit", _ASSUMED_BYTES) - stats.get("bytes_in_use", 0))
    return host_memory()


def in_batches(indices: Sequence[int], size: int) -> list[Sequence[int]]:
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def run_here(
    job: Job,
    indices: Sequence[int],
    size: int | None,
    keep: Callable[[Batch], None],
    advance: Callable[[float], None],
) -> None:
    """Run the members, keeping each batch as it ends. An error or Ctrl-C stops the rest within a chunk."""
    with reserved_machine() as machine:
        size = min(size, len(indices)) if size else machine.batch_size(job, len(indices), machine.threads)
        _run_in_threads(machine, job, indices, size, keep, advance)


def _run_in_threads(
    machine: Machine,
    job: Job,
    indices: Sequence[int],
    size: int,
    keep: Callable[[Batch], None],
    advance: Callable[[float], None],
) -> None:
    place, lock, stop = machine.place(job, size), threading.Lock(), threading.Event()
    threads = int(
        np.clip(
            _HOST_SHARE * machine.memory // (size * job.member_bytes(machine.platform)), 1, machine.threads
        )
    )

    def tick(members: float) -> None:
        if stop.is_set():
            raise CancelledError
        with lock:
            advance(members)

    @for_another_thread
    def work(batch: Sequence[int]) -> None:
        finished = job.run(batch, place, tick)
        with lock:
            keep(finished)

    pool = ThreadPoolExecutor(threads)
    try:
        with one_blas_thread():
            for task in as_completed([pool.submit(work, batch) for batch in in_batches(indices, size)]):
                task.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
