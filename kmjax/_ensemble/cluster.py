"""Batches as Dask tasks. Workers only compute; the client writes, so no file system need be shared."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any
from uuid import uuid4

from kmjax._ensemble.job import Job
from kmjax._ensemble.machine import in_batches, local_machine
from kmjax._ensemble.records import Batch
from kmjax._errors import InputError

_TIMEOUT = 10  # seconds to reach a scheduler
_AHEAD = 4096  # tasks that the scheduler holds at a time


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
    with own:
        yield own


def run_on_cluster(
    client: Any,
    job: Job,
    indices: Sequence[int],
    size: int | None,
    keep: Callable[[Batch], None],
    advance: Callable[[float], None],
) -> None:
    """Run the members, keeping each batch as it ends. Dask gives the tasks of a lost worker to another."""
    from distributed import KilledWorker, as_completed

    # As a task's result, the job reaches each worker once, and is made again if its holder dies.
    shared = client.submit(partial(_itself, job), key=f"kmjax-job-{uuid4().hex}")
    running, finished = set(), as_completed(loop=client.loop)
    try:
        workers = max(1, sum(client.nthreads().values()))
        size = size or client.submit(_batch_size, shared, len(indices), workers, pure=False).result()
        size = min(size, len(indices))
        waiting = iter(in_batches(indices, size))

        def submit(count: int) -> None:
            for batch in islice(waiting, count):
                future = client.submit(_work, shared, tuple(batch), size, pure=False, priority=-batch[0])
                running.add(future)
                finished.add(future)

        submit(_AHEAD)
        for future in finished:
            batch = future.result()
            keep(batch)
            advance(len(batch.indices))
            running.discard(future)
            submit(1)
    except KilledWorker:
        raise InputError(
            "Workers died repeatedly on one batch, most likely for lack of memory. "
            "Give them more, or set a smaller batch size, and run again."
        ) from None
    finally:
        if client.status == "running":
            client.cancel([shared, *running])


def _itself(job: Job) -> Job:
    return job


def _batch_size(job: Job, members: int, workers: int) -> int:
    """Asked of a worker, since the client's devices say nothing about the cluster's."""
    return local_machine().batch_size(job, members, workers)


def _work(job: Job, indices: Sequence[int], size: int) -> Batch:
    return job.run(indices, local_machine().place(job, size), lambda members: None)
