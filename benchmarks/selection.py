"""Does `select=True` find exactly the seven terms of the paper's 2D system? The target is 90 % of the runs.

Run it from a clone: python -m benchmarks.selection
"""

import argparse

import kmjax
from benchmarks.common import hardware, rms_errors
from benchmarks.gallery_systems import Entry, recordings, true_values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, default=1e7)
    parser.add_argument("--runs", type=int, default=20)
    given, entry = parser.parse_args(), Entry(*kmjax.system("paper-2d"))
    print(hardware())
    series = recordings(entry, int(given.samples), given.runs, seed=2)
    fits = [kmjax.fit(one, entry.dt, drift_degree=2, select=True) for one in series]
    terms = slice(entry.process._drift.size + entry.process._diffusion.size)
    exact = sum(((fit.values != 0) == (true_values(entry) != 0))[terms].all() for fit in fits)
    drift, diffusion = rms_errors(fits, entry.process)
    print(
        f"Exactly the true terms in {exact} of {len(fits)} runs. RMS error {drift:.4f} and {diffusion:.4f}."
    )


if __name__ == "__main__":
    main()
