"""`fit_populations` on random mixtures: coverage, false splits, continua, and the time for many tracks.

Run it from a clone: python -m benchmarks.populations
"""

import argparse
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import kmjax
from benchmarks.common import hardware


class Tracks(NamedTuple):
    points: list[np.ndarray]
    errors: list[np.ndarray]
    steps: np.ndarray  # of each track, between the points that were seen


def free_tracks(
    rng: np.random.Generator,
    diffusions: np.ndarray,
    noise: float,
    mean_points: float = 5,
    axes: int = 2,
    exposure: float = 0,
    lost: float = 0,
    error_spread: float = 0,
) -> Tracks:
    """A track for each D2, with dt = 1 and a geometric length from two points on.

    A share `lost` of the inner points is dropped. The errors scatter by `error_spread` in their logarithm.
    The mean of a Wiener path over an exposure is drawn exactly: it is that of its ends, plus that of a
    bridge.
    """
    lengths = 1 + rng.geometric(1 / (mean_points - 1), len(diffusions))
    ends, size = np.cumsum(lengths), (lengths.sum(), axes)
    closed, opened, bridge = (
        rng.standard_normal((3, *size)) * np.sqrt(np.repeat(diffusions, lengths))[:, None]
    )
    closed, opened = closed * np.sqrt(1 - exposure), opened * np.sqrt(exposure)
    points = np.cumsum(closed + opened, axis=0) - opened / 2 + bridge * np.sqrt(exposure / 12)
    errors = noise * np.exp(error_spread * rng.standard_normal(size))
    points += errors * rng.standard_normal(size)
    dropped = rng.random(len(points)) < lost
    dropped[ends - 1] = dropped[ends - lengths] = False
    points[dropped] = np.nan
    steps = np.add.reduceat(~dropped, ends - lengths, dtype=int) - 1
    return Tracks(np.split(points, ends[:-1]), np.split(errors, ends[:-1]), steps)


def random_fit(rng: np.random.Generator, diffusions: np.ndarray, count: int | None) -> tuple[Any, float]:
    """A fit of tracks under a random instrument, and the true noise or factor on the errors."""
    noise, exposure, known = rng.uniform(0.05, 0.3), rng.choice([0, 0.5, 1]), rng.random() < 0.3
    layout = rng.uniform(4, 12), int(rng.integers(1, 4)), exposure, rng.choice([0, 0.15]), 0.4 * known
    tracks = free_tracks(rng, diffusions, noise, *layout)
    found = kmjax.fit_populations(
        tracks.points, 1, count, exposure=exposure, errors=tracks.errors if known else None
    )
    return found, 1.0 if known else noise


def coverage(runs: int) -> None:
    scores: dict[str, list[float]] = {name: [] for name in ("D2", "fractions", "step fractions", "noise")}
    right, warned = 0, 0
    for seed in range(runs):
        rng = np.random.default_rng([1, seed])
        count = int(rng.integers(2, 4))
        truth = np.cumprod(np.append(1, 1 / rng.uniform(5, 15, count - 1)))[::-1] * (count - 1) ** 2
        fractions = rng.dirichlet(np.full(count, 8))
        found, noise = random_fit(rng, rng.choice(truth, rng.integers(1000, 3000), p=fractions), count)
        scores["D2"] += [*(found.diffusion - truth) / found.diffusion_stderr]
        scores["fractions"] += [*(found.fractions - fractions) / found.fractions_stderr]
        scores["step fractions"] += [*(found.step_fractions - fractions) / found.step_fractions_stderr]
        value = found.error_scale or found.noise.standard_deviations[0]
        error = found.error_scale_stderr or found.noise_stderr.standard_deviations[0]
        scores["noise"].append((value - noise) / error)
        right += found.bic.argmin() == count - 1
        warned += bool(found.warnings)
    print(
        f"{runs} mixtures of two or three populations. BIC favours the true count in {right}; {warned} warn."
    )
    for name, each in scores.items():
        print(f"  {name}: 95 % intervals cover {np.mean(np.abs(each) < 1.96):.1%} of {len(each)}")


def false_splits(runs: int) -> None:
    split, warned = 0, 0
    for seed in range(runs):
        rng = np.random.default_rng([2, seed])
        found = random_fit(rng, np.ones(int(30 * 50 ** rng.random())), None)[0]
        split, warned = split + (len(found.diffusion) > 1), warned + bool(found.warnings)
    print(f"One population of 30 to 1500 tracks is split in {split} of {runs} runs; {warned} warn.")


def standing_still(runs: int) -> None:
    told, covered = 0, 0
    for seed in range(runs):
        rng = np.random.default_rng([5, seed])
        found = random_fit(rng, rng.choice([0.0, 1.0], rng.integers(300, 1500)), 2)[0]
        told = told + found.still[0]
        covered = covered + (found.diffusion[0] < 1.96 * found.diffusion_stderr[0])
    print(
        f"A population at rest is reported so in {told} of {runs} runs, and its interval holds 0 in "
        f"{covered}."
    )


def continua(runs: int) -> None:
    told = 0
    for seed in range(runs):
        rng = np.random.default_rng([3, seed])
        found = random_fit(rng, rng.lognormal(0, rng.uniform(0.5, 1.5), rng.integers(1000, 3000)), None)[0]
        told += "only a summary" in " ".join(each.message for each in found.warnings)
    print(f"Populations of a log-normal continuum are called a summary in {told} of {runs} runs.")


def speed(count: int) -> None:
    for name, points, lost, known in (
        ("5 points", 5, 0, False),
        ("20 points, a tenth of them lost", 20, 0.1, False),
        ("5 points, with errors", 5, 0, True),
    ):
        rng = np.random.default_rng(4)
        tracks = free_tracks(
            rng, rng.choice([0.05, 1], count, p=[0.35, 0.65]), 0.2, points, 2, 1, lost, 0.4 * known
        )
        times = []
        for populations in (2, None):
            start = time.process_time()
            kmjax.fit_populations(
                tracks.points, 1, populations, exposure=1, errors=tracks.errors if known else None
            )
            times.append(time.process_time() - start)
        print(
            f"{count:,} tracks of {name}: {times[0]:.1f} s for two populations, {times[1]:.1f} s to choose."
        )


def main() -> None:
    parts = {
        "coverage": (coverage, 200),
        "splits": (false_splits, 200),
        "still": (standing_still, 60),
        "continua": (continua, 40),
        "speed": (speed, 10**5),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--size", type=int, help="the number of runs, or of tracks for the speed")
    arguments = parser.parse_args()
    print(hardware())
    warnings.simplefilter("ignore", kmjax.FitWarning)
    kmjax.fit_populations(free_tracks(np.random.default_rng(0), np.ones(50), 0.1).points, 1)  # the imports
    for name in arguments.only:
        run, size = parts[name]
        run(arguments.size or size)


if __name__ == "__main__":
    main()
