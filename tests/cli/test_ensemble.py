import errno
import json

import numpy as np
import pytest

import kmjax
from kmjax._many.ensemble.store import Folder
from tests.cli import running
from tests.many.ensemble.cases import LENGTH, WELL, assert_same_members

SMALL = f"double-well --samples {LENGTH} --noise-only --max-lag 32 --batch-size 2"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return running.run("ensemble", *line.split())


def test_json_table_and_histograms(tmp_path):
    result = run(f"{SMALL} --realizations 4 --out study --json --csv study/table.csv --plot study.png")
    document, study = json.loads(result.stdout), kmjax.Study.load("study")
    assert (result.exit_code, document["realizations"], document["failed"]) == (0, 4, 0)
    assert_same_members(study)
    first, values = document["parameters"][0], study.estimates["noise"].values[:, 0]
    assert (first["name"], first["true"]) == ("V[x,x]", 0.0625)
    np.testing.assert_allclose([first["mean"], first["std"]], [values.mean(), values.std(ddof=1)])
    assert (tmp_path / "study" / "table.csv").read_text().startswith("estimator,name,true,mean")
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("error", "code", "said"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2, "No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_after_an_interruption_the_same_command_resumes(monkeypatch, error, code, said):
    line, add = f"{SMALL} --realizations 6 --out study", Folder.add

    def add_once(folder, batch):
        add(folder, batch)
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "add", add_once)
        result = run(line)
    assert (result.exit_code, result.stdout) == (code, "")
    assert said in result.stderr and "the same command resumes" in result.stderr
    assert run(line).stdout.startswith("6 realisations, 0 failed.")
    refused = run(f"{line} --seed 1")
    assert refused.exit_code == 2 and "other settings" in refused.stderr


@pytest.mark.filterwarnings("ignore::kmjax.FitWarning")
def test_a_saved_fit_gives_a_bootstrap():
    fit = kmjax.fit(kmjax.simulate(WELL.process, LENGTH, WELL.dt, WELL.noise), WELL.dt)
    fit.save("fit.json")
    document = json.loads(run("fit.json --realizations 2 --batch-size 2 --json").stdout)
    assert document["settings"]["n"] == LENGTH
    np.testing.assert_allclose([row["true"] for row in document["parameters"][:-2]], fit.values, atol=1e-12)


def test_repeated_methods_become_estimators(monkeypatch):
    asked = {}

    def refuse(*args, estimators, **options):
        asked.update(estimators)
        raise kmjax.InputError("enough")

    monkeypatch.setattr(kmjax, "ensemble", refuse)
    run("paper-2d --method integral --method paper --drift-degree 3")
    assert asked == {name: {"method": name, "drift_degree": 3} for name in ("integral", "paper")}


def test_the_instrument_belongs_to_the_study_and_the_solver_to_its_estimators(monkeypatch):
    asked = {}

    def refuse(*args, **options):
        asked.update(options)
        raise kmjax.InputError("enough")

    monkeypatch.setattr(kmjax, "ensemble", refuse)
    run("ou --exposure 0.5 --lowpass 2 --noise-memory 3 --solver lbfgs")
    assert [asked[key] for key in ("exposure", "lowpass", "noise_memory")] == [0.5, 2, 3]
    assert callable(asked["estimators"]["default"]["solver"].update)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lorenz", "no system or file"),
        ("ou --realizations 0", "whole number"),
        ("ou --samples 50", "too short"),
        ("ou --noise-only --method full", "fits no process"),
        ("ou --plot study.txt", "must end in"),
        ("ou --csv nowhere/table.csv", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(line, message, tmp_path):
    assert message in running.refusal("ensemble", *line.split(), "--out", "study")
    assert not list(tmp_path.iterdir())
