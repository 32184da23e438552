"""Compile kmjax's stages for NVIDIA cards without having one, and derive times from the compiled code.

Run it from a clone, on Linux, after `pip install ".[gpu-check]"`: python -m benchmarks.gpu_model

Counts come from the optimised HLO. Times follow from the rates in cards.py: they are estimates, and leave out
compilation. The exit status is 1 if a stage does not compile.
"""

import argparse
import json
import os
import sys
from dataclasses import asdict
from importlib.util import find_spec
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")  # or XLA says at each turn that it found no driver

import numpy as np

from benchmarks.gpu_model.cards import CARDS, Card
from benchmarks.gpu_model.cases import CASES, USUAL
from benchmarks.gpu_model.hlo import Cost
from benchmarks.gpu_model.recorder import Record
from benchmarks.gpu_model.study import merging_tiles, modelled_study, paper_job

_COLUMNS = {
    "trips": 1,
    "launches": 1,
    "waits": 1,
    "sent": 1e6,
    "memory": 1e6,
    "operations": 1e9,
    "seconds": 1,
}
_HEADER = "| Work | Trips | Launches | Waits | Sent, MB | Memory, MB | Operations, 10⁹ | Seconds |"


def _entry(costs: dict[str, Cost], memory: int, **more: Any) -> dict[str, Any]:
    stages = {name: asdict(cost) for name, cost in costs.items()}
    return asdict(sum(costs.values(), Cost())) | {"memory": memory, **more, "stages": stages}


def _on_card(card: Card, records: dict[str, Record], job: Any) -> dict[str, Any]:
    work = {
        name: _entry(record.costs(card), record.memory(card), data=CASES[name].nbytes)
        for name, record in records.items()
    }
    failed = [f"{name}, {failure}" for name, record in records.items() for failure in record.failures(card)]
    if job is None:
        return {"failed_stages": failed, "work": work}
    study = modelled_study(job, card)
    work["study"] = _entry(study.costs, study.memory, batch_size=study.width)
    return {
        "failed_stages": failed + [f"study, {failure}" for failure in study.failures],
        "study_trips": round(work["study"]["trips"]),
        "study_seconds": work["study"]["seconds"],
        "work": work,
    }


def _show(card: Card, found: dict[str, Any], by_stage: bool) -> None:
    def row(label: str, entry: dict[str, Any]) -> None:
        cells = (f"{entry[key] / unit:.3g}" if key in entry else "" for key, unit in _COLUMNS.items())
        print(f"| {label} | {' | '.join(cells)} |")

    print(f"\n{card.name}, estimated\n{_HEADER}\n{'|---' * (1 + len(_COLUMNS))}|")
    for name, entry in found["work"].items():
        row(name + (f", in batches of {entry['batch_size']}" if "batch_size" in entry else ""), entry)
        for stage, own in entry["stages"].items() if by_stage else ():
            row(f"  {stage}", own)
    print(
        "\n".join(f"Does not compile: {failure}" for failure in found["failed_stages"])
        or "All stages compile."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    names = [*CASES, "study"]
    parser.add_argument("--only", choices=names, nargs="+", metavar="WORK", help=", ".join(names))
    parser.add_argument(
        "--all", action="store_true", help=f"every case; the default is {', '.join(USUAL)}, study"
    )
    parser.add_argument("--cards", choices=CARDS, nargs="+", default=["a100", "t4"])
    parser.add_argument("--stages", action="store_true", help="a row for each stage too")
    parser.add_argument("--json", action="store_true")
    parser.add_argument(
        "--merging", action="store_true", help="only measure how soon the study's segments merge"
    )
    given = parser.parse_args()
    if given.merging:
        tiles = merging_tiles(paper_job())
        print(
            f"Of {len(tiles)} segments, 50 %, 90 %, 99 % and all merge within",
            *np.percentile(tiles, [50, 90, 99, 100]),
            "tiles",
        )
        return
    if not (find_spec("jax_cuda12_plugin") or find_spec("jax_cuda13_plugin")):
        parser.error('XLA\'s GPU compiler is missing. Run `pip install ".[gpu-check]"`.')
    chosen = given.only or (names if given.all else [*USUAL, "study"])
    records = {name: CASES[name].record() for name in chosen if name in CASES}
    job = paper_job() if "study" in chosen else None
    found = {name: _on_card(CARDS[name], records, job) for name in given.cards}
    if given.json:
        print(json.dumps(found))
    else:
        for name, own in found.items():
            _show(CARDS[name], own, given.stages)
    sys.exit(any(own["failed_stages"] for own in found.values()))


main()
