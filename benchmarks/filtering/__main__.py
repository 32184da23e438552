"""The estimator by likelihood.

    python -m benchmarks.filtering short [--runs 24]    short series beside the exact likelihood on a grid
    python -m benchmarks.filtering long [--runs 10]     long series under strong noise, where a bias would
    show python -m benchmarks.filtering lorenz [--runs 4] [--step 0.05] [--noise 0] [--method likelihood]
    python -m benchmarks.filtering speed                warm and first calls, growth, and other packages
    python -m benchmarks.filtering gpu                  compile every stage for an A100, with the extra
    gpu-check

`python -m benchmarks.random_systems likelihood` tries it on random systems.
"""

import argparse
import warnings
from tempfile import TemporaryDirectory

import kmjax
from benchmarks.common import hardware
from benchmarks.filtering import double_well, lorenz, speed, stages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["short", "long", "lorenz", "speed", "gpu"])
    parser.add_argument("--runs", type=int)
    parser.add_argument("--step", type=float, default=0.05)
    parser.add_argument("--noise", type=float, default=0.0)
    parser.add_argument("--method", default="likelihood")
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    if given.part == "gpu":
        return stages.compile_for_a_card()
    print(hardware())
    match given.part:
        case "short":
            double_well.report(double_well.SHORT, given.runs or 24, exact=True)
        case "long":
            double_well.report(double_well.LONG, given.runs or 10, exact=False)
        case "lorenz":
            lorenz.report(given.step, given.noise, given.method, given.runs or 4)
        case "speed":
            with TemporaryDirectory() as folder:
                speed.report(folder)


if __name__ == "__main__":
    main()
