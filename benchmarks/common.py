"""What the benchmarks share: the unit of speed, the hardware, and errors against the truth."""

import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def unit_time() -> float:
    """U: the best-of-three time of one 4096³ float32 NumPy matrix product, in seconds."""
    left, right = np.random.default_rng(0).standard_normal((2, 4096, 4096), dtype=np.float32)
    return best_time(lambda: left @ right)


def hardware() -> str:
    """The processor, the cores in use, JAX's device and the versions, on one line."""
    import jax

    from kmjax._runtime.host import usable_cores

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{models[0] if models else platform.machine()}, {usable_cores()} cores; "
        f"device {jax.devices()[0].device_kind}; Python {platform.python_version()}, "
        f"JAX {version('jax')}, NumPy {version('numpy')}"
    )


def rms(errors: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def coefficient_errors(fit: Any, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    """Estimate less truth for each coefficient of the drift, and for each of the diffusion (i ≤ j).

    `truth` is a `Process` of no higher degrees than the fit's.
    """

    def difference(found: np.ndarray, true: np.ndarray) -> np.ndarray:
        return (found - np.pad(true, ((0, 0), (0, found.shape[1] - true.shape[1])))).ravel()

    return difference(fit.process._drift, truth._drift), difference(fit.process._diffusion, truth._diffusion)


def rms_errors(fits: list[Any], truth: Any) -> tuple[float, float]:
    """The RMS error of the drift's and of the diffusion's coefficients, over all the fits."""
    drift, diffusion = zip(*(coefficient_errors(fit, truth) for fit in fits), strict=True)
    return rms(drift), rms(diffusion)
