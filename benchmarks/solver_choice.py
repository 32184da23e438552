"""kmjax's own Levenberg–Marquardt against that of Optimistix, which the `peers` extra installs.

    python -m benchmarks.solver_choice [--samples 1e6]

The problem is the default fit of the paper's 2D case: its last weighting, from its first starting values.
Each solver runs in a new process, on the same residuals and with the same compiler options.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import kmjax
from benchmarks.common import best_time, hardware
from kmjax._moments.estimate import stages
from kmjax._moments.gmm.minimum import solve, whitened_residuals
from kmjax._runtime.stage import stage

SOLVERS = ("kmjax", "Optimistix, QR (its default)", "Optimistix, Cholesky")
TOLERANCE = 1e-4  # of Optimistix, on θ and the residuals; the χ² in the table shows whether it is enough


def default_problem(samples: int) -> tuple[Any, ...]:
    """The arguments of `solve`, taken from a real fit."""
    process, noise, dt = kmjax.system("paper-2d")
    series = kmjax.simulate(process, samples, dt, noise, progress=False)
    with mock.patch.object(stages, "solve", wraps=solve) as watched, warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        kmjax.fit(series, dt, drift_degree=2, noise="correlated", progress=False)
    calls = [call.args for call in watched.call_args_list if call.args[2].iterations]
    problem, _, *rest = calls[-1]
    start = next(arguments[1] for arguments in calls if arguments[3] is calls[-1][3])
    return problem, start, *rest


def own_solver() -> Callable[..., Any]:
    return lambda *arguments: solve(*arguments).theta


def optimistix_solver(cholesky: bool) -> Callable[..., Any]:
    import lineax
    import optimistix

    linear_solver = lineax.Normal(lineax.Cholesky()) if cholesky else lineax.QR()
    method = optimistix.LevenbergMarquardt(TOLERANCE, TOLERANCE, linear_solver=linear_solver)

    @stage(static=1)
    def minimise(problem: Any, start: Any, search: Any, *data: Any) -> Any:
        def residuals(theta: Any, data: Any) -> Any:
            return whitened_residuals(problem, theta, *data)

        return optimistix.least_squares(residuals, method, start, data, throw=False).value

    return minimise


def measure(name: str, samples: int) -> dict[str, Any]:
    arguments = default_problem(samples)
    jax.clear_caches()
    with jax.enable_x64(True):
        began = time.perf_counter()
        solver = own_solver() if name == "kmjax" else optimistix_solver("Cholesky" in name)
        imported = time.perf_counter()
        theta = np.asarray(solver(*arguments))
        first = time.perf_counter() - imported
        warm = best_time(lambda: solver(*arguments).block_until_ready(), 10)
        residuals = np.asarray(
            jax.jit(whitened_residuals, static_argnums=0)(arguments[0], theta, *arguments[3:])
        )
    return {
        "times": [imported - began, first - warm, warm],
        "cost": float(residuals @ residuals),
        "shape": [len(residuals), len(theta)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=lambda text: int(float(text)), default=10**6)
    parser.add_argument("--solver", choices=SOLVERS, help="measure this one alone, and print JSON")
    given = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    if given.solver:
        print(json.dumps(measure(given.solver, given.samples)))
        return
    print(hardware())
    print(f"{'':<30}{'import, s':>10}{'compile, s':>12}{'warm, ms':>10}{'χ² reached':>14}", flush=True)
    for name in SOLVERS:
        command = [sys.executable, "-m", __spec__.name, "--samples", str(given.samples), "--solver", name]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        importing, compiling, warm = result["times"]
        print(
            f"{name:<30}{importing:>10.2f}{compiling:>12.2f}{1000 * warm:>10.1f}{result['cost']:>14.6f}",
            flush=True,
        )
    print("{} residuals, {} parameters".format(*result["shape"]))


if __name__ == "__main__":
    main()
