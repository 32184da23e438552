"""Measurements in a process of their own, so that cold times and peak memory mean something."""

import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple


class Measured(NamedTuple):
    cold: float  # seconds, imports and compilation included
    warm: float
    peak: float  # GB allocated, without mapped files; NaN where the system does not tell
    result: Any


def _allocated() -> float:
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next(
        (int(line.split()[1]) * 1024 / 1e9 for line in lines if line.startswith("RssAnon")), float("nan")
    )


def _measure(work: Callable[..., Any], arguments: tuple[Any, ...], repeats: int) -> Measured:
    warnings.simplefilter("ignore")
    levels, done, times = [_allocated()], threading.Event(), []

    def watch() -> None:
        while not done.wait(0.02):
            levels.append(_allocated())

    threading.Thread(target=watch, daemon=True).start()
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = work(*arguments)
        times.append(time.perf_counter() - start)
    done.set()
    return Measured(times[0], min(times[1:], default=float("nan")), max(levels), result)


def measure(work: Callable[..., Any], *arguments: Any, repeats: int = 1) -> Measured:
    """Run `work` once cold and `repeats` times warm."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, work, arguments, repeats).result()
