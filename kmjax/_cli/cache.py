"""The command's store of compiled code, which spares a second run its compilation.

JAX loads machine code from it, so it is used only if nobody else can write to it. JAX's own size limit
is not used: it stops all writing once one of its time-stamp files is lost, and waits on a lock.
"""

import functools
import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from kmjax._cli.console import note

LIMIT = 256 * 2**20  # bytes
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # nothing else in the folder is ever removed
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


class Cache:
    def __init__(self) -> None:
        self.wanted = True
        self.folder: Path | None = None

    def open(self) -> None:
        """Point JAX, which must not be imported yet, at the folder."""
        place = os.environ.get("KMJAX_CACHE", "")
        if not self.wanted or place.lower() in ("off", "0", "no", "false"):
            os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
            return
        if not place and os.environ.get("JAX_COMPILATION_CACHE_DIR"):  # the user runs a cache of their own
            return
        try:
            folder = Path(os.path.realpath(os.path.expanduser(place) or _default_folder()))
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            exposed = _exposed(folder)
        except (OSError, RuntimeError):
            return
        if exposed:
            note(
                f"Not caching compiled code: other users own or can write to {str(exposed)!r}. "
                "Set KMJAX_CACHE to a private folder, or to 'off'."
            )
            return
        self.folder = folder
        os.environ.update(
            JAX_COMPILATION_CACHE_DIR=str(folder),
            JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0",
            JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES="-1",
        )

    def _entries(self) -> list[os.DirEntry[str]]:
        if self.folder is None:
            return []
        with os.scandir(self.folder) as entries:
            return [entry for entry in entries if _ENTRY.fullmatch(entry.name)]

    def absorbs(self, warning: str) -> bool:
        """Take a warning of JAX's about an entry, and remove the entry, which JAX would never replace."""
        trouble = _TROUBLE.match(warning)
        if trouble:
            with suppress(OSError):
                for entry in self._entries():
                    if entry.name.startswith(f"{trouble[2]}-"):
                        os.unlink(entry)
        return bool(trouble)

    def prune(self) -> None:
        """Keep the most recently used entries that fit within the limit."""
        with suppress(OSError):
            total = 0
            for entry in sorted(self._entries(), key=lambda e: -max(e.stat().st_atime, e.stat().st_mtime)):
                total += entry.stat().st_size
                if total > LIMIT:
                    os.unlink(entry)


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


def _switch_off(ctx: click.Context, param: click.Parameter, off: bool) -> None:
    if off and (cache := ctx.find_object(Cache)):
        cache.wanted = False


option = click.option(
    "--no-cache",
    is_flag=True,
    expose_value=False,
    callback=_switch_off,
    help="Do not keep or reuse compiled code, as with KMJAX_CACHE=off. KMJAX_CACHE=DIR moves the cache.",
)


def used_by(command: click.Command) -> click.Command:
    """Give a command the cache, if it runs as a process of its own, and the flag that turns it off."""
    work = command.callback
    assert work is not None

    @functools.wraps(work)
    def run(*args: Any, **kwargs: Any) -> Any:
        ctx = click.get_current_context()
        if cache := ctx.find_object(Cache):
            cache.open()
            ctx.call_on_close(cache.prune)
        return work(*args, **kwargs)

    command.callback = run
    return option(command)
