"""The paper's Monte Carlo study: 1000 realisations of 10⁷ samples of its 2D system.

Run it from a clone: python -m benchmarks.paper_study FOLDER

FOLDER keeps every member, and the same command resumes. The table goes to benchmarks/results and the
histograms to docs/figures, or both to --to. --procedure adds the paper's own estimate of the drift and the
diffusion, which doubles the time.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

import kmjax

ROOT = Path(__file__).parents[1]
DEGREES = {"drift_degree": 2, "diffusion_degree": 2}
ESTIMATORS: dict[str, dict[str, Any]] = {
    "paper's noise fit": {"method": "noise", "max_lag": 50, "order": 3},
    "paper's procedure": {
        "method": "free",
        "order": 2,
        "max_lag": 15,
        "weights": kmjax.GaussianGrid(4),
        "weighting": "uniform",
        **DEGREES,
    },
    "default": DEGREES,
}
SCALARS = ["alpha1", "alpha2", "T1", "T2", "beta", "sigma1", "sigma2"]


def headlines(study: kmjax.Study) -> dict[str, Any]:
    """For each estimator, the spread of the noise's scalars, and figures over all terms of D1 and D2."""
    table, result = study.to_dict()["parameters"], {}
    for name, each in study.estimates.items():
        rows = [row for row in table if row["estimator"] == name and row["members"] > 1]
        entry: dict[str, Any] = {"failed": len(each.failures) - each.failures.count("")}
        entry["spread"] = {row["name"]: row["std"] for row in rows if row["name"] in SCALARS}
        for part, symbol in (("drift", "D1"), ("diffusion", "D2")):
            if terms := [row for row in rows if row["name"].startswith(symbol)]:
                entry[part] = {
                    "rms_error": np.sqrt(np.mean([row["rms_error"] ** 2 for row in terms])),
                    "rms_bias": np.sqrt(np.mean([row["bias"] ** 2 for row in terms])),
                    "coverage": np.mean([row["coverage"] for row in terms]),
                }
        if len(tested := each.p_values[np.isfinite(each.p_values)]):
            entry["rejected_at_5_percent"] = np.mean(tested < 0.05)
        result[name] = entry
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--realizations", type=float, default=1000)
    parser.add_argument("--samples", type=float, default=1e7)
    parser.add_argument("--to", type=Path, help="a folder for the table and the figures")
    parser.add_argument("--procedure", action="store_true")
    given = parser.parse_args()
    chosen = {name: each for name, each in ESTIMATORS.items() if given.procedure or "procedure" not in name}
    results, figures = given.to or ROOT / "benchmarks" / "results", given.to or ROOT / "docs" / "figures"
    for folder in (results, figures):
        folder.mkdir(parents=True, exist_ok=True)

    process, noise, dt = kmjax.system("paper-2d")
    start = time.perf_counter()
    study = kmjax.ensemble(
        process,
        given.samples,
        dt,
        noise,
        given.realizations,
        0,
        given.folder,
        estimators=chosen,
        progress=True,
    )
    seconds = time.perf_counter() - start

    summary = {
        "realizations": study.realizations,
        "samples": int(given.samples),
        "estimators": headlines(study),
    }
    text = json.dumps(summary, indent=1, allow_nan=False)
    (results / "paper_study.json").write_text(text + "\n")
    study.to_csv(results / "paper_study.csv")
    terms = [name for name in study.estimates["default"].names if name.startswith("D")]
    noise_fits = ["paper's noise fit", "default"]
    study.plot(figures / "paper_study_noise.png", parameters=SCALARS, estimators=noise_fits)
    study.plot(figures / "paper_study_coefficients.png", parameters=terms)
    print(study.summary(), text, f"This run took {seconds:.0f} s.", sep="\n\n")


if __name__ == "__main__":
    main()
