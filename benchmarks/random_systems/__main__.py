"""Fits of systems drawn at random from all that the README promises.

    python -m benchmarks.random_systems [plain | options | likelihood] [--systems 1000] [--first 0] [--worst
    10]

The `plain` systems are polynomial, and need no option. Those with `options` have inputs, angles, inertia,
uneven stamps, blur or cleaning, alone or in pairs. Those for the `likelihood` are short or coarse.
"""

import argparse
import json
import warnings
from typing import Any

import numpy as np

import kmjax
from benchmarks.common import hardware
from benchmarks.random_systems import likelihood, options, plain
from benchmarks.random_systems.trial import spare_mappings

FAR = 5  # standard errors
WIDE = 3  # times the error bar of the exact likelihood
_FAMILIES = {"plain": plain.trial, "options": options.trial, "likelihood": likelihood.trial}


def report(rows: list[dict[str, Any]], worst: int) -> None:
    fitted = [row for row in rows if "score" in row]
    quiet = [row for row in fitted if not row["warnings"]]
    for title, group, fails in (
        ("Crashed", rows, lambda row: "crashed" in row),
        ("Refused", rows, lambda row: "refused" in row),
        (
            f"Over {FAR} errors off with no warning",
            fitted,
            lambda row: row["score"] > FAR and not row["warnings"],
        ),
        (
            f"An error bar over {WIDE} times the likelihood's",
            [row for row in fitted if "width" in row],
            lambda row: row["width"] > WIDE,
        ),
        (
            "With enough data and a warning",
            [row for row in fitted if row.get("enough")],
            lambda row: row["warnings"],
        ),
    ):
        failed = [row for row in group if fails(row)]
        if group:
            print(f"{title}: {len(failed)} of {len(group)}, {len(failed) / len(group):.1%}")
        for row in failed[:worst]:
            print(
                "   ",
                *(f"{value:.2g}" if isinstance(value, float) else value for value in row.values()),
                sep=" | ",
            )
    covered = np.mean([row["covered"] for row in quiet])
    print(f"The 95 % intervals of the {len(quiet)} fits with no warning cover {covered:.1%}.")
    for band in ("path", "forecast"):
        if shares := [row[band] for row in quiet if band in row]:
            print(f"The bands of their {band} cover {np.mean(shares):.1%}, over {len(shares)} series.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("family", nargs="?", default="plain", choices=list(_FAMILIES))
    parser.add_argument("--systems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first system")
    parser.add_argument("--worst", type=int, default=0, help="list up to so many failures of each kind")
    parser.add_argument("--log", help="a file that gets one line of JSON for each system")
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    trials = map(_FAMILIES[given.family], range(given.first, given.first + given.systems))
    rows = []
    for trial in sorted(trials, key=lambda each: each.shape):
        rows.append(trial.outcome())
        spare_mappings()
        if given.log:
            with open(given.log, "a") as file:
                print(json.dumps(rows[-1]), file=file)
    report(rows, given.worst)


if __name__ == "__main__":
    main()
