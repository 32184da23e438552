"""Ensembles whose members are fitted by likelihood."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

import kmjax
from kmjax._many.ensemble.whole import WholeMembers
from tests.cli.running import succeed
from tests.fit.cases import codes, quiet_fit
from tests.fit.light_curve import LINEAR, light_curve, light_curve_fit

x = kmjax.variables("x")
PROCESS, STAR = kmjax.Process(5 - 0.5 * x, 1.0), light_curve()


def test_a_member_is_the_fit_of_its_series_and_a_study_resumes(tmp_path, monkeypatch):
    given = {name: each[:35] for name, each in STAR.given.items()}
    kmjax.ensemble(PROCESS, realizations=1, out=tmp_path, **given)
    done, run = [], WholeMembers.run
    monkeypatch.setattr(WholeMembers, "run", lambda own, i, *rest: done.extend(i) or run(own, i, *rest))
    study = kmjax.ensemble(PROCESS, realizations=2, out=tmp_path, **given)
    fits = [
        quiet_fit(kmjax.simulate(PROCESS, **given, realization=i), None, **given, **LINEAR) for i in range(2)
    ]
    found, counts = study.estimates["default"], study.to_dict()["warnings"]["default"]
    assert done == [1] and found.true.tolist() == [5, -0.5, 1, 0, 0]
    np.testing.assert_allclose(
        [found.values, found.stderr], [[f.values for f in fits], [f.stderr for f in fits]]
    )
    assert counts["series-too-short"] == sum("series-too-short" in codes(fit) for fit in fits) > 0
    for name, each in given.items():
        with pytest.raises(kmjax.InputError, match=f"other settings.*'{name}'"):
            kmjax.ensemble(PROCESS, realizations=2, out=tmp_path, **given | {name: each + 0.1})


def test_the_bootstrap_of_a_saved_fit_has_its_times_and_errors(tmp_path):
    fit, count = light_curve_fit(), 30
    fit.save(tmp_path / "fit.json")
    document = json.loads(
        succeed("ensemble", tmp_path / "fit.json", "--realizations", count, "--json").stdout
    )
    settings = document["settings"]
    assert (document["failed"], settings["n"]) == (0, 400) and {"times", "errors"} <= settings.keys()
    assert settings["estimators"]["default"]["method"] == "likelihood"
    low, high = chi2.interval(0.999, count - 1)
    for row, value, error in zip(document["parameters"][:3], fit.values, fit.stderr, strict=False):
        assert row["true"] == pytest.approx(value) and abs(row["bias"]) < error
        assert low < (count - 1) * (row["std"] / error) ** 2 < high
    with pytest.raises(kmjax.InputError, match="Give them as errors"):
        kmjax.bootstrap(fit, n=500)


def test_both_estimators_see_the_same_series():
    estimators = {"exact": {"method": "likelihood", "noise": "none"}, "moments": {"noise": "none"}}
    study = kmjax.ensemble(PROCESS, 4000, 0.1, realizations=3, estimators=estimators)
    exact, moments = study.estimates.values()
    assert (abs(exact.values - moments.values) <= 0.3 * exact.stderr).all()


def test_a_member_whose_path_fails_is_left_out():
    process = kmjax.Process(-x, 1 - x**2 / 4)
    with pytest.warns(kmjax.FitWarning, match="realisations failed"):
        study = kmjax.ensemble(
            process, 150, 0.5, None, 6, method="likelihood", diffusion_degree=0, substeps=1
        )
    found = study.estimates["default"]
    assert set(found.failures) == {"", "diffusion-not-positive"}
    assert np.isnan(found.values[:, 0]).tolist() == list(map(bool, found.failures))


def test_the_commands_take_times_and_errors_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "star.csv", np.c_[STAR.times, STAR.data, STAR.errors], delimiter=",", header="time,x,e", comments=""
    )
    light_curve_fit().save("fit.json")
    flags = "fit.json", "--times", "star.csv", "--errors", "e"
    succeed("simulate", *flags, "--out", "again.csv")
    series = kmjax.simulate(light_curve_fit(), **STAR.given)
    np.testing.assert_allclose(
        np.loadtxt("again.csv", delimiter=",", skiprows=1), np.c_[STAR.times, series, STAR.errors]
    )
    row = json.loads(succeed("ensemble", *flags, "--realizations", 1, "--json").stdout)["parameters"][1]
    assert row["mean"] == pytest.approx(
        quiet_fit(series, None, **STAR.given, **LINEAR, noise="none").values[1]
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": STAR.times, "method": "integral"}, "takes no times.*method='likelihood'"),
        ({"errors": 0.1, "max_lag": 8}, "takes no errors.*without max_lag"),
        ({"noise": kmjax.Noise.proportional(0.1), "noise_only": True}, "no proportional noise"),
        ({"estimators": {"a": {"method": "full", "noise": "proportional"}}}, "no proportional noise"),
        ({"method": "likelihood", "max_lag": 8}, "Only the moments take max_lag"),
        ({"n": 100}, "too short.*method='likelihood'"),
        ({"n": 10, "method": "likelihood"}, "too short"),
    ],
)
def test_refusals_leave_no_folder(keywords, message, tmp_path):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.ensemble(PROCESS, **{"n": 400, "dt": 0.5, "out": tmp_path / "study"} | keywords)
    assert not list(tmp_path.iterdir())
