"""Writes the folder `0.2.0`. It shows how the samples were made; no later release may write them again.

From an empty folder, with RELEASE a checkout of f7a67ae and PROJECT this one:

    PYTHONPATH=RELEASE:PROJECT python -m tests.release.record
"""

import json

import kmjax
from tests.release import cases
from tests.release.cases import SAMPLES

# The user gets these from a call, and never builds them.
RESULTS = {"Fit", "NoiseFit", "Study", "InputError", "FitWarning"}
CLASSES = ("Fit", "NoiseFit", "Study", "Sums", "Process", "Noise")
COMMANDS = ("kmjax", "kmjax demo", "kmjax simulate", "kmjax fit", "kmjax ensemble")


def signature(name):
    found = cases.parameters(name).values()
    return {
        "positional": [each.name for each in found if each.kind == each.POSITIONAL_OR_KEYWORD],
        "required": [each.name for each in found if each.default is each.empty],
        "defaults": {each.name: each.default for each in found if each.default is not each.empty},
    }


def signatures(results=RESULTS, classes=CLASSES, further=()):
    names = [name for name in kmjax.__all__ if name not in results] + list(further)
    for owner in classes:
        members = {name: getattr(getattr(kmjax, owner), name) for name in dir(getattr(kmjax, owner))}
        names += [f"{owner}.{name}" for name in members if name[0] != "_" and callable(members[name])]
    return {name: signature(name) for name in [*names, "core.plan", "core.sums", "core.estimate"]}


def numbers(fit):
    return {"names": fit.names, "values": fit.values.tolist(), "stderr": fit.stderr.tolist()}


def write(path, entries):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    SAMPLES.mkdir()
    write(SAMPLES / "signatures.json", signatures())
    write(SAMPLES / "flags.json", {command: cases.flags(command) for command in COMMANDS})
    fits = {name: make() for name, make in cases.FITS.items()}
    fits["two variables"].save(SAMPLES / "fit.json")
    fits["noise alone"].save(SAMPLES / "noise-fit.json")
    sums = kmjax.Sums(cases.well()[: cases.FIRST_CHUNK], like=kmjax.Sums(cases.well(), cases.DT))
    sums.save(SAMPLES / "sums.npz")
    fits["extended sums"] = kmjax.fit(sums.extend(cases.well()[cases.FIRST_CHUNK :]))
    write(SAMPLES / "fits.json", {name: numbers(fit) for name, fit in fits.items()})
    series = {name: make() for name, make in cases.SERIES.items()}
    write(SAMPLES / "series.json", {name: cases.excerpt(each).tolist() for name, each in series.items()})
    for name, run in cases.STUDIES.items():
        write(SAMPLES / f"{name}-table.json", run(SAMPLES / name, 4).to_dict())
        (SAMPLES / name / ".lock").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
