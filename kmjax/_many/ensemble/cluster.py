"""Batches as Dask tasks. Workers only compute; the client writes, so no file system need be shared."""

import logging
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from itertools import islice
from typing import Any
from uuid import uuid4

import kmjax
from kmjax._errors import InputError
from kmjax._many.ensemble.job import Job
from kmjax._many.ensemble.machine import Machine, in_batches, reserved_machine
from kmjax._many.ensemble.records import Batch, joined
from kmjax._runtime.gpu_memory import allocate_on_demand, claim_share, visible_gpus

_TIMEOUT = 10  # seconds to reach a scheduler
_AHEAD = 4096  # tasks that the scheduler holds at a time
# The most workers that may die on one batch while no other finishes. Pre-emption and a batch that kills its
# worker look alike, but only the second goes on while nothing finishes.
_MOST_DEATHS = 24
_RESUME = "With an output folder (`out`), the finished batches are kept, and the same call resumes from them."
_starting = threading.Lock()


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """The user's client or None, or a new client for a scheduler's address."""
    if client is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs Dask. In a clone of kmjax, run `pip install ".[dask]"`.') from None
    allocate_on_demand()  # the client only plans the study, and may share a GPU with its workers
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str) or not client:
        raise InputError(f"client is {client!r}. Pass a distributed.Client, or a scheduler's address.")
    try:
        own = distributed.Client(client, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r} ({error}). Start one, and give its tcp://host:port."
        ) from None
    try:
        yield own
    finally:
        # If the scheduler is lost, the caller hears of it once, and Dask need not log it as well.
        logger = logging.getLogger("distributed.client")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            own.close()
        finally:
            logger.setLevel(level)


def run_on_cluster(
    client: Any,
    job: Job,
    indices: Sequence[int],
    size: int | None,
    keep: Callable[[Batch], None],
    advance: Callable[[float], None],
) -> None:
    """Run the members, keeping each batch as it ends."""
    tasks, may_split = _Tasks(client, job), not size
    try:
        if not size:  # a worker is asked, since the client's devices say nothing about the cluster's
            with _needing_scheduler(client):
                threads = tuple(client.nthreads().values()) or (1,)
            tasks.submit("_batch_size", len(indices), threads)
            size = next(tasks.results())
        size = min(size, len(indices))
        waiting = iter(in_batches(indices, size))

        def submit(count: int) -> None:
            for batch in islice(waiting, count):
                tasks.submit("_work", tuple(batch), size, may_split, priority=-batch[0])

        submit(_AHEAD)
        for batch in tasks.results():
            keep(batch)
            advance(len(batch.indices))
            submit(1)
    finally:
        tasks.cancel()


class _Tasks:
    """Calls of this module's functions on the workers, each repeated until a worker lives to finish it."""

    def __init__(self, client: Any, job: Job) -> None:
        import cloudpickle
        from distributed import as_completed

        self._client, self._pickled, self._entry = client, cloudpickle.dumps(job), _entry_point()
        self._job: Any = None
        self._calls: dict[Any, tuple[tuple[Any, ...], int]] = {}  # each future's arguments and priority
        self._deaths: dict[tuple[Any, ...], int] = {}  # workers that died on each call since any finished
        self._finished = as_completed(loop=client.loop)

    def submit(self, *call: Any, priority: int = 0) -> None:
        with _needing_scheduler(self._client):
            if self._job is None or self._job.status == "error":
                # As a task's result, the job reaches each worker once, and is made again if its holder dies.
                self._job = self._client.submit(bytes, self._pickled, key=f"kmjax-job-{uuid4().hex}")
            future = self._client.submit(self._entry, self._job, *call, pure=False, priority=priority)
            self._calls[future] = call, priority
            self._finished.add(future)

    def results(self) -> Iterator[Any]:
        from distributed import KilledWorker

        for future in self._finished:
            call, priority = self._calls.pop(future)
            try:
                with _needing_scheduler(self._client):
                    version, worker, result = future.result()
            except KilledWorker as error:  # Dask gives a task up after a few deaths
                self._count_deaths(call, error.allowed_failures + 1)
                self.submit(*call, priority=priority)
                continue
            if version != kmjax.__version__:
                found = f"kmjax {version}" if version else "no kmjax"
                raise InputError(
                    f"The worker at {worker} has {found}, and this is kmjax {kmjax.__version__}. "
                    f"Install the same version on every machine. {_RESUME}"
                )
            self._deaths.clear()
            yield result

    def _count_deaths(self, call: tuple[Any, ...], more: int) -> None:
        deaths = self._deaths[call] = self._deaths.get(call, 0) + more
        if deaths >= _MOST_DEATHS:
            raise InputError(
                f"{deaths} workers in a row died on one batch, and no other batch finished meanwhile. Either "
                "they run out of memory, or they are stopped before a batch is done. Set a smaller batch "
                f"size, or give them more memory or time. {_RESUME}"
            ) from None

    def cancel(self) -> None:
        if self._client.status == "running" and self._job is not None:
            with suppress(OSError):
                self._client.cancel([self._job, *self._calls])


