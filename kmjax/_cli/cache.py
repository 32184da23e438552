"""The command's use of the cache of compiled code."""

import functools
from typing import Any

import click

from kmjax._cli.console import note
from kmjax._runtime.cache import Cache, ExposedFolder, configure_jax, switched_off


class CommandCache(Cache):
    """The cache of a process that is the command's own, and whether the flags want it."""

    wanted = True

    def start(self) -> None:
        if not self.wanted or switched_off():
            configure_jax(jax_enable_compilation_cache=False)
            return
        try:
            self.open()
        except ExposedFolder as error:
            note(f"Not caching compiled code: {error}")
        except (OSError, RuntimeError):
            pass  # a read-only or missing home is no reason to speak up in every run


def _switch_off(ctx: click.Context, param: click.Parameter, off: bool) -> None:
    if off and (cache := ctx.find_object(CommandCache)):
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
        if cache := ctx.find_object(CommandCache):
            cache.start()
            ctx.call_on_close(cache.prune)
        return work(*args, **kwargs)

    command.callback = run
    return option(command)
