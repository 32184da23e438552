"""The cost of one realisation of the paper's 2D system, simulation included, and an ensemble's peak memory.

Run it from a clone, on a quiet machine: python -m benchmarks.ensemble_cost

Short members are timed with `--only cost forms --samples 1e5 --realizations 128`.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

import kmjax
from benchmarks.common import best_time, hardware, unit_time

ESTIMATORS: dict[str, dict[str, Any]] = {
    "noise fit": {"method": "noise", "max_lag": 50, "order": 3},
    "default fit": {},
}


def seconds(estimator: str, samples: int, realizations: int) -> float:
    process, noise, dt = kmjax.system("paper-2d")
    start = time.perf_counter()
    study = kmjax.ensemble(process, samples, dt, noise, realizations, estimators={"": ESTIMATORS[estimator]})
    if study.failed:
        raise SystemExit(study.summary())
    return time.perf_counter() - start


def peak_gigabytes(samples: int, realizations: int) -> float:
    seconds("default fit", samples, realizations)
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def cost(samples: int, realizations: int) -> None:
    print(f"\n{realizations} realisations of {samples:.0e} samples, twice; the first run compiles.")
    print("| Estimator | First run, s | Second run, s a realisation | U, s | U a realisation |")
    print("|---|---|---|---|---|")
    for name in ESTIMATORS:
        first, unit = seconds(name, samples, realizations), unit_time()
        each = seconds(name, samples, realizations) / realizations
        print(f"| {name} | {first:.0f} | {each:.3f} | {unit:.2f} | {each / unit:.2f} |", flush=True)


def forms(samples: int, realizations: int) -> None:
    """The cost of one more member, which leaves out the pilot that plans a study."""
    (cubic, noise, dt), (x, u) = kmjax.system("double-well"), kmjax.variables("x", "u")
    driven = kmjax.Process([x - x**3 + u], 0.5, variables=["x"], inputs=["u"])
    heavy = kmjax.Process(lambda point: -point[0] - 0.5 * point[1], 1.0, inertia=True)
    cases: dict[str, tuple[kmjax.Process, kmjax.Noise, dict[str, Any]]] = {
        "A cubic drift": (cubic, noise, {}),
        "A spline": (cubic, noise, {"drift": kmjax.bases.Spline()}),
        "A cubic in x and an input": (driven, noise, {"inputs": {"u": np.sin(np.arange(samples) / 300)}}),
        "Inertia": (heavy, kmjax.Noise(1e-6), {"drift_degree": 1, "diffusion_degree": 0}),
    }
    print(f"\n| One more member of {samples:.0e} samples, in 1D | ms | Times the first |\n|---|---|---|")
    costs = []
    for name, (process, own, keywords) in cases.items():
        study = partial(kmjax.ensemble, process, samples, dt, own, batch_size=16, **keywords)
        few, many = (best_time(partial(study, count), 2) for count in (32, 32 + realizations))
        costs.append((many - few) / realizations)
        print(f"| {name} | {1e3 * costs[-1]:.0f} | {costs[-1] / costs[0]:.1f} |", flush=True)


def memory(samples: int, realizations: int) -> None:
    print("\nThe default fit, each in a new process.\n| Samples | Realisations | Peak, GB |\n|---|---|---|")
    for size in ((samples, realizations), (10 * samples, realizations), (samples, 10 * realizations)):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            print(
                f"| {size[0]:.0e} | {size[1]} | {pool.submit(peak_gigabytes, *size).result():.2f} |",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=("memory", "cost", "forms"), nargs="+", default=["memory", "cost"])
    parser.add_argument("--samples", type=float, default=1e7)
    parser.add_argument("--realizations", type=int, help="default: 32 for the cost, 16 for the memory")
    given = parser.parse_args()
    print(hardware())
    # On Linux a new process starts with its parent's peak, so the memory comes before any other work.
    if "memory" in given.only:
        memory(int(given.samples), given.realizations or 16)
    if "cost" in given.only:
        cost(int(given.samples), given.realizations or 32)
    if "forms" in given.only:
        forms(int(given.samples), given.realizations or 128)


if __name__ == "__main__":
    main()
