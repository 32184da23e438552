"""kmjax beside Whittle's maximum likelihood, for a linear process with noise: simulated, and a real trap.

Run it from a clone: python -m benchmarks.likelihood. The trap needs KMJAX_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import kmjax
from benchmarks.common import hardware

NAMES = ("rate", "D2", "V", "M")


def whittle(series: np.ndarray, dt: float, start: np.ndarray) -> np.ndarray:
    """Rate, D2, V and M of the sum of two first-order autoregressions, by Fisher scoring."""
    power = abs(np.fft.rfft(series - series.mean())[1:]) ** 2 / len(series)
    cosine = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / len(series))

    def spectrum(logs: np.ndarray) -> np.ndarray:
        rate, diffusion, variance, step = start * np.exp(logs)
        parts = ((diffusion / (2 * rate), np.exp(-rate * dt)), (variance, step))
        return sum(size * (1 - rho**2) / (1 + rho**2 - 2 * rho * cosine) for size, rho in parts)

    def slopes(logs: np.ndarray) -> np.ndarray:
        return np.array([np.log(spectrum(logs + 1e-20j * unit)).imag * 1e20 for unit in np.eye(4)])

    best = minimize(
        lambda logs: (np.log(spectrum(logs)) + power / spectrum(logs)).sum(),
        np.zeros(4),
        jac=lambda logs: slopes(logs) @ (1 - power / spectrum(logs)),
        hess=lambda logs: np.inner(*[slopes(logs)] * 2),
        method="trust-exact",
        options={"gtol": 1e-2, "initial_trust_radius": 0.1},
    )
    return start * np.exp(best.x)


def by_kmjax(series: np.ndarray, dt: float, noise: str = "auto") -> tuple[np.ndarray, np.ndarray]:
    fit = kmjax.fit(series, dt, drift_degree=1, diffusion_degree=0, noise=noise)
    return fit.values[1:] * [-1, 1, 1, 1], fit.stderr[1:]


def simulated(samples: int, runs: int) -> None:
    process, noise, dt = kmjax.system("ou")
    truth = np.array([1, 1, noise.covariance.item(), noise.step_correlation.item()])
    series = kmjax.simulate(process, samples, dt, noise, seed=1, trajectories=runs)[..., 0]
    found = np.array([(by_kmjax(one, dt)[0], whittle(one, dt, truth)) for one in series])
    ours, theirs = np.sqrt(((found - truth) ** 2).mean(axis=0))
    print(f"The system ou, {runs} runs of {samples:,} samples. RMS error; the target for the ratio is 1.2.")
    for name, one, other in zip(NAMES, ours, theirs, strict=True):
        print(f"  {name:5} kmjax {one:.5f}  Whittle {other:.5f}  ratio {one / other:.2f}")


def trap(folder: Path) -> None:
    series, dt = kmjax.read(folder / "optical-trap-dataset2.xlsx").trajectories[0][:, 0], 1 / 1500
    values, errors = by_kmjax(series, dt)
    print("The optical trap")
    for name, value, error, other in zip(NAMES, values, errors, whittle(series, dt, values), strict=True):
        print(f"  {name:5} kmjax {value:.4g} ± {error:.2g}  Whittle {other:.4g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, default=1e5)
    parser.add_argument("--runs", type=int, default=200)
    given = parser.parse_args()
    print(hardware())
    simulated(int(given.samples), given.runs)
    if folder := os.environ.get("KMJAX_DATA"):
        trap(Path(folder))


if __name__ == "__main__":
    main()
