"""Are the error bars, the choice of the noise model and the fit test honest? Default call, true degrees.

Run it from a clone: python -m benchmarks.gallery
"""

import argparse
import warnings
from typing import Any

import numpy as np

import kmjax
from benchmarks.common import hardware
from benchmarks.gallery_systems import Entry, gallery, recordings, true_values

# Higher dimensions have more parameters to count in each run.
RUNS = {1: 100, 2: 40, 3: 20, 4: 8}
WRONG: list[tuple[str, str, dict[str, Any]]] = [
    ("1D double well", "a linear drift", {"drift_degree": 1}),
    ("1D double well", "white noise", {"noise": "white"}),
    ("1D tilted well, no noise", "a constant diffusion", {"diffusion_degree": 0}),
    ("1D heavy tails, white noise", "no noise", {"noise": "none"}),
    ("2D of the paper", "a linear drift", {"drift_degree": 1}),
]


def fits(entry: Entry, samples: int, runs: int, **options: Any) -> list[kmjax.Fit]:
    degrees = {"drift_degree": entry.process.drift_degree, "diffusion_degree": entry.process.diffusion_degree}
    series = recordings(entry, samples, runs, seed=samples)
    return [kmjax.fit(one, entry.dt, **degrees | options, progress=False) for one in series]


def row(name: str, entry: Entry, samples: int, runs: int) -> str:
    found = fits(entry, samples, runs)
    errors = np.array([fit.values for fit in found]) - true_values(entry)
    stderr = np.array([fit.stderr for fit in found])
    # A parameter that the chosen noise model lacks counts as missed, unless it is truly zero.
    counted = (stderr > 0) | (errors != 0)
    covered = ((abs(errors) < 1.96 * stderr) & counted).sum(axis=1) / counted.sum(axis=1)
    right = np.mean([fit.noise_model == entry.noise.model for fit in found])
    rejected = np.mean([fit.test is not None and fit.test.p_value < 0.05 for fit in found])
    warned = np.mean([bool(fit.warnings) for fit in found])
    coverage = f"{100 * covered.mean():.1f} ± {100 * covered.std(ddof=1) / np.sqrt(runs):.1f}"
    return f"| {name} | {runs} | {coverage} | {100 * right:.0f} | {100 * rejected:.0f} | {100 * warned:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, nargs="*", default=[3e4, 3e5, 1e6])
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of runs")
    parser.add_argument("--wrong", type=int, default=10, help="runs of each wrong model")
    parser.add_argument("--only", default="", help="a part of the names of the systems to run")
    given, systems = parser.parse_args(), gallery()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    for samples in map(int, given.samples):
        print(f"\n{samples:,} samples, in per cent")
        print("| System | Runs | Covered at 95 % | Right noise model | Rejected at 5 % | With a warning |")
        for name, entry in systems.items():
            if given.only in name:
                runs = max(2, round(given.scale * RUNS[entry.process.dimension]))
                print(row(name, entry, samples, runs), flush=True)
    for name, what, options in WRONG if given.wrong else []:
        found = fits(systems[name], 300_000, given.wrong, **options)
        rejected = sum(fit.test is not None and fit.test.p_value < 0.05 for fit in found)
        print(f"{name}, fitted with {what}: rejected in {rejected} of {len(found)} runs", flush=True)


if __name__ == "__main__":
    main()
