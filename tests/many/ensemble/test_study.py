import csv
import json

import numpy as np
import pytest
from matplotlib.image import imread

import kmjax
from kmjax._many.ensemble.columns import estimated_scalars, noise_scalars
from kmjax._many.ensemble.records import Batch, Columns, Rows
from kmjax._model.noise import Exponential

NAMES = ("T1", "=SUM(A1)\x1b[2J$", "held")


@pytest.fixture
def study():
    values = np.array([[1.0, 5, 7], [2, 5, 7], [np.nan] * 3, [6, 5, 7]])
    stderr = np.array([[1.0, 1, 0], [2, 1, 0], [np.nan] * 3, [2, np.nan, 0]])
    warned = np.array(["model-rejected series-too-short", "series-too-short", "", ""])
    first = Rows(
        values, stderr, np.array([0.01, 0.5, np.nan, 0.9]), np.array(["", "", "no-convergence", ""]), warned
    )
    lost = Rows(
        np.full((4, 1), np.nan),
        np.full((4, 1), np.nan),
        np.full(4, np.nan),
        np.array(["not-finite"] * 4),
        np.full(4, ""),
    )
    columns = {"first": Columns(NAMES, np.array([2.0, 5, 7])), "lost": Columns(("V[x,x]",), np.ones(1))}
    return kmjax.Study({}, columns, Batch(np.arange(4), {"first": first, "lost": lost}))


def test_the_table_has_the_statistics_worked_out_by_hand(study):
    document = json.loads(json.dumps(study.to_dict(), allow_nan=False))
    first, second, held, lost = document["parameters"]
    expected = {"true": 2, "mean": 3, "bias": 1, "std": 7**0.5, "rms_error": (17 / 3) ** 0.5, "stderr": 2}
    assert first == pytest.approx(
        {"estimator": "first", "name": "T1", **expected, "coverage": 2 / 3, "members": 3}
    )
    assert second["coverage"] == pytest.approx(2 / 3)  # an interval that is missing does not cover
    assert (held["std"], held["coverage"], lost["mean"], lost["members"]) == (0, None, None, 0)
    assert (document["realizations"], document["failed"], len(document["failures"])) == (4, 4, 5)


def test_the_summary_shows_the_table_and_the_failures(study):
    text = study.summary()
    assert "T1 2 3 1.00e+00 2.65e+00 2.38e+00 2.00e+00 66.7%" in " ".join(text.split())
    assert "Left out: 1 in which the fit did not converge (2)." in text and "rejects 33.3%" in text
    assert "Members with warnings: 2 series-too-short, 1 model-rejected." in text and "\x1b" not in text


def test_a_notebook_shows_the_table_and_names_stay_text():
    rows = Rows(np.array([[1.0], [3]]), np.ones((2, 1)), np.ones(2), np.full(2, ""), np.array(["jumps", ""]))
    study = kmjax.Study({}, {"<i>": Columns(("<u>&",), np.ones(1))}, Batch(np.arange(2), {"<i>": rows}))
    page = study._repr_html_()
    assert "<table" in page and "&lt;u&gt;&amp;" in page and "1 jumps" in page
    assert "<u>" not in page and "<i>" not in page


def test_frame_and_csv_hold_the_table_and_names_stay_text(study, tmp_path):
    pandas = pytest.importorskip("pandas")
    study.to_csv(tmp_path / "table.csv")
    frame, read = study.to_frame(), pandas.read_csv(tmp_path / "table.csv")
    assert frame["name"].tolist() == [*NAMES, "V[x,x]"] and frame["bias"][0] == 1
    pandas.testing.assert_frame_equal(read.drop(columns="name"), frame.drop(columns="name"))
    assert list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))[2][1].startswith("'=SUM")


def test_histograms_count_the_members_mark_the_truth_and_give_the_spread(study, tmp_path):
    panels = study.plot(tmp_path / "study.png").axes
    assert panels[0].patches[0].get_data().values.sum() == 3
    assert list(panels[0].lines[0].get_xdata()) == [2, 2]
    assert [text.get_text() for text in panels[0].texts] == ["± 2.6"]
    assert "no estimates" in panels[3].texts[0].get_text()
    assert imread(tmp_path / "study.png").std() > 0
    assert len(study.plot(parameters=["held"], estimators=["first"]).axes) == 1
    for choice in (
        {"parameters": ["T9"]},
        {"estimators": ["other"]},
        {"parameters": "T1", "estimators": "lost"},
    ):
        with pytest.raises(kmjax.InputError, match="Choose among"):
            study.plot(**choice)


def test_the_scalars_of_the_papers_noise_are_the_papers():
    expected = {"alpha1": 0, "alpha2": 63.4349, "T1": 1, "T2": 3, "beta": 45, "sigma1": 0.25, "sigma2": 0.5}
    assert noise_scalars(kmjax.system("paper-2d").noise) == pytest.approx(expected, abs=1e-4)
    assert list(noise_scalars(kmjax.Noise(np.eye(2)))) == ["sigma1", "sigma2"]
    assert noise_scalars(kmjax.Noise(0)) == {}


def test_the_scalars_errors_match_their_scatter_even_where_an_angle_wraps_round():
    truth, count, size = kmjax.Noise(np.diag([0.3, 0.1]), [[0.7, 0], [0.1, 0.4]]), 400, 0.002
    values, covariance = Exponential(2).values_of(truth), size**2 * np.eye(7)
    draws = values + size * np.random.default_rng(0).standard_normal((count, 7))
    found = np.array([estimated_scalars(truth, Exponential(2), draw, covariance)[0] for draw in draws])
    centre, stderr = estimated_scalars(truth, Exponential(2), values, covariance)
    assert centre[0] == centre[4] == 90
    np.testing.assert_allclose(found.std(axis=0), stderr, rtol=4 / np.sqrt(2 * count))
