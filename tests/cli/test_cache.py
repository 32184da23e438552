"""The cache of compiled code saves work, and does no harm whatever state it is in."""

import os
import stat
import subprocess
import sys

import pytest

from kmjax import enable_cache
from kmjax._cli import cache
from tests.cli.running import run_apart

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def simulate(folder, *flags, **variables):
    """The series that a process of its own writes, and what it says."""
    out = folder / "series.npy"
    result = run_apart("simulate", "ou", "--samples", 500, "--out", out, *flags, **variables)
    return out.read_bytes(), result.stderr


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder / "cache", simulate(folder, KMJAX_CACHE=folder / "cache")[0]


@pytest.fixture
def opened(monkeypatch):
    def open_at(place):
        monkeypatch.setattr(os, "environ", {"KMJAX_CACHE": str(place)})
        monkeypatch.setitem(sys.modules, "jax", None)  # as in the command, where it is imported later
        store = cache.CommandCache()
        store.start()
        return store

    return open_at


def test_a_second_run_finds_all_its_code_in_the_cache(filled, tmp_path):
    folder, first = filled
    entries = sorted(folder.iterdir())
    series, said = simulate(tmp_path, KMJAX_CACHE=folder, JAX_LOG_COMPILES=1)
    assert series == first and sorted(folder.iterdir()) == entries
    assert said.count("Persistent compilation cache hit") == len(entries) > 0


def test_corrupt_entries_are_harmless_and_do_not_stay(filled, tmp_path):
    folder = filled[0]  # not a copy: JAX's keys depend on the folder's path
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    series, said = simulate(tmp_path, KMJAX_CACHE=folder)
    assert series == filled[1] and len(said.splitlines()) == 1
    assert all(entry.stat().st_size > 100 for entry in folder.iterdir())


@pytest.mark.parametrize("flags", [[], ["--no-cache"]])
def test_the_flag_turns_it_off(flags, tmp_path):
    result = run_apart("fit", tmp_path / "absent.csv", *flags, status=2, KMJAX_CACHE=tmp_path / "cache")
    assert len(result.stderr.splitlines()) == 1
    assert (tmp_path / "cache").exists() == (not flags)


def test_the_variable_turns_it_off(opened):
    assert opened("off").folder is None
    assert os.environ["JAX_ENABLE_COMPILATION_CACHE"] == "False"


def test_a_folder_that_cannot_be_made_is_passed_over(opened, tmp_path, capsys):
    (tmp_path / "file").touch()
    store = opened(tmp_path / "file" / "cache")
    store.prune()
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ and capsys.readouterr().err == ""


@posix
def test_it_is_private(filled):
    assert stat.S_IMODE(filled[0].stat().st_mode) == 0o700


@posix
@pytest.mark.parametrize("below", ["", "cache"])
def test_a_folder_that_others_can_change_is_not_used(below, opened, tmp_path, capsys):
    tmp_path.chmod(0o777)
    opened(tmp_path / below)
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ and "other users" in capsys.readouterr().err


def test_the_oldest_entries_go_when_it_is_full_and_other_files_stay(opened, tmp_path, monkeypatch):
    monkeypatch.setattr("kmjax._runtime.cache.LIMIT", 250)
    names = ["notes.txt", *(f"jit_f-{age:064x}-cache" for age in range(4))]
    for time, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (time, time))
    opened(tmp_path).prune()
    assert {entry.name for entry in tmp_path.iterdir()} == {"notes.txt", *names[-2:]}


IN_PYTHON = """
import sys
import jax
from kmjax._runtime.cache import enable_cache

jax.jit(lambda x: x + 1)(1.0)  # JAX now believes that it has no cache
print(enable_cache(sys.argv[1]))
jax.jit(lambda x: x * x)(1.0)
"""


def test_python_gets_the_cache_even_after_jax_has_run_and_heals_it(tmp_path):
    def run():
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        command = [sys.executable, "-c", IN_PYTHON, tmp_path / "cache"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.stdout.strip(), done.stderr) == (str((tmp_path / "cache").resolve()), "")

    run()
    (entry,) = (tmp_path / "cache").iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:100])
    run()
    assert entry.stat().st_size > 100


@posix
def test_python_is_told_of_a_folder_that_cannot_be_used(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    tmp_path.chmod(0o777)
    for folder, cause in ((tmp_path, "other users"), (tmp_path / "file" / "cache", "Not a directory")):
        with pytest.warns(UserWarning, match=cause):
            assert enable_cache(folder) is None
    monkeypatch.setenv("KMJAX_CACHE", "off")
    assert enable_cache() is None
    with pytest.raises(ValueError, match="Give a path"):
        enable_cache(True)
