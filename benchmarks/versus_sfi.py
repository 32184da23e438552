"""The errors of kmjax and SFI over several series, since those of one series are rough. It times nothing.

Run it from a clone, after `pip install ".[peers]"`: python -m benchmarks.versus_sfi
"""

import argparse

import numpy as np

import kmjax
from benchmarks.common import hardware, rms
from benchmarks.contenders import CONTENDERS
from benchmarks.speed import errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=list(range(4)))
    parser.add_argument("--stride", type=int, default=20, help="SFI's")
    given, (process, noise, dt) = parser.parse_args(), kmjax.system("paper-2d")
    print(f"{hardware()}\n| Seed | kmjax: drift | diffusion | SFI: drift | diffusion |")
    rows = []
    for seed in given.seeds:
        series = kmjax.simulate(process, 10**6, dt, noise, seed, progress=False)
        found = CONTENDERS["kmjax"](series, dt, 1), CONTENDERS["SFI"](series, dt, given.stride)
        rows.append([error for values in found for error in errors(values)])
        print(f"| {seed} |", " | ".join(f"{error:.4f}" for error in rows[-1]), "|", flush=True)
    print("| RMS |", " | ".join(f"{rms(column):.4f}" for column in np.transpose(rows)), "|")


if __name__ == "__main__":
    main()
