"""`kmjax simulate`."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kmjax
from tests.cli.running import refusal, succeed
from tests.result.builders import make_fit


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["series.npy", "series.csv"])
def test_the_file_holds_what_python_simulates(name):
    result = succeed("simulate", "double-well", "--samples", "2e3", "--seed", 7, "--out", name)
    process, noise, dt = kmjax.system("double-well")
    recording = kmjax.read(name)
    np.testing.assert_array_equal(recording.trajectories[0], kmjax.simulate(process, 2000, dt, noise, seed=7))
    assert recording.dt == (dt if name.endswith(".csv") else None)
    assert result.stdout == "" and f"dt = {dt:g}" in result.stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(("pipe", "file"), [("pipe.npy", "file.npy"), ("pipe", "file.csv")])
def test_a_named_pipe_gets_what_a_file_would(pipe, file, tmp_path):
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        held_open = os.open(pipe, os.O_RDWR)  # so that the reader ends even if the command fails
        received = pool.submit((tmp_path / pipe).read_bytes)
        try:
            for name in (pipe, file):
                succeed("simulate", "double-well", "--samples", "2e3", "--out", name)
        finally:
            os.close(held_open)
    assert received.result() == (tmp_path / file).read_bytes()


def test_a_saved_fit_is_simulated_and_its_names_stay_text(tmp_path):
    make_fit(variables=("=A1",)).save("fit.json")
    succeed("simulate", "fit.json", "--samples", 2000, "--out", "series.csv")
    assert (tmp_path / "series.csv").read_text().startswith("time,'=A1\n")
    expected = kmjax.simulate(kmjax.load("fit.json"), n=2000, seed=0)
    np.testing.assert_array_equal(kmjax.read("series.csv").trajectories[0], expected)
    assert np.isfinite(expected).all()


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-200], lambda text: text.replace('"drift"', '"d"'), str.upper]
)
def test_a_damaged_saved_fit_gets_a_clear_error(damage, tmp_path):
    make_fit().save("fit.json")
    (tmp_path / "fit.json").write_text(damage((tmp_path / "fit.json").read_text()))
    message = refusal("simulate", "fit.json", "--out", "series.npy")
    assert "fit.json" in message and "damaged" in message
    assert not (tmp_path / "series.npy").exists()


def test_the_output_does_not_overwrite_the_saved_fit():
    make_fit().save("fit.npy")
    assert "overwrite" in refusal("simulate", "fit.npy", "--out", "./fit.npy")
    assert kmjax.load("fit.npy").variables == ("x",)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("paper-3d --out a.npy", "paper-2d"),
        ("ou --out a.txt", ".npy"),
        ("ou --out a.npy --samples 1.5", "whole number"),
        ("ou --out a.npy --samples 1e15", "memory|limit"),
        ("ou", "--out"),
    ],
)
def test_bad_requests_get_one_message(arguments, cause):
    message = refusal("simulate", *arguments.split())
    assert any(word in message for word in cause.split("|"))
