"""The accuracy and the speed of this tree beside another one, on the same series of the paper's systems.

git worktree add ../release COMMIT
python -m benchmarks.versus_release ../release [--samples 1e7] [--series 6]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import kmjax
from benchmarks.common import hardware, rms

# It uses only what every release offers, and fits each file that it is told of.
_FITS = """
import json, sys, time
import numpy as np, kmjax
for line in sys.stdin:
    file, dt = json.loads(line)
    series, start = np.load(file), time.perf_counter()
    fit = kmjax.fit(series, dt, drift_degree=2, progress=False)
    print(json.dumps([time.perf_counter() - start, fit.values.tolist()]), flush=True)
"""


def fits_by(trees: list[Path], dt: float, files: list[str]) -> list[list[Any]]:
    """For each tree, the seconds and the values of each fit.

    The trees take turns, since a shared machine changes its speed. A first fit that compiles is left out.
    """
    command, pipes = [sys.executable, "-c", _FITS], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        fitters: list[Any] = [
            stack.enter_context(
                subprocess.Popen(
                    command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}, text=True, **pipes
                )
            )
            for tree in trees
        ]
        found: list[list[Any]] = [[] for _ in trees]
        for file, (fitter, own) in product([files[0], *files], zip(fitters, found, strict=True)):
            print(json.dumps([file, dt]), file=fitter.stdin, flush=True)
            own.append(json.loads(fitter.stdout.readline()))
    return [own[1:] for own in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=Path, help="the root of the other tree")
    parser.add_argument("--samples", type=lambda text: int(float(text)), default=10**7)
    parser.add_argument("--series", type=int, default=6, help="in two dimensions; half as many in four")
    given = parser.parse_args()
    print(hardware())
    print("| System | Tree | RMS error of the drift | Of the diffusion | Median fit, s | Quickest |")
    for name, count in (("paper-2d", given.series), ("paper-4d", max(1, given.series // 2))):
        process, noise, dt = kmjax.system(name)
        with tempfile.TemporaryDirectory() as folder:
            files = [os.path.join(folder, f"{seed}.npy") for seed in range(count)]
            for seed, file in enumerate(files):
                np.save(file, kmjax.simulate(process, given.samples, dt, noise, seed, progress=False))
            fits = fits_by([given.other.resolve(), Path(__file__).parents[1]], dt, files)
            for label, own in zip(("the other", "this"), fits, strict=True):
                seconds, values = map(np.array, zip(*own, strict=True))
                drift, diffusion = process._drift.ravel(), process._diffusion.ravel()
                errors = np.hsplit(
                    values[:, : drift.size + diffusion.size] - np.r_[drift, diffusion], [drift.size]
                )
                cells = f"{rms(errors[0]):.4f} | {rms(errors[1]):.4f}"
                cells += f" | {np.median(seconds):.2f} | {seconds.min():.2f}"
                print(f"| {name} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
