"""The time that small work takes: a first fit in a new process, the command, and many small fits.

Run it from a clone, on a quiet machine: python -m benchmarks.waiting

New processes are timed in imports, which is the time of `python -c "import jax.numpy"`. The fish school needs
KMJAX_DATA.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import kmjax
from benchmarks.common import best_time, hardware, unit_time

_FIT = "import sys, kmjax, numpy; kmjax.enable_cache(); kmjax.fit(numpy.load(sys.argv[1]), 0.01)"
_LINEAR = {"drift_degree": 1, "diffusion_degree": 0}
_IN_A_LOOP = 50  # fits that are timed one after another, for comparison


def _python(*arguments: str, cache: str = "off", repeats: int = 3) -> float:
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    run = partial(subprocess.run, env=environment | {"KMJAX_CACHE": cache}, check=True, capture_output=True)
    return best_time(lambda: run([sys.executable, *arguments]), repeats)


def first(folder: Path) -> None:
    process, noise, dt = kmjax.system("double-well")
    np.save(folder / "series.npy", kmjax.simulate(process, 30_000, dt, noise))
    works = {"A first 1D fit of 3·10⁴ samples": ("-c", _FIT, str(folder / "series.npy"))}
    if data := os.environ.get("KMJAX_DATA"):
        works["kmjax fit on the fish school"] = ("-m", "kmjax", "fit", f"{data}/ectropus.csv", "--dt", "0.12")
    unit = _python("-c", "import jax.numpy", repeats=5)
    print(f"An import: {unit:.2f} s. kmjax --help: {_python('-m', 'kmjax', '--help') / unit:.2f} imports.")
    print("| Work | First run, s | Imports | With the cache filled, s | Imports |\n|---|---|---|---|---|")
    for number, (label, arguments) in enumerate(works.items()):
        caches = [str(folder / f"cache-{number}-{attempt}") for attempt in range(2)]
        cold = min(_python(*arguments, cache=cache, repeats=1) for cache in caches)
        warm = _python(*arguments, cache=caches[0])
        print(f"| {label} | {cold:.1f} | {cold / unit:.1f} | {warm:.1f} | {warm / unit:.1f} |", flush=True)


def each(folder: Path) -> None:
    process, noise, dt = kmjax.system("ou")
    whole = list(kmjax.simulate(process, 10**4, 5 * dt, noise, trajectories=1000))
    random = np.random.default_rng(0)
    ragged = [
        np.where(random.random(own.shape) < 0.01, np.nan, own)[: random.integers(7000, 10**4)]
        for own in whole
    ]
    warnings.simplefilter("ignore", kmjax.FitWarning)
    fit_each, unit = partial(kmjax.fit_each, dt=5 * dt, **_LINEAR), unit_time()
    print(f"U = {unit:.2f} s\n| 1000 series | First run, s | Warm, s | U | A loop over fit, s | Coverage |")
    print("|---|---|---|---|---|---|")
    for label, series in (("Of 10⁴ samples", whole), ("With 1 % of gaps, and of 7000 to 10⁴", ragged)):
        start, fits = time.perf_counter(), fit_each(series)
        cold, warm = time.perf_counter() - start, best_time(partial(fit_each, series), 2)
        loop = best_time(
            lambda some=series[:_IN_A_LOOP]: [kmjax.fit(own, 5 * dt, **_LINEAR) for own in some], 2
        )
        covered = (abs(fits.values[:, :3] - [0, -1, 1]) < 1.96 * fits.stderr[:, :3]).mean()
        times = f"{cold:.1f} | {warm:.2f} | {warm / unit:.1f} | {loop * len(series) / _IN_A_LOOP:.0f}"
        print(f"| {label} | {times} | {covered:.1%} |", flush=True)
    start = time.perf_counter()
    with suppress(kmjax.InputError):
        fit_each(list(random.normal(size=(10**5, 3, 2))))
    print(f"10⁵ tracks of three points are refused in {time.perf_counter() - start:.1f} s.")


def main() -> None:
    parts = {"first": first, "each": each}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    chosen = parser.parse_args().only
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