@contextmanager
def _needing_scheduler(client: Any) -> Iterator[None]:
    """Turn a lost scheduler into an `InputError`. Dask reports it in many ways, depending on the call."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(
            "The connection to the Dask scheduler was lost, or it cancelled the work. Start the scheduler "
            f"again if it has stopped, and connect anew. {_RESUME}"
        ) from None


def _entry_point() -> Callable[..., tuple[str | None, str, Any]]:
    """What a task calls. As a nested function it travels as code, so it also runs where kmjax differs."""
    wanted, module = kmjax.__version__, __name__

    def kmjax_task(pickled: bytes, function: str, *arguments: Any) -> tuple[str | None, str, Any]:
        from importlib import import_module

        from distributed import get_worker

        try:
            version = import_module("kmjax").__version__
        except ImportError:
            version = None
        result = getattr(import_module(module), function)(pickled, *arguments) if version == wanted else None
        return version, get_worker().address, result

    return kmjax_task


@lru_cache(maxsize=2)
def _unpickled(pickled: bytes) -> Job:
    """The job, unpickled once for all batches: a second copy of a user's function would be compiled again."""
    return pickle.loads(pickled)


@contextmanager
def _worker_machine() -> Iterator[Machine]:
    """This machine, with the worker's share of a GPU's memory, or the host memory that Dask allows it."""
    from distributed import get_worker

    with _starting:  # no thread may start JAX before the share is set
        share = _claim_gpus()
    with reserved_machine() as machine:
        if machine.platform == "cpu":
            memory = min(machine.memory, get_worker().memory_manager.memory_limit or machine.memory)
        else:
            memory = int(share * machine.memory)
        yield machine._replace(memory=memory)


@cache
def _claim_gpus() -> float:
    """Share the GPUs with the other workers of this host that see them. The result is `claim_share`'s."""
    from distributed import get_client, get_worker
    from distributed.comm import get_address_host

    if not (cards := visible_gpus()):
        return 1
    client, host = get_client(), get_address_host(get_worker().address)
    neighbours = [address for address in client.nthreads() if get_address_host(address) == host]
    pids, seen = (client.run(ask, workers=neighbours, on_error="ignore") for ask in (os.getpid, visible_gpus))
    sharing = {pid for address, pid in pids.items() if cards.keys() & seen.get(address, ())}
    return claim_share(cards, len(sharing | {os.getpid()}))


def _batch_size(pickled: bytes, members: int, threads: Sequence[int]) -> int:
    """The batch size that suits this worker, given the number of `threads` of each worker.

    On a GPU the threads take turns, so a worker runs one batch at a time.
    """
    with _worker_machine() as machine:
        at_once = sum(threads) if machine.platform == "cpu" else len(threads)
        return machine.batch_size(_unpickled(pickled), members, at_once)


def _work(pickled: bytes, indices: Sequence[int], size: int, may_split: bool) -> Batch:
    """Run one batch. Unless the user set its size, `may_split` lets it run in parts that fit this worker."""
    with _worker_machine() as machine:
        job = _unpickled(pickled)
        if may_split:
            size = min(size, machine.batch_size(job, size, 1))
        place = machine.place(job, size)
        return joined([job.run(part, place, lambda members: None) for part in in_batches(indices, size)])
