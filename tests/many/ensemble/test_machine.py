import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import kmjax
from kmjax._many.ensemble import calls, machine
from kmjax._many.ensemble.machine import Machine
from tests.many.ensemble.cases import assert_same_members, child_environment, small

MB = 2**20

ON_THREE_DEVICES = """
import sys
from kmjax._many.ensemble import job, machine
from kmjax._simulate import segments
from tests.many.ensemble.cases import small

def spy(*args, take_sums=job.take_sums):
    summed = take_sums(*args)
    print(*sorted((shard.device.id, len(shard.data)) for shard in summed.tables[0].addressable_shards))
    return summed

def sharded(*args, run_segments=segments.run_segments):
    found = run_segments(*args)
    assert found[2].addressable_shards[0].data.shape[-2] == 3
    return found

job.take_sums = spy
small(9, out=sys.argv[1], batch_size=5)
machine.default_platform = lambda: "gpu"
job._FEWEST_AT_ONCE, segments._IN_ONE_PIECE, segments.run_segments = 2, 0, sharded
small(8, out=sys.argv[2], batch_size=8)
"""


def test_members_are_sharded_over_all_devices_and_stay_the_same(tmp_path):
    """The second study runs an accelerator's code, in segments and under vmap, on these CPU devices."""
    environment = os.environ | child_environment() | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    folders = {9: tmp_path / "in turn", 8: tmp_path / "at once"}
    command = [sys.executable, "-c", ON_THREE_DEVICES, *folders.values()]
    done = subprocess.run(
        command, env=environment, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == ["(0, 2) (1, 2) (2, 2)"] * 2 + ["(0, 3) (1, 3) (2, 3)"]
    for count, folder in folders.items():
        study = kmjax.Study.load(folder)
        assert study.realizations == count
        assert_same_members(study)


def test_an_accelerator_compiles_its_sums_once_and_gives_the_same_members(monkeypatch, compilations):
    """The compilation that states the memory is the one that runs. So short a series is run in one piece."""
    monkeypatch.setattr(machine, "default_platform", lambda: "gpu")
    study = small(3, batch_size=None)
    assert compilations.count("jit(add)") == 1
    assert_same_members(study)


def test_other_lengths_seeds_and_counts_compile_nothing(compilations):
    small(2)
    compilations.clear()
    small(3, n=70_000, seed=9)
    assert compilations == []


def test_no_array_grows_with_the_length(monkeypatch):
    peaks, run_here = [], calls.run_here

    def watched(job, indices, size, keep, advance):
        def look(members):
            peaks[-1] = max(peaks[-1], *(array.nbytes for array in jax.live_arrays() if id(array) not in old))

        before = jax.live_arrays()
        old = set(map(id, before))
        peaks.append(0)
        run_here(job, indices, size, keep, look)

    monkeypatch.setattr(calls, "run_here", watched)
    small(2, n=10**5), small(2, n=10**6)
    assert 0 < peaks[1] == peaks[0] < 8 * 10**6


@pytest.mark.parametrize(
    ("memory", "member", "expected"), [(16000, 3, 16), (16000, 40, 8), (16000, 300, 4), (2000, 300, 1)]
)
def test_a_cpus_batch_follows_the_memory(memory, member, expected):
    job = SimpleNamespace(member_bytes=lambda platform: member * MB)
    here = Machine((None,), 2, memory * MB, "cpu")
    assert (here.batch_size(job, 10**6, 2), here.batch_size(job, 2, 2)) == (expected, 1)


@pytest.mark.parametrize(("compiled", "expected"), [(50, 125), (100, 67)])
def test_an_accelerators_batch_follows_the_compiled_memory(compiled, expected):
    """A member's own arrays take 40 MB. The batches are equal, and one that would not fit is refused."""
    job = SimpleNamespace(
        member_bytes=lambda _: 40 * MB, device_bytes=lambda place: place.width * compiled * MB
    )
    here = Machine(tuple(jax.devices()[:1]), 1, 8000 * MB, "gpu")
    assert here.place(job, here.batch_size(job, 1000, 1)).width == expected
    with pytest.raises(kmjax.InputError, match="Lower the batch size"):
        here.place(job, 190)


def test_a_batch_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "_memory", lambda device: 50 * MB)
    with pytest.raises(kmjax.InputError, match="Lower the batch size"):
        small(100, batch_size=100)


def test_an_accelerator_is_asked_for_its_free_memory():
    stats = {"bytes_limit": 900 * MB, "bytes_in_use": 200 * MB}
    assert machine._memory(SimpleNamespace(platform="gpu", memory_stats=lambda: stats)) == 700 * MB


@pytest.mark.parametrize(("platform", "together"), [("cpu", True), ("gpu", False)])
def test_threads_take_turns_on_an_accelerator_only(platform, together, monkeypatch):
    """Each study's batch waits to meet the other's."""
    meeting = threading.Barrier(2, timeout=60 if together else 0.5)
    job = SimpleNamespace(member_bytes=lambda _: MB, device_bytes=lambda _: MB, run=lambda *_: meeting.wait())
    monkeypatch.setattr(machine, "default_platform", lambda: platform)
    with ThreadPoolExecutor(2) as pool:
        studies = [pool.submit(machine.run_here, job, [0], 1, lambda batch: None, None) for _ in range(2)]
    expected = type(None) if together else threading.BrokenBarrierError
    assert [type(study.exception()) for study in studies] == [expected] * 2
