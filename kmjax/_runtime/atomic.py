"""Writing a file so that a crash or a full disk leaves the old content or the new, never a part.

A stream cannot be replaced, and is written in place. That is a pipe, a device, or a file that the process
has open already and names by its descriptor, as with /dev/stdout.
"""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

_MOST_LINKS = 40  # the most symbolic links that Linux follows in one path


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once the block ends without an error."""
    if is_stream(path):
        number = descriptor_of(path)  # opened anew, a file to which the shell appends would be emptied
        with open(path if number is None else os.dup(number), "wb") as file:
            yield file
        return
    target, draft = _target_and_draft(path)
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `OSError` if the path cannot be written. It is tried, since permissions do not tell all."""
    if (number := descriptor_of(path)) is not None:
        os.write(number, b"")
        return
    try:
        if not stat.S_ISFIFO(os.stat(path).st_mode):
            os.close(os.open(path, os.O_WRONLY))
        elif not os.access(path, os.W_OK):  # to open and close a named pipe would end its reader's input
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except FileNotFoundError:
        pass
    if not is_stream(path):
        draft = _target_and_draft(path)[1]
        draft.touch(exist_ok=False)
        draft.unlink()


def is_stream(path: str | os.PathLike[str]) -> bool:
    return descriptor_of(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def descriptor_of(path: str | os.PathLike[str]) -> int | None:
    """The file descriptor that the path names, such as 1 for /dev/stdout and 63 for /dev/fd/63, or None."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if name.isdecimal() and os.path.realpath(folder) == os.path.realpath("/dev/fd"):
            return int(name) if os.path.exists(path) else None
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def _target_and_draft(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The file behind any links, and a new name beside it that is short enough for any file system."""
    target = Path(os.path.realpath(path))
    return target, target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
