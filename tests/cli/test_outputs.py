"""Output paths: streams are written in place, and what cannot be written is refused beforehand."""

import os
import socket
import sys

import pytest

from kmjax import InputError
from kmjax._cli.outputs import check_folder, check_outputs, check_suffix
from kmjax._runtime.atomic import atomic_write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses the special files of Linux")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check_and_write(path):
    check_outputs({"--out": path}, [])
    with atomic_write(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("ends", [os.pipe, lambda: [end.detach() for end in socket.socketpair()]])
def test_a_pipe_or_a_socket_is_written_through_a_link_to_its_descriptor(ends):
    reading, writing = ends()
    os.symlink(f"/proc/self/fd/{writing}", "stdout")
    check_suffix("--plot", "stdout", [".png"])
    check_and_write("stdout")
    os.close(writing)
    with open(reading, "rb") as file:
        assert file.read() == b"new"


def test_a_file_that_is_open_for_appending_keeps_its_content(tmp_path):
    (tmp_path / "log").write_text("old ")
    with open("log", "a") as log:
        check_and_write(f"/dev/fd/{log.fileno()}")
    assert (tmp_path / "log").read_text() == "old new"


def test_the_check_leaves_no_trace_and_any_name_that_the_system_allows_is_written(tmp_path):
    name = "𝜃" * 63
    (tmp_path / name).write_text("old")
    os.mkfifo("unread")
    check_outputs({"a": name, "b": "absent", "c": "unread", "d": os.devnull, "e": os.devnull}, [])
    assert set(os.listdir()) == {name, "unread"} and (tmp_path / name).read_text() == "old"
    check_and_write(name)
    assert (tmp_path / name).read_text() == "new"


@pytest.mark.parametrize("path", ["x" * 300, "loop", "socket", "read-only", "/dev/fd/9999", "/proc/fit.json"])
def test_what_cannot_be_written_is_refused(path):
    os.symlink("loop", "loop")
    with socket.socket(socket.AF_UNIX) as listener, open(os.devnull) as reading:
        listener.bind("socket")
        os.symlink(f"/dev/fd/{reading.fileno()}", "read-only")
        with pytest.raises(InputError, match="is not writable"):
            check_outputs({"--out": path}, [])


def test_a_studys_folder_is_refused_if_it_cannot_be_made_or_filled():
    for path in ("/proc", "/proc/new/study", "/dev/null", "x" * 300):
        with pytest.raises(InputError, match="is not writable"):
            check_folder("--out", path)
    for path in (".", "new/study"):
        check_folder("--out", path)
    assert not os.listdir()


def test_a_file_still_needs_its_suffix():
    with pytest.raises(InputError, match="must end in"):
        check_suffix("--plot", "figure", [".png"])
