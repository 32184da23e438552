"""Writes the folder of a release. It shows how the samples were made; no later release may write them again.

From an empty folder, with RELEASE a folder that holds only the package `kmjax` of f7a67ae (release 0.2.0),
f96a216 (release 0.3.0) or release 0.4.0, and PROJECT this checkout:

    PYTHONPATH=RELEASE:PROJECT python -m tests.release.record
"""

import json
from importlib import import_module

import kmjax
from tests.release import cases

# The user gets these from a call, and never builds them.
RESULTS = {"Fit", "NoiseFit", "Study", "InputError", "FitWarning"}
CLASSES = ("Fit", "NoiseFit", "Study", "Sums", "Process", "Noise")
BASES = [f"bases.{name}" for name in ("Polynomial", "Spline", "Fourier", "Functions")]
COMMANDS = ("kmjax", "kmjax demo", "kmjax simulate", "kmjax fit", "kmjax ensemble")


def signature(name):
    found = cases.parameters(name).values()
    return {
        "positional": [each.name for each in found if each.kind == each.POSITIONAL_OR_KEYWORD],
        "required": [each.name for each in found if each.default is each.empty],
        "defaults": {each.name: each.default for each in found if each.default is not each.empty},
    }


def signatures(results, classes, further):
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


def write_interface(folder, results=RESULTS, classes=CLASSES, further=(), commands=COMMANDS):
    write(folder / "signatures.json", signatures(results, classes, further))
    write(folder / "flags.json", {command: cases.flags(command) for command in commands})


def write_study(folder, name, run, *arguments):
    write(folder / f"{name}-table.json", run(folder / name, *arguments).to_dict())
    (folder / name / ".lock").unlink(missing_ok=True)


def record_0_2(calls, folder, fits):
    write_interface(folder)
    fits["two variables"].save(folder / "fit.json")
    fits["noise alone"].save(folder / "noise-fit.json")
    sums = kmjax.Sums(calls.well()[: calls.FIRST_CHUNK], like=kmjax.Sums(calls.well(), calls.DT))
    sums.save(folder / "sums.npz")
    fits["extended sums"] = kmjax.fit(sums.extend(calls.well()[calls.FIRST_CHUNK :]))
    write(folder / "fits.json", {name: numbers(fit) for name, fit in fits.items()})
    for name, run in calls.STUDIES.items():
        write_study(folder, name, run, 4)


def write_fits(folder, fits):
    for name, fit in fits.items():
        fit.save(folder / f"fit-{name}.json")
    write(folder / "numbers.json", {name: numbers(fit) for name, fit in fits.items()})
    curves = import_module("tests.release.forms").curves
    write(folder / "curves.json", {name: curves(fit) for name, fit in fits.items()})


def record_0_3(calls, folder, fits):
    write_interface(folder, RESULTS | {"Fits"}, (*CLASSES, "Fits"), BASES, (*COMMANDS, "kmjax check"))
    write_fits(folder, fits)
    series = calls.SERIES["memory"]()
    kmjax.fit_each(series, calls.DT, window=10_000, noise_memory=2, **calls.LINEAR).save(folder / "fits.json")
    write_study(folder, "study", calls.study)


def record_0_4(calls, folder, fits):
    added, commands = ("Fits", "Populations"), (*COMMANDS, "kmjax check", "kmjax populations")
    write_interface(folder, RESULTS | set(added), (*CLASSES, *added), BASES, commands)
    write_fits(folder, fits)
    calls.populations().save(folder / "populations.json")
    write_study(folder, "study", calls.study)


# The module of each release's calls, which an older release cannot import, and what only it records.
RELEASES = {"0.2.0": ("cases", record_0_2), "0.3.0": ("forms", record_0_3), "0.4.0": ("filtered", record_0_4)}


def main():
    module, record = RELEASES[kmjax.__version__]
    calls = import_module(f"tests.release.{module}")
    calls.SAMPLES.mkdir()
    record(calls, calls.SAMPLES, {name: make() for name, make in calls.FITS.items()})
    series = {name: cases.excerpt(make()).tolist() for name, make in calls.SERIES.items()}
    write(calls.SAMPLES / "series.json", series)


if __name__ == "__main__":
    main()
