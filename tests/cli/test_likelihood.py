"""`kmjax fit` on a light curve with errors, and the flags that apply a fit to its data."""

import json
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import kmjax
from kmjax._fit import timelines
from kmjax._fit.procedure import Procedure
from tests.cli.running import run, succeed
from tests.fit.light_curve import light_curve, light_curve_fit

LINEAR = ("--drift-degree", 1, "--diffusion-degree", 0)
STAR = light_curve()


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(header, path="star.csv"):
    np.savetxt(path, np.c_[STAR.times, STAR.data, STAR.errors], delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("mjd,mag,magerr", "--errors magerr"),
        ("mjd,mag,magerr", "--columns mag --errors magerr"),
        ("", "--errors 2"),
        ("", "--columns 2 1 --errors 2"),
        ("", "--errors y"),
    ],
)
def test_errors_are_a_column_by_name_or_position(header, flags):
    result = succeed("fit", write(header), *flags.split(), *LINEAR, "--json")
    document = json.loads(result.stdout)
    assert document["log_likelihood"] == pytest.approx(light_curve_fit().log_likelihood)
    assert "looks like errors" not in result.output


@pytest.mark.parametrize(("header", "name"), [("mjd,mag,magerr", "magerr"), ("", "y")])
def test_a_column_that_looks_like_errors_gets_a_note(header, name, monkeypatch):
    def refuse(*arguments, **keywords):
        raise kmjax.InputError("Enough.")

    monkeypatch.setattr(kmjax, "fit", refuse)
    assert f"use --errors {name}." in run("fit", write(header)).stderr


def test_a_positive_process_gets_no_such_note():
    def notes(**columns):
        return " ".join(Procedure.checked().dataset(columns, 1).variables.notes)

    assert "looks like errors" not in notes(x=100 * STAR.data, terrain=light_curve(seed=1).path)
    assert "errors='terrain'" in notes(x=STAR.data, terrain=STAR.errors)


def test_the_path_and_the_forecast_are_written_with_their_times():
    flags = "--errors e --smooth path.csv --forecast 3 --plot-smooth a.png --plot-residuals b.png --json"
    document = json.loads(succeed("fit", write("time,=A1,e"), *LINEAR, *flags.split()).stdout)
    table, fit = pd.read_csv("path.csv"), light_curve_fit()
    assert list(table) == ["time", "'=A1", "'=A1 lower", "'=A1 upper", "forecast"]
    assert table["forecast"].tolist() == [0] * 400 + [1] * 3
    future = STAR.times[-1] + fit.dt * np.arange(1, 4)
    np.testing.assert_allclose(table["time"], [*STAR.times, *future])
    bands = fit.smooth(STAR.data, **STAR.given), fit.forecast(STAR.data, 3, **STAR.given)
    np.testing.assert_allclose(table.iloc[:, 1:4], np.vstack([np.hstack(band) for band in bands]))
    (ahead,) = document["forecast"]
    np.testing.assert_allclose(np.c_[ahead["times"], ahead["upper"]], np.c_[future, bands[1].upper])
    assert imread("a.png").std() > 0 and imread("b.png").std() > 0


def test_the_table_and_the_figure_share_one_path_and_one_forecast(monkeypatch):
    np.save("even.npy", STAR.data)
    spies = [Mock(wraps=timelines.smoothed_bands), Mock(wraps=timelines.forecast_bands)]
    monkeypatch.setattr(timelines, "smoothed_bands", spies[0])
    monkeypatch.setattr(timelines, "forecast_bands", spies[1])
    flags = (
        "fit",
        "even.npy",
        *LINEAR,
        "--dt",
        1,
        "--method",
        "likelihood",
        "--forecast",
        3,
        "--plot-smooth",
    )
    succeed(*flags, "shared.png", "--smooth", "path.csv")
    assert [spy.call_count for spy in spies] == [1, 1]
    succeed(*flags, "alone.png")
    np.testing.assert_array_equal(imread("shared.png"), imread("alone.png"))


def test_several_trajectories_are_told_apart():
    files = write("time,x,e"), write("time,x,e", "other.csv")
    result = succeed("fit", *files, *LINEAR, "--errors", "e", "--smooth", "path.csv", "--forecast", 2)
    assert pd.read_csv("path.csv")["trajectory"].tolist() == [0] * 402 + [1] * 402
    rows = result.stdout.partition("Forecast")[2].splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["trajectory", "0", "0", "1", "1"]
