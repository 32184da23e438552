"""BLAS on one thread for the length of a fit.

A fit's own BLAS calls are small. After each, BLAS's idle threads spin on the cores that XLA needs, which
can make the whole fit several times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users: list[Any] = []  # the limit, once for each thread that is inside


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (JAX takes LAPACK from it, and it must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        _users.append(_users[0] if _users else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _users.pop()
            if not _users:
                limit.restore_original_limits()
