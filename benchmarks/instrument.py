"""Are the error bars honest behind a camera, a filter, or noise beyond the paper's?

Run it from a clone: python -m benchmarks.instrument
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np

import kmjax
from benchmarks.common import hardware
from kmjax import Noise, Process

u = kmjax.variables("x")
x, y = kmjax.variables("x", "y")
LINEAR, WELL = Process([-u], [[1.0]]), Process([u - u**3], [[0.5 + 0.25 * u**2]])
PAPER, PAPER_NOISE, _ = kmjax.system("paper-2d")
CYCLE = Process([(1 - x**2 - y**2) * x - 3 * y, (1 - x**2 - y**2) * y + 3 * x], [[0.4, 0.15], [0.15, 0.3]])
MEAN_OF_THREE = Noise.from_autocovariance([0.06, 0.04, 0.02])


class Entry(NamedTuple):
    process: Process
    dt: float
    noise: Noise | None = None
    exposure: float | None = None
    lowpass: float | None = None


SYSTEMS = {
    "Linear, full exposure": Entry(LINEAR, 0.05, exposure=1),
    "Double well, full exposure": Entry(WELL, 0.02, exposure=1),
    "Double well, half exposure, white noise": Entry(WELL, 0.02, Noise(0.01), exposure=0.5),
    "Double well, full exposure, correlated noise": Entry(WELL, 0.02, Noise(0.06, 0.6), exposure=1),
    "Double well, filter of 1.5 samples": Entry(WELL, 0.005, lowpass=1.5),
    "Linear, filter and exposure, white noise": Entry(LINEAR, 0.02, Noise(0.01), exposure=1, lowpass=1.5),
    "Double well, white and correlated noise": Entry(
        WELL, 0.01, Noise(0.15**2) + Noise(0.2**2, np.exp(-1 / 4))
    ),
    "Double well, noise averaged over 3 samples": Entry(WELL, 0.02, MEAN_OF_THREE),
    "2D of the paper, full exposure": Entry(PAPER, 0.02, PAPER_NOISE, exposure=1),
    "2D limit cycle, full exposure, white noise": Entry(CYCLE, 0.02, Noise(0.002 * np.eye(2)), exposure=1),
}
LIMITS = {
    **{f"Linear, full exposure, dt {dt}": Entry(LINEAR, dt, exposure=1) for dt in (0.1, 0.15, 0.2, 0.3)},
    **{f"Double well, full exposure, dt {dt}": Entry(WELL, dt, exposure=1) for dt in (0.04, 0.06, 0.1)},
    **{f"Linear, filter, dt {dt}": Entry(LINEAR, dt, lowpass=1.5) for dt in (0.02, 0.04)},
    **{f"Double well, filter, dt {dt}": Entry(WELL, dt, lowpass=1.5) for dt in (0.01, 0.02)},
}


def row(name: str, entry: Entry, samples: int, runs: int, seed: int) -> str:
    """Of the coefficients of drift and diffusion."""
    instrument = {"exposure": entry.exposure, "lowpass": entry.lowpass}
    study = kmjax.ensemble(
        entry.process, samples, entry.dt, entry.noise, runs, seed, progress=False, **instrument
    )
    found = study.estimates["default"]
    counted = np.array([label.startswith("D") for label in found.names])
    scores = ((found.values - found.true) / np.where(counted, found.stderr, 1))[:, counted]
    covered = (abs(scores) < 1.96).mean(axis=1)  # a member that failed counts as a miss
    coverage = f"{100 * covered.mean():.1f} ± {100 * covered.std(ddof=1) / np.sqrt(runs):.1f}"
    bias, rejected = abs(np.nanmean(scores, axis=0)).max(), np.mean(found.p_values < 0.05)
    return f"| {name} | {coverage} | {bias:.2f} | {100 * rejected:.0f} | {study.failed} |"


def adopted(runs: int) -> str:
    """How often sharp, noise-free samples are given an exposure."""
    count = 0
    for process in (LINEAR, Process([-x + 0.5 * y, -0.7 * y], [[1.0, 0.4], [0.4, 0.8]])):
        for series in kmjax.simulate(process, 20_000, 0.05, trajectories=runs):
            count += "exposure" in kmjax.fit(series, 0.05, drift_degree=1, diffusion_degree=0).settings
    return f"Without blur, an exposure was adopted in {count} of {2 * runs} fits."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, default=3e5)
    parser.add_argument("--runs", type=int, default=128, help="in one dimension; half as many in two")
    parser.add_argument("--limits", action="store_true", help="raise rate × exposure until the errors fail")
    parser.add_argument("--only", default="", help="a part of the names of the systems to run")
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    print("| System | Covered at 95 % | Largest bias, in standard errors | Rejected at 5 % | Failed |")
    for seed, (name, entry) in enumerate((LIMITS if given.limits else SYSTEMS).items()):
        if given.only in name:
            print(
                row(name, entry, int(given.samples), given.runs // entry.process.dimension, seed), flush=True
            )
    if not given.only and not given.limits:
        print(adopted(3 * given.runs))


if __name__ == "__main__":
    main()
