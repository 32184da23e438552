"""Refusing a forked process, which inherits JAX without its threads and would wait for them for ever."""

import os
import sys

from kmjax._errors import InputError

_inherited = False


def jax_has_started() -> bool:
    """Whether JAX has set up its devices and threads. It has no public way to ask without doing so."""
    started = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", None)
    return bool(started and started())


def _note_fork() -> None:
    global _inherited
    _inherited = jax_has_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_forked_process() -> None:
    if _inherited:
        raise InputError(
            "This process was forked from one that had used JAX, and JAX would hang in it. Start processes "
            'with spawn, as in multiprocessing.get_context("spawn").Pool(), or use threads.'
        )
