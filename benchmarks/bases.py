"""Splines, angles and inputs: their accuracy, their error bars and their speed.

python -m benchmarks.bases [splines] [angle] [driven] [speed] [--runs 100]
"""

import argparse
import tracemalloc
import warnings
from functools import partial, reduce

import jax.numpy as jnp
import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

import kmjax
from benchmarks import coverage
from benchmarks.common import best_time, hardware, rms
from kmjax import Noise, Process, bases

DT, SAMPLES = 0.01, 10**6
SYSTEMS = {
    "−0.6x + 1.5 sin 3x, D2 = 0.8 + 0.4 tanh 2x": Process(
        lambda x: -0.6 * x[0] + 1.5 * jnp.sin(3 * x[0]), lambda x: 0.8 + 0.4 * jnp.tanh(2 * x[0])
    ),
    "−1.5 tanh 2x, D2 = 1": Process(lambda x: -1.5 * jnp.tanh(2 * x[0]), 1.0),
    "Morse force, D2 = 0.6": Process(lambda x: 2 * (jnp.exp(-x[0]) - 1) * jnp.exp(-x[0]) - 0.4 * x[0], 0.6),
    "Hill switch, D2 = 0.3 + 0.1 sin x": Process(
        lambda x: 0.3 + 3 * x[0] ** 4 / (8 + x[0] ** 4) - x[0], lambda x: 0.3 + 0.1 * jnp.sin(x[0])
    ),
    "2D, with tanh and sin": Process(
        lambda x: jnp.array([-x[0] + 1.2 * jnp.tanh(2 * x[1]), -0.8 * x[1] - jnp.sin(1.5 * x[0])]),
        [[1.0, 0.0], [0.0, 0.8]],
        variables=["x", "y"],
    ),
}
ANGLE = Process(lambda x: 0.5 - jnp.sin(x[0]), 1.0, period=2 * np.pi)
ANGLE_TERMS = {"D1[x]: 1": 0.5, "D1[x]: sin(x)": -1.0, "D2[x,x]: 1": 1.0}
x, u = kmjax.variables("x", "u")
DRIVEN = Process([x - x**3 + 0.5 * u], [[0.7]], inputs=["u"])
SPLINES = {"drift": bases.Spline(), "diffusion": bases.Spline()}


def noisy(process: Process, seed: int, samples: int = SAMPLES) -> tuple[np.ndarray, np.ndarray]:
    """The path, and the same under a noise of a quarter of its spread that lasts two samples."""
    path = kmjax.simulate(process, samples, DT, seed=seed)
    noise = Noise(np.diag(path.var(axis=0)) / 16, np.exp(-1 / 2) * np.eye(process.dimension))
    return path, kmjax.simulate(process, samples, DT, noise, seed)


