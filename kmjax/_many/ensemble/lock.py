"""One writer to a study's folder at a time, by a lock that never outlives its process for long."""

import errno
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

_LOCK, _LEASE = ".lock", ".lease"
_LEASE_SECONDS = 15.0  # a run on another machine counts as dead if it has not renewed its lease for so long
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


def acquire(folder: Path) -> AbstractContextManager[Any] | None:
    """The held lock, or None if another run has it.

    The system drops a `flock` with its process. Some network file systems have none, and there the writer
    keeps renewing a lease file.
    """
    from filelock import FileLock, SoftFileLease, Timeout

    try:
        try:
            return FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False).acquire()
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
        return SoftFileLease(folder / _LEASE, lease_duration=_LEASE_SECONDS).acquire(1.5 * _LEASE_SECONDS)
    except Timeout:
        return None


def is_lock_file(path: Path) -> bool:
    return path.name in (_LOCK, _LEASE) or path.name.startswith(f"{_LEASE}.break.")
