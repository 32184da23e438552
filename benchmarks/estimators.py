"""The moments beside the likelihood, on the same series. The guide's choice between them rests on this.

Run it from a clone: python -m benchmarks.estimators

Both get the true degrees, and choose the noise model themselves. An error is the median over the series,
since a few wild fits would rule a mean. That of the drift is its RMS over |x| ≤ 1.4.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np

import kmjax
from benchmarks.common import hardware

DIFFUSION = 0.5
DRIFTS = {"Linear": (0, -1), "Double well": (0, 1, 0, -1)}  # the coefficients of 1, x, x² and x³
_POWERS = np.linspace(-1.4, 1.4, 57)[:, None] ** np.arange(4)


class Case(NamedTuple):
    drift: str
    samples: int
    dt: float
    noise: float  # the standard deviation of a white noise
    series: int


CASES = (
    Case("Linear", 500, 0.1, 0.3, 100),
    Case("Linear", 5000, 0.1, 0.3, 100),
    Case("Double well", 1000, 0.05, 0.3, 100),
    Case("Double well", 5000, 0.05, 0.0, 100),
    Case("Double well", 5000, 0.05, 0.3, 100),
    Case("Double well", 5000, 0.05, 0.8, 100),
    Case("Double well", 2000, 0.5, 0.2, 60),
    Case("Double well", 100_000, 0.05, 0.3, 24),
    Case("Double well", 100_000, 0.05, 0.8, 24),
)


def row(case: Case, method: str) -> str:
    drift, x = DRIFTS[case.drift], kmjax.variables("x")
    process = kmjax.Process([sum(factor * x**power for power, factor in enumerate(drift))], [[DIFFUSION]])
    noise, size = kmjax.Noise(case.noise**2) if case.noise else None, len(drift)
    options = {"drift_degree": size - 1, "diffusion_degree": 0, "method": method, "progress": False}
    fits = [
        kmjax.fit(kmjax.simulate(process, case.samples, case.dt, noise, seed), case.dt, **options)
        for seed in range(case.series)
    ]
    errors = np.array([fit.values[: size + 1] for fit in fits]) - [*drift, DIFFUSION]
    covered = abs(errors) < 1.96 * np.array([fit.stderr[: size + 1] for fit in fits])
    of_drift = np.sqrt(np.mean((errors[:, :size] @ _POWERS[:, :size].T) ** 2, axis=1))
    cells = (
        *case,
        method,
        f"{np.median(of_drift):.3f}",
        f"{np.median(abs(errors[:, size])):.4f}",
        f"{100 * covered.mean():.0f}",
        f"{100 * np.mean([bool(fit.warnings) for fit in fits]):.0f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    print("| Drift | Samples | dt | Noise | Series | Method | Drift | D2 | Covered, % | With a warning, % |")
    for case in CASES:
        for method in ("integral", "likelihood"):
            print(row(case, method), flush=True)


if __name__ == "__main__":
    main()
