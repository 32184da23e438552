"""The lock on a study's folder, where the file system has no flock."""

import errno
import os
import socket
import subprocess
import sys

import pytest

from kmjax._many.ensemble import lock

fcntl = pytest.importorskip("fcntl")

CRASHES = """
import errno, fcntl, os, pathlib, socket, sys
def flock(*arguments):
    raise OSError(errno.ENOSYS, "no flock")
fcntl.flock, socket.gethostname = flock, lambda: sys.argv[2]
import runpy
lock = runpy.run_path(sys.argv[3])
lock["acquire"].__globals__["_LEASE_SECONDS"] = 0.3
held = lock["acquire"](pathlib.Path(sys.argv[1]))
os._exit(0 if held else 1)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_flock(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.3)


def test_a_living_writer_keeps_the_folder_beyond_one_lease(without_flock, tmp_path):
    with lock.acquire(tmp_path):
        assert lock.acquire(tmp_path) is None
    with lock.acquire(tmp_path):
        assert all(map(lock.is_lock_file, tmp_path.iterdir()))


@pytest.mark.parametrize("host", [socket.gethostname(), "another-node"], ids=["here", "elsewhere"])
def test_the_lock_of_a_crashed_writer_is_taken_over(without_flock, host, tmp_path):
    subprocess.run([sys.executable, "-c", CRASHES, tmp_path, host, lock.__file__], check=True)
    left = (tmp_path / ".lease").read_text()
    with lock.acquire(tmp_path):
        assert host in left and (tmp_path / ".lease").read_text() != left
