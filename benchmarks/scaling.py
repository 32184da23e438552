"""How time and memory grow with the dimension, the degrees and the lags. The size limits rest on this.

Run it from a clone, on a quiet machine: python -m benchmarks.scaling
"""

from functools import cache

import numpy as np

from benchmarks.common import hardware
from benchmarks.isolated import measure

SAMPLES = 10**6
# Variables, the degrees of drift and diffusion, and the largest lag.
CASES = [(n, 2, 2, 64) for n in range(1, 7)] + [(2, 3, 2, 64), (2, 5, 4, 64), (4, 3, 2, 64), (2, 2, 2, 2048)]


@cache
def series(variables: int) -> np.ndarray:
    """Independent linear processes with white noise."""
    from scipy.signal import lfilter

    kicks, noise = np.random.default_rng(0).normal(size=(2, SAMPLES, variables))
    return lfilter([0.1], [1, -0.995], kicks, axis=0) + 0.25 * noise


def work(variables: int, drift: int, diffusion: int, lag: int) -> tuple[int, int]:
    import kmjax

    fit = kmjax.fit(series(variables), 1, drift_degree=drift, diffusion_degree=diffusion, max_lag=lag)
    return len(fit.values), fit.settings["equations"]


def main() -> None:
    print(f"{hardware()}\n{SAMPLES:,} samples")
    print("| N | Degrees | Largest lag | Parameters | Equations | Cold, s | Warm, s | GB |")
    for n, drift, diffusion, lag in CASES:
        cold, warm, peak, (size, equations) = measure(work, n, drift, diffusion, lag)
        row = n, f"{drift}, {diffusion}", lag, size, equations, f"{cold:.1f}", f"{warm:.2f}", f"{peak:.2f}"
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
