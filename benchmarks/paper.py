"""kmjax on the two cases of Lehle's paper, each figure beside its target.

    python -m benchmarks.paper [--samples 1e7] [--realizations 10] [--realizations-4d 12] [--only 2d]

The targets hold for 10⁷ samples. For other lengths, sampling errors are scaled by the root of the ratio,
which only roughly carries over. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np
from scipy import stats
from tqdm import tqdm

import kmjax
from benchmarks.common import hardware, rms, rms_errors

PAPER_SAMPLES, PAPER_REALIZATIONS = 10**7, 10
A2 = {"linear": (-0.1663, 0.0097), "free": (0.0025, 0.0352)}  # the mean and spread of y's factor in D2_11
# The entries of M⁻¹M̃ − I and V⁻¹Ṽ − I in the paper's 4D case, in thousandths.
EPSILON = {
    "M": [0.6, -5.2, -5.2, 2.4, 0.2, 0.8, 2.2, -1.4, 0.5, 0.8, -3.0, 0.8, -1.0, -1.5, 2.0, -1.5],
    "V": [0.7, -0.6, 0.7, -1.7, -2.1, 3.1, 1.8, -2.5, -0.8, 3.3, -5.0, 1.9, -0.5, -3.8, 1.9, -1.4],
}

Row = tuple[str, str, str, bool | None]  # what, measured, target, whether it is met
Fits = dict[str, list[Any]]


def fit_all(name: str, nodes: int, methods: list[str], samples: int, realizations: int, seed: int) -> Fits:
    """For each realisation the paper's noise fit, and each method on the same series."""
    process, noise, dt = kmjax.system(name)
    fits: Fits = {method: [] for method in ("noise", *methods)}
    for realization in tqdm(range(realizations), desc=name, leave=False, disable=None):
        series = kmjax.simulate(process, samples, dt, noise, seed, realization=realization, progress=False)
        first = kmjax.fit_noise(series, dt, max_lag=50, order=3, progress=False)
        fits["noise"].append(first)
        grid = kmjax.GaussianGrid(nodes)
        paper = {"noise": first.noise, "max_lag": 15, "weights": grid, "weighting": "uniform"}
        for method in methods:
            options = paper if method in A2 else {}
            fits[method].append(
                kmjax.fit(series, dt, drift_degree=2, method=method, progress=False, **options)
            )
    return fits


def at_most(what: str, value: float, limit: float) -> Row:
    return what, f"{value:.4f}", f"at most {limit:.4g}", bool(value <= limit)


def agreement(method: str, fits: list[Any], scale: float) -> Row:
    """Whether mean and spread are those of the paper's ten realisations, by t and F tests at 1 %."""
    values = np.array([fit.values[fit.names.index("D2[x,x]: y")] for fit in fits])
    (mean, spread), own = A2[method], values.std(ddof=1)
    same_mean = stats.ttest_ind_from_stats(
        values.mean(), own, len(values), mean, spread, PAPER_REALIZATIONS, equal_var=False
    ).pvalue
    ratio = stats.f.cdf((own / scale / spread) ** 2, len(values) - 1, PAPER_REALIZATIONS - 1)
    met = bool(same_mean > 0.01 and 0.005 < ratio < 0.995)
    return f"a₂ of D2_11, {method}", f"{values.mean():.4f} ± {own:.4f}", f"{mean} ± {spread * scale:.4f}", met


def warning_rows(fits: Fits) -> list[Row]:
    counts = {method: Counter(c.code for fit in each for c in fit.warnings) for method, each in fits.items()}
    return [
        (f"warning {code}, {method}", f"{number} of {len(fits[method])}", "", None)
        for method, counter in counts.items()
        for code, number in counter.items()
    ]


def two_dimensions(samples: int, realizations: int, seed: int) -> list[Row]:
    fits = fit_all("paper-2d", 4, ["linear", "free", "full", "integral"], samples, realizations, seed)
    scale, truth = np.sqrt(PAPER_SAMPLES / samples), kmjax.system("paper-2d").process
    rows = [agreement(method, fits[method], scale) for method in A2]
    labels = {"linear": "the paper's linear", "free": "the paper's free", "full": "weighted full"}
    for method in ("linear", "free", "full", "integral"):
        errors = rms_errors(fits[method], truth)
        for part, error, limit in zip(("drift", "diffusion"), errors, (0.011, 0.007), strict=True):
            what = f"RMS error of the {part}, {labels.get(method, 'default')}"
            rows.append(
                at_most(what, error, limit * scale) if method == "full" else (what, f"{error:.4f}", "", None)
            )
    return rows + warning_rows(fits)


def four_dimensions(samples: int, realizations: int, seed: int) -> list[Row]:
    fits = fit_all("paper-4d", 3, ["free", "integral"], samples, realizations, seed)
    scale, (process, noise, _) = np.sqrt(PAPER_SAMPLES / samples), kmjax.system("paper-4d")
    rows = []
    for method, label in (("noise", "fit of Z"), ("integral", "default")):
        found = [fit.noise for fit in fits[method]]
        for what, name in (
            ("relaxation times", "relaxation_times"),
            ("noise strengths", "standard_deviations"),
        ):
            # Like the paper's figure, this is the worst of one series' four; the median over the series.
            worst = [abs(getattr(each, name) / getattr(noise, name) - 1).max() for each in found]
            rows.append(at_most(f"worst relative error of {what}, {label}", np.median(worst), 0.01 * scale))
            rows.append(("  in the worst series", f"{max(worst):.4f}", "", None))
        for symbol, name in (("M", "step_correlation"), ("V", "covariance")):
            size = rms(
                [np.linalg.solve(getattr(noise, name), getattr(each, name)) - np.eye(4) for each in found]
            )
            # The paper's figure is from one series, so "of its size" allows a factor of two.
            papers = rms(EPSILON[symbol]) / 1000 * scale
            target = f"the paper's {papers:.4f}, within ×2"
            rows.append((f"RMS of ε_{symbol}, {label}", f"{size:.4f}", target, bool(size <= 2 * papers)))
    errors = rms_errors(fits["free"], process), rms_errors(fits["integral"], process)
    for part, papers, default in zip(("drift", "diffusion"), *errors, strict=True):
        rows.append((f"RMS error of the {part}, the paper's free", f"{papers:.4f}", "", None))
        rows.append(at_most(f"RMS error of the {part}, default (half of that)", default, papers / 2))
    return rows + warning_rows(fits)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", type=lambda text: int(float(text)), default=PAPER_SAMPLES)
    parser.add_argument("--realizations", type=int, default=PAPER_REALIZATIONS, help="of the 2D case")
    parser.add_argument("--realizations-4d", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["2d", "4d"])
    given = parser.parse_args()
    if given.realizations < 2 or given.realizations_4d < 1:
        parser.error("A spread takes two realisations of the 2D case, and the 4D case takes one.")
    warnings.simplefilter("ignore", kmjax.FitWarning)  # they are counted in the table
    print(hardware())
    missed = False
    cases = ("2d", two_dimensions, given.realizations), ("4d", four_dimensions, given.realizations_4d)
    for name, case, realizations in cases:
        if given.only in (None, name):
            print(f"\npaper-{name}: {realizations} series of {given.samples:,} samples", flush=True)
            for what, value, target, met in case(given.samples, realizations, given.seed):
                verdict = {None: "", True: "met", False: "MISSED"}[met]
                print(f"{what:<54}{value:>18}   {target:<31}{verdict}".rstrip(), flush=True)
                missed |= met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
