"""BLAS on one thread for the length of a fit.

A fit's own BLAS calls are small. After each, BLAS's idle threads spin on the cores that XLA needs, which
can make the whole fit several times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_limited = threading.Lock()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (JAX takes LAPACK from it, and it must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread in this block.

    The limit holds for the whole process, so only the first Python thread to enter sets it, and lifts it.
    """
    if not _limited.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limited.release()
