import os
import signal
import socket
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import kmjax
from kmjax._many.ensemble import cluster, machine
from kmjax._many.ensemble.records import Batch
from kmjax._many.ensemble.store import Folder
from tests.many.ensemble.cases import assert_same_members, child_environment, small
from tests.runtime.fake_gpus import fake_gpus

distributed = pytest.importorskip("distributed")


@contextmanager
def local_cluster(scheduler=None, **options):
    """Even without a dashboard a scheduler serves HTTP, and two would want the same port."""
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", **(scheduler or {})}
    options |= {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "threads_per_worker": 1,
        "scheduler_kwargs": scheduler,
    }
    with (
        distributed.LocalCluster(**options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=2, env=child_environment()) as client:
        yield client


def test_a_schedulers_address_gives_the_same_members(client):
    assert_same_members(small(4, client=client.scheduler.address, batch_size=None))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_killed_midway_changes_nothing(client, tmp_path, monkeypatch):
    pids, add, interrupted = client.run(os.getpid), Folder.add, []

    def add_and_kill_a_busy_worker(folder, batch):
        add(folder, batch)
        if not interrupted:
            worker, tasks = max(client.processing().items(), key=lambda item: len(item[1]))
            os.kill(pids[worker], signal.SIGKILL)
            interrupted.append(len(tasks))

    monkeypatch.setattr(Folder, "add", add_and_kill_a_busy_worker)
    study = small(40, client=client, out=tmp_path)
    assert interrupted[0] > 0
    assert (study.realizations, study.failed, len(list(tmp_path.glob("batches/*")))) == (40, 0, 20)
    assert_same_members(study)


@pytest.fixture
def threads():
    """A cluster within this process, whose scheduler gives a task up at its first death."""
    with local_cluster(
        {"allowed_failures": 0}, n_workers=1, processes=False, protocol="tcp", silence_logs=50
    ) as client:
        yield client


def preempt(client):
    """The scheduler loses its worker without notice, and gets another."""

    async def replace():
        workers = client.cluster
        for address in list(workers.scheduler.workers):
            await workers.scheduler.remove_worker(address, stimulus_id="pre-empted")
        workers.worker_spec.update(workers.new_worker_spec())
        await workers._correct_state()

    client.sync(replace, asynchronous=False)


def test_any_number_of_deaths_is_survived_while_batches_finish(threads, monkeypatch):
    def work(pickled, indices, size, may_split):
        time.sleep(0.1)
        return Batch(np.array(indices), {})

    def keep(batch):
        kept.extend(batch.indices)
        preempt(threads)

    kept = []
    monkeypatch.setattr(cluster, "_MOST_DEATHS", 3)
    monkeypatch.setattr(cluster, "_work", work)
    cluster.run_on_cluster(threads, None, range(16), 2, keep, lambda members: None)
    assert sorted(kept) == list(range(16))


def test_a_batch_that_kills_every_worker_ends_the_study(threads, monkeypatch):
    monkeypatch.setattr(cluster, "_MOST_DEATHS", 3)
    monkeypatch.setattr(cluster, "_work", lambda *arguments: preempt(threads))
    with pytest.raises(kmjax.InputError, match=r"3 workers in a row died.*memory.*stopped.*resumes"):
        cluster.run_on_cluster(threads, None, range(1), 1, None, None)


def test_workers_on_one_gpu_divide_what_is_free_on_it(tmp_path, monkeypatch):
    """Two workers see card 0, of which 80 % are free, and the third has card 1 to itself."""

    def claimed_when_jax_starts(visible):
        from kmjax._runtime.fork import jax_has_started

        assert os.environ["CUDA_VISIBLE_DEVICES"] == visible and not jax_has_started()
        with cluster._worker_machine():
            return float(os.environ["XLA_CLIENT_MEM_FRACTION"])

    fake_gpus(tmp_path, monkeypatch)
    with local_cluster(n_workers=3) as client:
        cards = dict(zip(client.nthreads(), "001", strict=True))
        for worker, card in cards.items():
            client.run(lambda card: os.environ.update(CUDA_VISIBLE_DEVICES=card), card, workers=[worker])
        tasks = [client.submit(claimed_when_jax_starts, cards[at], workers=at, pure=False) for at in cards]
        assert client.gather(tasks) == pytest.approx([0.3, 0.3, 0.75])


def test_a_worker_with_less_memory_splits_a_batch_unless_the_user_set_its_size(threads, monkeypatch):
    def run(indices, place, tick):
        widths.append(place.width)
        return Batch(np.array(indices), {})

    def ask_a_larger_worker(size):
        cluster.run_on_cluster(threads, None, range(12), size, kept.append, lambda members: None)

    widths, kept = [], []
    job = SimpleNamespace(member_bytes=lambda _: 10**6, device_bytes=lambda at: at.width * 10**6, run=run)
    monkeypatch.setattr(cluster, "_unpickled", lambda pickled: job)
    monkeypatch.setattr(cluster, "_batch_size", lambda *arguments: 12)
    monkeypatch.setattr(cluster, "_claim_gpus", lambda: 0.5)
    monkeypatch.setattr(machine, "default_platform", lambda: "gpu")
    monkeypatch.setattr(machine, "_memory", lambda device: 14 * 10**6)
    ask_a_larger_worker(None)
    assert widths == [4, 4, 4] and [batch.indices.tolist() for batch in kept] == [list(range(12))]
    with pytest.raises(kmjax.InputError, match="Lower the batch size"):
        ask_a_larger_worker(12)


def test_a_worker_of_another_version_is_refused_before_it_reads_the_job(client, tmp_path):
    def install(version):
        __import__("kmjax").__version__ = version

    client.run(install, "0.0.1")
    try:
        with pytest.raises(kmjax.InputError, match=r"worker at tcp://127.* has kmjax 0\.0\.1.*same version"):
            small(2, client=client, out=tmp_path)
    finally:
        client.run(install, kmjax.__version__)
    assert not list(tmp_path.glob("batches/*"))


def test_a_lost_scheduler_gets_one_message_and_the_study_resumes(threads, tmp_path, monkeypatch, caplog):
    scheduler, address, add = threads.cluster.scheduler, threads.scheduler.address, Folder.add

    async def crash():
        scheduler.handlers["register-client"] = lambda comm, **message: comm.abort()
        for name, stream in list(scheduler.client_comms.items()):
            if name != threads.id:
                stream.abort()

    monkeypatch.setattr(cluster, "_TIMEOUT", 1)
    with (
        monkeypatch.context() as patch,
        pytest.raises(kmjax.InputError, match=r"was lost.*same call resumes"),
    ):
        patch.setattr(Folder, "add", lambda *args: (add(*args), threads.sync(crash)))
        small(12, client=address, out=tmp_path)
    assert not [each for each in caplog.records if each.name == "distributed.client"]
    assert 0 < kmjax.Study.load(tmp_path).realizations < 12
    assert_same_members(small(12, out=tmp_path))


def test_a_scheduler_that_does_not_answer_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(kmjax.InputError, match="No Dask scheduler answers"):
            small(2, client=f"tcp://127.0.0.1:{closed.getsockname()[1]}", out=tmp_path / "study")
    assert not list(tmp_path.iterdir())


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(kmjax.InputError, match=r"\[dask\]"):
        small(2, client="unused")
