"""Polynomial systems that are fitted with no option but their degrees.

Each has 1 to 3 variables, a fastest rate × dt from 0.002 to 0.5, noise from none to as strong as the signal,
and 10³ to 10⁶ samples, as one series or as many tracks. It is fitted with its true degrees or the
default ones.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

import kmjax
from benchmarks.common import coefficient_errors
from benchmarks.random_systems.trial import Compared, Trial, log_uniform


class Draw(NamedTuple):
    """The unit of time is one sample."""

    process: kmjax.Process
    noise: kmjax.Noise
    slope: np.ndarray  # of the drift's linear part
    diffusion: np.ndarray  # its constant part
    linear: bool
    samples: int
    track: float | None  # the mean length, if there are many
    degrees: dict[str, int]


def _noise(rng: np.random.Generator, spread: np.ndarray, rate: float) -> kmjax.Noise:
    kind, n = rng.choice(3), len(spread)
    if kind == 0:
        return kmjax.Noise(np.zeros((n, n)))
    variances = (spread * log_uniform(rng, 0.03, 1) * rng.uniform(0.6, 1, n)) ** 2
    times = log_uniform(rng, 0.3, np.clip(0.2 / rate, 0.3, 8)) * rng.uniform(0.6, 1, n)
    return kmjax.Noise(np.diag(variances), np.diag(np.exp(-1 / times)) * (kind == 2))


def draw(
    seed: int,
    rates: tuple[float, float] = (0.002, 0.5),
    samples: tuple[float, float] = (1e3, 1e6),
    most_varying: int = 3,
) -> Draw:
    """The diffusion of a nonlinear system varies too, if it has at most `most_varying` variables."""
    rng = np.random.default_rng(seed)
    n, linear = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]), bool(rng.random() < 0.6)
    rate = log_uniform(rng, *rates)
    turn, mix = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(2, n, n))
    slope = -(turn * np.r_[1, rng.uniform(0.25, 1, n - 1)]) @ turn.T + 0.25 * (mix[0] - mix[0].T)
    slope *= rate / abs(np.linalg.eigvals(slope)).max() / (1 if linear else 2)
    diffusion = rate * (np.eye(n) + 0.3 * mix[1] @ mix[1].T / n)
    spread = np.sqrt(np.diag(solve_continuous_lyapunov(slope, -diffusion)))
    variables = list(kmjax.variables(*"xyz"[:n]))
    drift = [sum(a * v for a, v in zip(row, variables, strict=True)) for row in slope]
    matrix: list[list[Any]] = diffusion.tolist()
    for i, (v, size) in enumerate(zip(variables, spread, strict=True) if not linear else ()):
        drift[i] = drift[i] - rng.uniform(0.05, 0.2) * rate * v**3 / size**2
        if n <= most_varying:
            matrix[i][i] = matrix[i][i] * (1 + rng.uniform(0, 0.3) * v**2 / size**2)
    process, noise = kmjax.Process(drift, matrix), _noise(rng, spread * (1 if linear else 0.85), rate)
    length = int(log_uniform(rng, *samples))
    track = log_uniform(rng, 4, min(300, length / 20)) if rng.random() < 0.25 else None
    true = {"drift_degree": process.drift_degree, "diffusion_degree": process.diffusion_degree}
    return Draw(process, noise, slope, diffusion, linear, length, track, true if rng.random() < 0.6 else {})


def recording(system: Draw, seed: int) -> Any:
    """Tracks are the pieces of one series, of geometrically distributed lengths and in random order."""
    series = kmjax.simulate(system.process, system.samples, 1.0, system.noise, seed, progress=False)
    if system.track is None:
        return series
    rng = np.random.default_rng(seed)
    tracks = np.split(series, 1 + np.flatnonzero(rng.random(len(series) - 1) < 1 / system.track))
    shuffled = tuple(tracks[i] for i in rng.permutation(len(tracks)))
    return kmjax.Recording(shuffled, system.process.variables, 1.0)


def likelihood_errors(system: Draw) -> np.ndarray:
    """Of a linear system's slopes and diffusion, from the Fisher information of its spectrum (Whittle).

    The likelihood knows the true kind of noise, and fits all entries of its matrices.
    """
    n, noise = len(system.slope), system.noise
    upper = np.triu_indices(n)
    parts = [
        system.slope.ravel(),
        system.diffusion[upper],
        noise.covariance[upper],
        noise.step_correlation.ravel(),
    ]
    edges = np.cumsum([len(part) for part in parts])
    fitted = edges[1 + ["none", "white", "correlated"].index(noise.model)]
    grid = np.linspace(0, 1, 1025)
    frequencies, widths = np.pi * ((grid[1:] + grid[:-1]) / 2) ** 3, np.diff(grid**3)

    def spectrum(values: np.ndarray) -> np.ndarray:
        slope, diffusion, variance, step = np.split(values, edges[:-1])
        square = np.zeros((2, n, n))
        square[:, *upper] = square[:, *upper[::-1]] = diffusion, variance
        signal = solve_continuous_lyapunov(slope.reshape(n, n), -square[0]), expm(slope.reshape(n, n))
        total = np.zeros((len(frequencies), n, n), complex)
        for covariance, propagator in (signal, (square[1], step.reshape(n, n))):
            half = (
                np.linalg.inv(np.eye(n) - np.exp(-1j * frequencies)[:, None, None] * propagator) @ covariance
            )
            total += half + half.conj().mT - covariance
        return total

    truth = np.concatenate(parts)
    steps = 1e-6 * np.concatenate([np.full(len(part), abs(part).max()) for part in parts])[:fitted]
    centre, moves = spectrum(truth), steps[:, None] * np.eye(len(truth))[:fitted]
    slopes = np.linalg.inv(centre) @ np.array([spectrum(truth + move) - centre for move in moves])
    information = system.samples / 2 * np.einsum("awij,bwji,w->ab", slopes, slopes, widths).real
    return (steps * np.sqrt(abs(np.diag(np.linalg.inv(information)))))[: edges[1]]


def described(system: Draw) -> str:
    n, rates = len(system.slope), abs(np.linalg.eigvals(system.slope).real)
    return (
        f"{n}D {'linear' if system.linear else 'cubic'}, rate {rates.max():.2g}, "
        f"noise {system.noise.model} {system.noise.standard_deviations[-1]:.2g} "
        f"({system.noise.relaxation_times[-1]:.2g}), {system.samples} samples, "
        f"track {system.track or 0:.0f}, {'true' if system.degrees else 'default'} degrees"
    )


def trial(seed: int) -> Trial:
    system = draw(seed)
    n, rates = len(system.slope), abs(np.linalg.eigvals(system.slope).real)

    def run() -> Compared:
        fit = kmjax.fit(recording(system, seed), 1.0, progress=False, **system.degrees)
        errors = np.concatenate(coefficient_errors(fit, system.process))
        enough = system.samples >= max(1e4, 300 * len(fit.values), 200 / rates.min()) and rates.max() < 0.25
        more: dict[str, Any] = {"enough": bool(enough)}
        if system.linear and system.degrees and system.track is None:
            stderr = np.delete(fit.stderr[: len(errors)], np.arange(n) * (n + 1))
            more["width"] = float((stderr / likelihood_errors(system)).max())
        return Compared(fit, errors, more)

    return Trial(seed, described(system), f"{n} {system.degrees}", run)
