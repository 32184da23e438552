import os
import signal
import socket
import sys

import pytest

import kmjax
from kmjax._ensemble import cluster
from kmjax._ensemble.store import Folder
from tests.ensemble.cases import assert_same_members, child_environment, small

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
        "env": child_environment(),
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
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
