"""The least RMS error of an unbiased estimate of the drift, in the paper's two cases at 10⁷ samples.

Run it from a clone: python -m benchmarks.drift_bound

Without noise this is the Cramér–Rao bound. With noise, the information is that of the innovations of an
extended Kalman filter, which is an approximation. Both take the diffusion and the noise as known.
"""

import numpy as np

import kmjax
from kmjax._model.monomials import monomials

SAMPLES = 10**7  # that the bounds are for
PATHS, LENGTH, SETTLING, SEED = 128, 40_000, 500, 0


def _terms(points: np.ndarray) -> np.ndarray:
    return (points[:, None] ** np.array(monomials(points.shape[1], 2))).prod(axis=2)


def _error(information: np.ndarray) -> float:
    """From the information of one sample."""
    return float(np.sqrt(np.diag(np.linalg.inv(information)).mean() / SAMPLES))


def without_noise(name: str) -> float:
    process, _, dt = kmjax.system(name)
    paths = kmjax.simulate(process, LENGTH, dt, seed=SEED, trajectories=PATHS, progress=False)
    points = paths[:, SETTLING::20].reshape(-1, process.dimension)
    terms, precision = _terms(points), np.linalg.inv(process.diffusion(points))
    information = np.einsum("tij,ta,tb->iajb", precision, terms, terms, optimize=True) * dt / len(points)
    return _error(information.reshape(process.dimension * terms.shape[1], -1))


def with_noise(name: str, strength: float = 1) -> float:
    """The filter's state is (X, Y), and `slope` its derivative by the drift's coefficients."""
    process, noise, dt = kmjax.system(name)
    n, V, M = process.dimension, strength**2 * noise.covariance, noise.step_correlation
    series = kmjax.simulate(process, LENGTH, dt, kmjax.Noise(V, M), SEED, trajectories=PATHS, progress=False)
    size, unit, reading = n * len(monomials(n, 2)), np.eye(n), np.hstack([np.eye(n)] * 2)
    state, slope = np.hstack([series[:, 0], np.zeros((PATHS, n))]), np.zeros((PATHS, 2 * n, size))
    spread, information = np.kron([[1, -1], [-1, 1]], V), np.zeros((size, size))
    step, kicks = np.zeros((2, PATHS, 2 * n, 2 * n))
    step[:, n:, n:], kicks[:, n:, n:] = M, V - M @ V @ M.T
    for time in range(1, LENGTH):
        x = state[:, :n]
        # Central differences are exact for a quadratic drift.
        step[:, :n, :n] = (
            unit + dt * (process.drift(x[:, None] + unit) - process.drift(x[:, None] - unit)).mT / 2
        )
        kicks[:, :n, :n] = dt * process.diffusion(x)
        state = np.hstack([x + dt * process.drift(x), state[:, n:] @ M.T])
        slope, spread = step @ slope, step @ spread @ step.mT + kicks
        slope[:, :n] += dt * np.einsum("ij,pa->pija", unit, _terms(x)).reshape(PATHS, n, size)
        precision, seen = np.linalg.inv(reading @ spread @ reading.T), reading @ slope
        if time >= SETTLING:
            information += seen.reshape(-1, size).T @ (precision @ seen).reshape(-1, size)
        gain = spread @ reading.T @ precision
        state = state + (gain @ (series[:, time] - state @ reading.T)[..., None])[..., 0]
        slope, spread = slope - gain @ seen, spread - gain @ reading @ spread
        spread = (spread + spread.mT) / 2
    return _error(information / PATHS / (LENGTH - SETTLING))


def main() -> None:
    print("| System | Without noise | The filter, at a thousandth of the noise | The filter |")
    for name in ("paper-2d", "paper-4d"):
        bounds = without_noise(name), with_noise(name, strength=1e-3), with_noise(name)
        print(f"| {name} |", " | ".join(f"{bound:.5f}" for bound in bounds), "|", flush=True)


if __name__ == "__main__":
    main()
