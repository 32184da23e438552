"""The `kmjax` command. Each subcommand imports NumPy and JAX only once it runs."""

import gc
import io
import sys
import warnings
from typing import Any

import click

from kmjax import __version__
from kmjax._cli import cache, check, demo, ensemble, fit, populations, simulate
from kmjax._cli.console import Failure, describe, show_warnings
from kmjax._errors import InputError
from kmjax._runtime.spelling import command_line_spelling


class _Program(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a process of its own, which alone may change the interpreter's settings."""
        # Importing JAX makes many objects and no garbage. Looking through them, then and again at
        # exit, is a good part of the time of a short fit.
        gc.set_threshold(200_000, 20, 20)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return self.main(*args, obj=cache.CommandCache(), **kwargs)
        finally:
            gc.freeze()

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), command_line_spelling():
                show_warnings(ctx.obj)
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on it
        except (InputError, OSError, MemoryError) as error:
            raise Failure(describe(error)) from error
        except KeyboardInterrupt:
            ctx.exit(130)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="kmjax %(version)s")
@cache.option
def main() -> None:
    """Langevin equations dX = D1(X) dt + sqrt(D2(X)) dW from noisy time series.

    Start with `kmjax demo`.
    """


for _module in (demo, fit, populations, simulate, ensemble, check):
    main.add_command(cache.used_by(_module.command))
