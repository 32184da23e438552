"""The store of compiled code on disk, which spares a new process its compilation.

JAX loads machine code from it, so it is used only if nobody else can write to it. JAX's own size limit
is not used: it stops all writing once one of its time-stamp files is lost, and waits on a lock.
"""

import atexit
import os
import re
import stat
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from kmjax._errors import InputError, shown

LIMIT = 256 * 2**20  # bytes
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # nothing else in the folder is ever removed
_ENTRY_ERROR = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, so that later Python processes need not compile it again.

    This is the cache of the `kmjax` command. It switches on JAX's persistent cache, for all that this process
    compiles from now on and for the processes that it starts. At exit it is cut back to 256 MB.

    Args:
        folder: Where to keep it. The default is the environment's KMJAX_CACHE, then a cache that JAX has been
            given already, then the user's cache folder.

    Returns:
        The folder, or None if there is no cache: KMJAX_CACHE is "off", or the folder cannot be used.

    Warns:
        UserWarning: If the folder cannot be made, or other users can write to it.
    """
    if folder is not None and (not isinstance(folder, str | os.PathLike) or folder == ""):
        raise InputError(f"folder is {shown(folder)}. Give a path, or leave it out.")
    cache = Cache()
    if folder is None and switched_off():
        return None
    try:
        place = cache.open(folder)
    except (ExposedFolder, OSError) as error:
        warnings.warn(f"Not caching compiled code: {error}", stacklevel=2)
        return None
    show = warnings.showwarning

    def show_or_absorb(message: Warning | str, *details: Any, **more: Any) -> None:
        if not cache.absorbs(str(message)):
            show(message, *details, **more)

    warnings.showwarning = show_or_absorb
    atexit.register(cache.prune)
    return place


class ExposedFolder(Exception):
    """Another user could put machine code into the cache."""


def switched_off() -> bool:
    """Whether the environment variable KMJAX_CACHE turns the cache off."""
    return os.environ.get("KMJAX_CACHE", "").lower() in ("off", "0", "no", "false")


def configure_jax(**settings: Any) -> None:
    """Set options of JAX: in the environment, which a later import reads, and in JAX if it is imported."""
    os.environ.update({name.upper(): str(value) for name, value in settings.items()})
    if jax := sys.modules.get("jax"):
        from jax.experimental.compilation_cache.compilation_cache import reset_cache

        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()


class Cache:
    """A folder of compiled code. `folder` is None until `open` sets it, and no file elsewhere is removed."""

    def __init__(self) -> None:
        self.folder: Path | None = None

    def open(self, place: str | os.PathLike[str] | None = None) -> Path:
        """Point JAX at the folder. A cache that the user has given to JAX is left as it is."""
        place = place or os.environ.get("KMJAX_CACHE")
        if not place and (own := _given_to_jax()):
            return Path(own)
        folder = Path(os.path.realpath(os.path.expanduser(place or _default_folder())))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if exposed := _exposed(folder):
            raise ExposedFolder(
                f"other users own or can write to {str(exposed)!r}. "
                "Set KMJAX_CACHE to a private folder, or to 'off'."
            )
        self.folder = folder
        configure_jax(
            jax_compilation_cache_dir=str(folder),
            jax_persistent_cache_min_compile_time_secs=0,
            jax_persistent_cache_min_entry_size_bytes=-1,
        )
        return folder

    def _entries(self) -> list[os.DirEntry[str]]:
        if self.folder is None:
            return []
        with os.scandir(self.folder) as entries:
            return [entry for entry in entries if _ENTRY.fullmatch(entry.name)]

    def absorbs(self, warning: str) -> bool:
        """Whether the warning is JAX's about a damaged entry, and so need not be shown.

        Such an entry is removed, since JAX would never replace it.
        """
        error = _ENTRY_ERROR.match(warning)
        if error:
            with suppress(OSError):
                for entry in self._entries():
                    if entry.name.startswith(f"{error[2]}-"):
                        os.unlink(entry)
        return bool(error)

    def prune(self) -> None:
        """Keep the most recently used entries that fit within the limit."""
        with suppress(OSError):
            total = 0
            for entry in sorted(self._entries(), key=lambda e: -max(e.stat().st_atime, e.stat().st_mtime)):
                total += entry.stat().st_size
                if total > LIMIT:
                    os.unlink(entry)


def _given_to_jax() -> str | None:
    """The cache folder that the user has set for JAX, if any."""
    jax = sys.modules.get("jax")
    return jax.config.jax_compilation_cache_dir if jax else os.environ.get("JAX_COMPILATION_CACHE_DIR")


def _default_folder() -> str:
    import platformdirs

    return platformdirs.user_cache_dir("kmjax", appauthor=False)


def _exposed(folder: Path) -> Path | None:
    """The folder, or one above it, through which another user could change the cache."""
    if not hasattr(os, "geteuid"):  # Windows keeps the user's application data private by other means
        return None
    own = folder.stat()
    if own.st_uid != os.geteuid() or own.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return folder
    for parent in folder.parents:
        info = parent.stat()
        shared = info.st_mode & stat.S_IWOTH or (info.st_mode & stat.S_IWGRP and info.st_gid != os.getegid())
        if info.st_uid not in (0, os.geteuid()) or (shared and not info.st_mode & stat.S_ISVTX):
            return parent
    return None
