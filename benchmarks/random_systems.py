"""The default fit on systems drawn at random from all that the README promises.

    python -m benchmarks.random_systems [--systems 1000] [--worst 10]

Each has 1 to 3 variables, a fastest rate × dt from 0.002 to 0.5, noise from none to as strong as the signal,
and 10³ to 10⁶ samples, as one series or as many tracks. It is fitted with its true degrees or the
default ones.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

import kmjax
from benchmarks.common import coefficient_errors, hardware

FAR = 5  # standard errors
_MOST_MAPPINGS = 45_000  # of memory. Linux allows 65,530, and each compiled shape of fit takes about 1000.
WIDE = 3  # times the error bar of the exact likelihood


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


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _noise(rng: np.random.Generator, spread: np.ndarray, rate: float) -> kmjax.Noise:
    kind, n = rng.choice(3), len(spread)
    if kind == 0:
        return kmjax.Noise(np.zeros((n, n)))
    variances = (spread * _log_uniform(rng, 0.03, 1) * rng.uniform(0.6, 1, n)) ** 2
    times = _log_uniform(rng, 0.3, min(8, 0.2 / rate)) * rng.uniform(0.6, 1, n)
    return kmjax.Noise(np.diag(variances), np.diag(np.exp(-1 / times)) * (kind == 2))


def draw(seed: int) -> Draw:
    rng = np.random.default_rng(seed)
    n, linear = rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]), bool(rng.random() < 0.6)
    rate = _log_uniform(rng, 0.002, 0.5)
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
        matrix[i][i] = matrix[i][i] * (1 + rng.uniform(0, 0.3) * v**2 / size**2)
    process, noise = kmjax.Process(drift, matrix), _noise(rng, spread * (1 if linear else 0.85), rate)
    samples = int(_log_uniform(rng, 1e3, 1e6))
    track = _log_uniform(rng, 4, min(300, samples / 20)) if rng.random() < 0.25 else None
    true = {"drift_degree": process.drift_degree, "diffusion_degree": process.diffusion_degree}
    return Draw(process, noise, slope, diffusion, linear, samples, track, true if rng.random() < 0.6 else {})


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


def outcome(seed: int) -> dict[str, Any]:
    system = draw(seed)
    n, rates = len(system.slope), abs(np.linalg.eigvals(system.slope).real)
    row = {
        "seed": seed,
        "system": f"{n}D {'linear' if system.linear else 'cubic'}, rate {rates.max():.2g}, "
        f"noise {system.noise.model} {system.noise.standard_deviations[-1]:.2g} "
        f"({system.noise.relaxation_times[-1]:.2g}), {system.samples} samples, "
        f"track {system.track or 0:.0f}, {'true' if system.degrees else 'default'} degrees",
    }
    try:
        fit = kmjax.fit(recording(system, seed), 1.0, progress=False, **system.degrees)
    except kmjax.InputError as error:
        return row | {"refused": str(error)}
    errors = np.concatenate(coefficient_errors(fit, system.process))
    stderr = fit.stderr[: len(errors)]
    row |= {
        "score": float(np.nan_to_num(abs(errors) / stderr, nan=np.inf).max()),
        "covered": float(np.mean(abs(errors) < 1.96 * stderr)),
        "chosen": f"{fit.noise_model}, rival {fit.settings.get('rival_noise')}",
        "warnings": [caveat.code for caveat in fit.warnings],
        "enough": bool(
            system.samples >= max(1e4, 300 * len(fit.values), 200 / rates.min()) and rates.max() < 0.25
        ),
    }
    if system.linear and system.degrees and system.track is None:
        row["width"] = float((np.delete(stderr, np.arange(n) * (n + 1)) / likelihood_errors(system)).max())
    return row


def report(rows: list[dict[str, Any]], worst: int) -> None:
    fitted = [row for row in rows if "refused" not in row]
    quiet = [row for row in fitted if not row["warnings"]]
    for title, group, fails in (
        ("Refused", rows, lambda row: "refused" in row),
        (
            f"Over {FAR} errors off with no warning",
            fitted,
            lambda row: row["score"] > FAR and not row["warnings"],
        ),
        (
            f"An error bar over {WIDE} times the likelihood's",
            [r for r in fitted if "width" in r],
            lambda r: r["width"] > WIDE,
        ),
        (
            "With enough data and a warning",
            [row for row in fitted if row["enough"]],
            lambda row: row["warnings"],
        ),
    ):
        failed = [row for row in group if fails(row)]
        print(f"{title}: {len(failed)} of {len(group)}, {len(failed) / max(1, len(group)):.1%}")
        for row in failed[:worst]:
            print(
                "   ",
                *(f"{value:.2g}" if isinstance(value, float) else value for value in row.values()),
                sep=" | ",
            )
    covered = np.mean([row["covered"] for row in quiet])
    print(f"The 95 % intervals of the {len(quiet)} fits with no warning cover {covered:.1%}.")


def _mappings() -> int:
    maps = Path("/proc/self/maps")
    return len(maps.read_bytes().splitlines()) if maps.exists() else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--systems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first system")
    parser.add_argument("--worst", type=int, default=0, help="list up to so many failures of each kind")
    parser.add_argument("--log", help="a file that gets one line of JSON for each system")
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    rows = []
    for seed in range(given.first, given.first + given.systems):
        rows.append(outcome(seed))
        if _mappings() > _MOST_MAPPINGS:
            jax.clear_caches()
        if given.log:
            with open(given.log, "a") as file:
                print(json.dumps(rows[-1]), file=file)
    report(rows, given.worst)


if __name__ == "__main__":
    main()