def spline_regression(path: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The drift at the points, from cubic B-splines whose number Akaike's criterion chooses."""
    (low, high), steps = np.quantile(path, [5e-4, 1 - 5e-4], axis=0), np.diff(path, axis=0) / DT

    def design(at: np.ndarray, size: int) -> csr_array:
        knots, at = np.pad(np.linspace(0, 1, size - 2), 3, "edge"), ((at - low) / (high - low)).clip(0, 1)
        parts = [BSpline.design_matrix(column, knots, 3) for column in at.T]
        pairs = [(part.data.reshape(-1, 4), part.indices.reshape(-1, 4)) for part in parts]
        values, places = reduce(
            lambda p, q: (p[0][:, :, None] * q[0][:, None], size * p[1][:, :, None] + q[1][:, None]), pairs
        )
        starts = np.arange(len(at) + 1) * values[0].size
        return csr_array((values.ravel(), places.ravel(), starts), (len(at), size ** at.shape[1]))

    def fitted(size: int) -> tuple[float, np.ndarray]:
        functions = design(path[:-1], size)
        pull = functions.T @ steps
        found = np.linalg.lstsq((functions.T @ functions).toarray(), pull, rcond=1e-7)[0]
        return 2 * found.size - ((found * pull).sum(axis=0) / steps.var(axis=0)).sum(), design(
            points, size
        ) @ found

    sizes = range(5, 24, 2) if path.shape[1] == 1 else range(4, 10)
    return min(map(fitted, sizes), key=lambda each: each[0])[1]


def splines(runs: int, only: str = "") -> None:
    print("| System | Knots | Drift's RMS error | The regression's | Ratio | D1 covered | D2 covered |")
    for name, process in SYSTEMS.items():
        if only not in name:
            continue
        rows = []
        for seed in range(max(2, runs // 12 // process.dimension)):
            path, series = noisy(process, seed)
            fit, points = kmjax.fit(series, DT, **SPLINES), path[::200]
            true = process.drift(points), process.diffusion(points)
            bands = zip((fit.drift_band(points), fit.diffusion_band(points)), true, strict=True)
            errors = fit.process.drift(points) - true[0], spline_regression(path, points) - true[0]
            rows.append([*map(rms, errors), *(np.mean((b.lower <= t) & (t <= b.upper)) for b, t in bands)])
        (own, plain), covered = map(rms, np.transpose(rows)[:2]), np.mean(rows, axis=0)[2:]
        numbers = f"{own:.3f} | {plain:.3f} | {own / plain:.2f} | {covered[0]:.0%} | {covered[1]:.0%}"
        print(f"| {name} | {fit.settings['drift_size']} | {numbers} |", flush=True)


def angle_series(seed: int) -> np.ndarray:
    return kmjax.simulate(ANGLE, 20_000, 0.05, Noise(0.25), seed)


def angle(runs: int) -> None:
    form = {"period": 2 * np.pi, "drift": bases.Fourier(2), "diffusion_degree": 0}
    fits = [kmjax.fit(angle_series(seed), 0.05, **form) for seed in range(runs)]
    print(coverage.HEAD, coverage.row("Tilted washboard, white noise of 0.5", fits, ANGLE_TERMS), sep="\n")
    errors = coverage.errors_of(fits, ANGLE_TERMS)[0]
    print(f"RMS error of the drift's terms {rms(errors[:, :-1]):.3f}, and of D2 {rms(errors[:, -1]):.3f}")


def driven(runs: int) -> None:
    times = DT * np.arange(200_000)
    truth = {"D1[x]: x": 1, "D1[x]: x^3": -1, "D1[x]: y": 0.5, "D2[x,x]: 1": 0.7}
    print(coverage.HEAD)
    drives = {
        "a sine": np.sin(0.7 * times),
        "a switch": np.sign(np.sin(0.3 * times + 0.1)),
        "a sine of 12 samples": 6 * np.sin(2 * np.pi * np.arange(len(times)) / 12),
        "white noise": 6 * np.random.default_rng(0).normal(size=len(times)),
    }
    for name, drive in drives.items():
        simulate = partial(kmjax.simulate, DRIVEN, len(times), DT, Noise(0.06, 0.6), inputs={"u": drive})
        fits = (
            kmjax.fit(np.c_[simulate(seed), drive], DT, inputs=1, diffusion_degree=0) for seed in range(runs)
        )
        print(coverage.row(f"Double well driven by {name}", fits, truth), flush=True)


def speed(runs: int) -> None:
    first, *_, last = SYSTEMS.values()
    for process in (last, first):
        series = noisy(process, 0)[1]
        seconds = best_time(partial(kmjax.fit, series, DT, **SPLINES), 2 if process is last else 4)
        print(f"{process.dimension}D: {seconds:.2f} s warm", flush=True)
    for copies in (1, 4):
        longer = kmjax.simulate(first, copies * SAMPLES, DT, Noise(0.03, 0.6))
        tracemalloc.start()
        kmjax.fit(longer, DT, **SPLINES)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"1D, {len(longer):,} samples: NumPy's arrays take {peak:.0f} MB beside the data")


def main() -> None:
    parts = {part.__name__: part for part in (splines, angle, driven, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--runs", type=int, default=100, help="a twelfth as many for the splines")
    parser.add_argument("--only", default="", help="a part of the names of the splines' systems to run")
    given = parser.parse_args()
    parts["splines"] = partial(splines, only=given.only)
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    for name in given.parts:
        parts[name](given.runs)


if __name__ == "__main__":
    main()
