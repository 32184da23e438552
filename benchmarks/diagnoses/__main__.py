"""A table of the faults that were planted in random systems, against the causes that the warnings name.

    python -m benchmarks.diagnoses [--seeds 4] [--first 0] [--faults frozen jumps] [--kinds even] [--follow]

Each fault is planted once for each seed and each kind of recording that can have it. With `--follow`, the
remedy of the first warning is applied, to see that it is neither refused nor offered again.
"""

import argparse
import ast
import re
import warnings
from collections import Counter, defaultdict
from typing import Any

import kmjax
from benchmarks.common import hardware
from benchmarks.diagnoses.planting import FAULTS, KINDS, recording
from benchmarks.random_systems.trial import spare_mappings

_REMEDY = re.compile(
    r"\b((?:noise|subtract)='[a-z+]+'|(?:period|drop_outliers|subtract_period|inertia|lowpass|exposure|"
    r"drift_degree|diffusion_degree)=(?:\[.*?\]|True|[\d.e+-]*\d))"
)
_CHANGE = "parameters change"


def _kind_of(remedy: str) -> str:
    return remedy if "'" in remedy else remedy.partition("=")[0]


def first_cause(fit: Any) -> str:
    """The code of the first warning. For a rejection it is the remedy that this names first, if any."""
    if not fit.warnings:
        return ""
    first = fit.warnings[0]
    if first.code != "model-rejected":
        return first.code
    remedy = _REMEDY.search(first.message)
    if _CHANGE in first.message[: remedy.start() if remedy else None]:
        return "not-stationary"
    return _kind_of(remedy[0]) if remedy else first.code


def _followed(data: Any, keywords: dict[str, Any], remedy: str) -> str:
    name, _, value = remedy.partition("=")
    try:
        fit = kmjax.fit(data, progress=False, **keywords | {name: ast.literal_eval(value)})
    except kmjax.InputError:
        return "refused"
    if any(remedy in each.message for each in fit.warnings):
        return "offered again"
    return f"left {fit.warnings[0].code}" if fit.warnings else "left no warning"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--faults", nargs="+", default=list(FAULTS), choices=list(FAULTS))
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    parser.add_argument("--follow", action="store_true")
    parser.add_argument("--misses", action="store_true", help="print the warnings of each case that fails")
    given = parser.parse_args()
    warnings.simplefilter("ignore", kmjax.FitWarning)
    print(hardware())
    named, wrong, followed = defaultdict(Counter), Counter(), Counter()
    cases = [(name, kind) for kind in given.kinds for name in given.faults if kind in FAULTS[name].kinds]
    for name, kind, seed in ((*case, given.first + seed) for case in cases for seed in range(given.seeds)):
        fault, (data, keywords) = FAULTS[name], recording(FAULTS[name], kind, seed)
        fit = kmjax.fit(data, progress=False, **keywords)
        remedies = [remedy for each in fit.warnings for remedy in _REMEDY.findall(each.message)]
        is_wrong = any(_kind_of(each) not in fault.remedies for each in remedies)
        named[name][cause := first_cause(fit)] += 1
        wrong[name] += is_wrong
        outcome = ""
        if given.follow and fit.warnings and (remedy := _REMEDY.search(fit.warnings[0].message)):
            followed[outcome := _followed(data, keywords, remedy[0])] += 1
        if given.misses and (is_wrong or cause != fault.named or outcome not in ("", "left no warning")):
            print(f"{name}, {kind}, seed {seed}, {outcome}:", *fit.warnings, sep="\n    ", flush=True)
        spare_mappings()
    _report(named, wrong, followed)


def _report(named: dict[str, Counter], wrong: Counter, followed: Counter) -> None:
    print("| Planted | Cases | Named first | Named first instead | Wrong remedy |\n|---|---|---|---|---|")
    for name in (name for name in FAULTS if name in named):
        others = [
            f"{cause or 'nothing'} {n}" for cause, n in named[name].items() if cause != FAULTS[name].named
        ]
        right = named[name][FAULTS[name].named]
        print(f"| {name} | {named[name].total()} | {right} | {', '.join(others)} | {wrong[name]} |")
    faulty, sound = ([name for name in named if bool(FAULTS[name].named) == has] for has in (True, False))
    for title, names, count in (
        ("The first cause is right", faulty, lambda name: named[name][FAULTS[name].named]),
        ("A wrong remedy is offered", faulty, wrong.__getitem__),
        ("Right models warn", sound, lambda name: named[name].total() - named[name][""]),
    ):
        if total := sum(named[name].total() for name in names):
            print(f"{title} in {sum(map(count, names))} of {total}, {sum(map(count, names)) / total:.1%}.")
    if followed:
        print("The first remedy:", ", ".join(f"{outcome} {n}" for outcome, n in followed.most_common()))


if __name__ == "__main__":
    main()
