import errno
import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax._many.ensemble import calls
from kmjax._many.ensemble.job import Job
from tests.many.ensemble.cases import WELL, assert_same_members, child_environment, small

SAMPLE = Path(__file__).parent / "format-1"

STALLS = """
import sys, time
import numpy as np
from tests.many.ensemble.cases import small

def stall_in_the_third(file, savez=np.savez, done=[], **arrays):
    if len(done) == 2:
        file.write(b"PK")
        print("writing", flush=True)
        time.sleep(600)
    done.append(savez(file, **arrays))

np.savez = stall_in_the_third
small(12, out=sys.argv[1])
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


@pytest.fixture
def computed(monkeypatch):
    """The indices of the members that are computed in this process."""
    seen, run = [], Job.run
    monkeypatch.setattr(
        Job, "run", lambda job, indices, *more: seen.extend(indices) or run(job, indices, *more)
    )
    return seen


def assert_resumes(folder, count, computed):
    kept, finished = contents(folder / "batches"), kmjax.Study.load(folder).indices.tolist()
    computed.clear()
    study = small(count, out=folder)
    assert sorted(computed + finished) == list(range(count))
    now = contents(folder / "batches")
    assert all(now[path] == data for path, data in kept.items() if path.suffix == ".npz")
    assert not list(folder.rglob("*.tmp"))
    assert study.realizations == count
    assert_same_members(study)


def test_more_realizations_extend_a_study_and_fewer_read_it(tmp_path, computed):
    small(3, out=tmp_path)
    assert_resumes(tmp_path, 8, computed)
    computed.clear()
    assert small(5, out=tmp_path).realizations == 5 and not computed
    assert kmjax.Study.load(tmp_path).to_dict() == small(8, out=tmp_path).to_dict()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "'seed' is 0 there and 1 here"),
        ({"n": 50_000}, "'n'"),
        ({"dt": 0.02}, "'dt'"),
        ({"max_lag": 33}, "'estimators'"),
        ({"noise": kmjax.Noise(0.0625, 0.5)}, "'noise'"),
        ({"process": kmjax.system("ou").process}, "'process'"),
        ({"bounds": (-np.inf, 5)}, "'bounds'"),
        ({"substeps": 7}, "'substeps'"),
    ],
)
def test_other_settings_are_refused_and_change_nothing(tmp_path, change, named):
    small(2, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(kmjax.InputError, match=f"other settings.*{named}"):
        small(4, out=tmp_path, **change)
    assert contents(tmp_path) == before


def test_another_weight_function_is_another_setting(tmp_path, monkeypatch):
    def begin(width):
        options = {"weights": lambda point: jnp.exp(-((point - jnp.arange(5.0)) ** 2) / width)}
        kmjax.ensemble(WELL.process, 10**4, WELL.dt, out=tmp_path, **options)

    def stop(*args):
        raise StopIteration

    monkeypatch.setattr(calls, "make_plans", lambda *args: {})
    monkeypatch.setattr(calls, "run_here", stop)
    for _ in range(2):
        with pytest.raises(StopIteration):
            begin(2)
    with pytest.raises(kmjax.InputError, match="other settings"):
        begin(3)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for target in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(kmjax.InputError, match="holds no study"):
            small(2, out=target)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_write_that_is_cut_short_loses_no_finished_batch(tmp_path, monkeypatch, computed, error):
    written, savez = [], np.savez

    def fills_up(file, **arrays):
        if len(written) == 2:
            file.write(b"PK")
            raise error
        written.extend([savez(file, **arrays)])

    with monkeypatch.context() as patch, pytest.raises(type(error)):
        patch.setattr(np, "savez", fills_up)
        small(30, out=tmp_path)
    assert kmjax.Study.load(tmp_path).realizations == 4
    assert_resumes(tmp_path, 30, computed)


def test_a_second_writer_is_refused_and_a_killed_one_is_resumed(tmp_path, computed):
    options = {"env": os.environ | child_environment(), "cwd": Path(__file__).parents[3]}
    with subprocess.Popen(
        [sys.executable, "-c", STALLS, tmp_path], stdout=subprocess.PIPE, **options
    ) as writer:
        try:
            assert writer.stdout.readline().strip() == b"writing"
            before = contents(tmp_path)
            with pytest.raises(kmjax.InputError, match="Another run is writing"):
                small(4, out=tmp_path)
            assert contents(tmp_path) == before
        finally:
            writer.kill()
    assert kmjax.Study.load(tmp_path).realizations == 4 and len(list(tmp_path.rglob("*.tmp"))) == 1
    assert_resumes(tmp_path, 12, computed)


def test_a_damaged_batch_is_named_and_can_be_computed_again(tmp_path, computed):
    small(4, out=tmp_path)
    batch = tmp_path / "batches" / "000000002.npz"
    batch.write_bytes(batch.read_bytes()[:-40])
    with pytest.raises(kmjax.InputError, match=r"000000002.npz' is damaged. Delete it"):
        small(4, out=tmp_path)
    batch.unlink()
    assert_resumes(tmp_path, 4, computed)


def test_a_stored_study_of_format_1_loads():
    study = kmjax.Study.load(SAMPLE)
    found = study.estimates["noise"]
    assert (study.realizations, study.failed, found.names) == (3, 0, ("V[x,x]", "M[x,x]", "T1", "sigma1"))
    np.testing.assert_allclose(found.true, [0.0625, np.exp(-0.5), 2, 0.25])
    np.testing.assert_allclose(found.values[:, 3] ** 2, found.values[:, 0])
    assert (abs(found.values - found.true) < 4 * found.stderr).all()
    assert (found.stderr < 0.1 * found.true).all()


def test_a_study_of_an_earlier_release_is_resumed_and_warns_when_it_grows(tmp_path):
    folder, (process, noise, dt) = shutil.copytree(SAMPLE, tmp_path / "study"), kmjax.system("double-well")
    stored = kmjax.Study.load(folder)
    again = partial(kmjax.ensemble, process, 40_001, dt, noise, out=folder, noise_only=True, max_lag=32)
    assert_same_members(again(realizations=3), stored)
    with pytest.warns(kmjax.FitWarning, match="begun with kmjax '0.1.0'"):
        grown = again(realizations=4).estimates["noise"].values
    np.testing.assert_array_equal(grown[:3], stored.estimates["noise"].values)
    assert np.isfinite(grown[3]).all()


def test_folders_that_cannot_be_read_say_why(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "study")
    with np.load(folder / "batches" / "000000000.npz") as batch:
        arrays = dict(batch)
    np.savez(
        folder / "batches" / "000000000.npz", **arrays | {"failures_0": arrays["failures_0"].astype(object)}
    )
    with pytest.raises(kmjax.InputError, match="damaged"):  # an array of objects would need pickle
        kmjax.Study.load(folder)
    for text, message in ((json.dumps({"format": 2}), "format 2.*Upgrade"), ("{", "damaged")):
        (folder / "study.json").write_text(text)
        with pytest.raises(kmjax.InputError, match=message):
            kmjax.Study.load(folder)
    with pytest.raises(kmjax.InputError, match="holds no study"):
        kmjax.Study.load(tmp_path)
