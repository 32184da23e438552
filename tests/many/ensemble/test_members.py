import re
import warnings
from contextlib import suppress

import jax
import numpy as np
import pytest
from scipy.stats import binom, chi2

import kmjax
from kmjax._data.stream import Stream
from kmjax._fit.finish import noise_result, process_result
from kmjax._many.ensemble import calls
from kmjax._moments.batch import pipeline
from kmjax._moments.estimate.tables import fit_tables, take_tables
from kmjax._moments.report import reported
from tests.fit.planning import make_plan
from tests.many.ensemble.cases import LENGTH, WELL, assert_same_members, reference, small

x = kmjax.variables("x")
ESTIMATORS = {
    "default": {"diffusion_degree": 2},
    "noise": {"method": "noise", "max_lag": 32},
    "two stages": {"method": "linear", "weighting": "uniform", "max_lag": 6},
}
START = {"seed": 3, "burn_in": 16_500}  # more than a chunk, and no whole number of tiles


def spy_on_plans(patch):
    plans, make_plans = {}, calls.make_plans

    def spy(*arguments):
        shared = make_plans(*arguments)
        plans.update({name: each.plan for name, each in shared.items()})
        return shared

    patch.setattr(calls, "make_plans", spy)
    return plans


def series(index):
    return kmjax.simulate(WELL.process, LENGTH, WELL.dt, WELL.noise, realization=index, **START)


@pytest.fixture(scope="module")
def compared():
    with pytest.MonkeyPatch.context() as patch:
        plans = spy_on_plans(patch)
        options = {"estimators": ESTIMATORS, "batch_size": 2, **START}
        return kmjax.ensemble(WELL.process, LENGTH, WELL.dt, WELL.noise, 3, **options), plans


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_member_is_the_fit_of_its_series_under_the_same_plan(compared, name):
    study, plans = compared
    found = study.estimates[name]
    for index in (1, 2):
        with jax.enable_x64(True):
            tables = take_tables(plans[name], Stream([series(index)]), False)
            estimate = reported(fit_tables(plans[name], tables), (series(index),))
            fit = (process_result if estimate.model.has_process else noise_result)(estimate, None)
        size = len(fit.names)
        assert found.names == (*fit.names, "T1", "sigma1")
        assert (abs(found.values[index, :size] - fit.values) <= 1e-3 * fit.stderr).all()
        np.testing.assert_allclose(found.stderr[index, :size], fit.stderr, rtol=1e-3)
        scalars = [*fit.noise.relaxation_times, *fit.noise.standard_deviations]
        np.testing.assert_allclose(found.values[index, size:], scalars, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::kmjax.FitWarning")
def test_a_member_is_close_to_the_plain_fit_which_makes_its_own_plan(compared):
    found = compared[0].estimates["default"]
    np.testing.assert_allclose(found.true, [0, 1, 0, -1, 0.5, 0, 0, 0.0625, np.exp(-0.5), 2, 0.25])
    for index, share in ((0, 1e-3), (1, 0.5), (2, 0.5)):  # the first is the pilot
        fit = kmjax.fit(series(index), WELL.dt)
        assert (abs(found.values[index, :-2] - fit.values) <= share * fit.stderr).all()


@pytest.mark.filterwarnings("ignore::kmjax.FitWarning")
def test_slow_noise_lengthens_the_lags_as_it_does_in_a_fit(monkeypatch):
    plans, dt = spy_on_plans(monkeypatch), 0.02
    model = kmjax.Process(-x - x**3, 1), 200_000, dt, kmjax.Noise(0.25**2, np.exp(-1 / 8))
    kmjax.ensemble(*model, realizations=2, diffusion_degree=2, batch_size=2)
    data, plan = kmjax.simulate(*model), plans["default"]
    with jax.enable_x64(True):
        untried = make_plan(Stream([data]), plan.options, ("x",), dt)
    assert untried.fits[0].max_lag < plan.fits[0].max_lag == kmjax.fit(data, dt).settings["max_lag"]


def test_members_depend_on_the_seed_and_not_on_the_batches():
    assert_same_members(small(7, batch_size=None))
    assert not np.isin(
        small(2, seed=1).estimates["noise"].values, reference().estimates["noise"].values
    ).any()
    assert not jax.config.jax_enable_x64


def test_the_members_scatter_about_the_truth_as_their_errors_say():
    count = 200
    rows = small(count).to_dict()["parameters"]
    assert [row["members"] for row in rows] == [count] * 4
    for row in rows:
        assert row["std"] < 0.1 * row["true"]
        assert abs(row["bias"]) < 4 * row["std"] / np.sqrt(count)
        low, high = chi2.interval(0.9999, count - 1)
        assert low < (count - 1) * (row["std"] / row["stderr"]) ** 2 < high
        assert row["coverage"] * count >= binom.ppf(1e-4, count, 0.95)


def test_members_that_blow_up_are_reported_and_spoil_no_other():
    process, options = kmjax.Process(-x + 0.085 * x**3, 1), {"substeps": 1, "initial": 0}
    paths = {}
    for index in range(10):
        with suppress(kmjax.InputError):
            paths[index] = kmjax.simulate(process, LENGTH, WELL.dt, WELL.noise, realization=index, **options)
    lost = [index for index in range(10) if index not in paths]
    assert 0 < len(lost) < 9
    with pytest.warns(kmjax.FitWarning, match=f"{len(lost)} of 10 realisations failed"):
        study = small(10, process=process, **options)
    found = study.estimates["noise"]
    assert (study.realizations, study.failed) == (10, len(lost))
    assert study.to_dict()["failures"] == [
        {"realization": index, "estimator": "noise", "reason": "blew-up"} for index in lost
    ]
    assert f"Left out: {len(lost)} in which the simulated path blew up ({lost[0]}" in study.summary()
    assert np.isnan(found.values[lost]).all()
    for index, data in paths.items():
        with warnings.catch_warnings(action="ignore", category=kmjax.FitWarning):
            fit = kmjax.fit_noise(data, WELL.dt, max_lag=32)
        assert (abs(found.values[index, :2] - fit.values) < 0.1 * fit.stderr).all()


def test_a_fit_that_does_not_converge_is_left_out_with_its_reason(monkeypatch):
    values, read = reference().estimates["noise"].values, pipeline.in_data_units

    def stuck_at_the_second(*arguments):
        reading = read(*arguments)
        return reading._replace(converged=~np.isclose(reading.values[:, 0], values[1, 0], rtol=1e-7))

    monkeypatch.setattr(pipeline, "in_data_units", stuck_at_the_second)
    with pytest.warns(kmjax.FitWarning, match="1 of 4"):
        study = small(4)
    assert study.estimates["noise"].failures == ("", "no-convergence", "", "")
    assert study.to_dict()["parameters"][0]["mean"] == pytest.approx(values[[0, 2, 3], 0].mean())


def test_the_bar_counts_every_member_and_shows_the_time_left(monkeypatch, capsys):
    amounts, advance = [], calls.Progress.advance
    monkeypatch.setattr("kmjax._runtime.progress._DELAY", -1)
    monkeypatch.setattr(
        calls.Progress,
        "advance",
        lambda bar, amount: amounts.append(amount * bar._show) or advance(bar, amount),
    )
    small(5, progress=True)
    shown = capsys.readouterr()
    assert sum(amounts) == 5
    assert not shown.out and re.search(r"/5 \[\d\d:\d\d<", shown.err)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"realizations": 0}, "realizations is 0"),
        ({"batch_size": 1.5}, "batch_size"),
        ({"n": 100}, "too short"),
        ({"process": "ou"}, "kmjax.system"),
        ({"process": kmjax.Process(x + x**3, 1), "substeps": 1}, "all failed. The path blew up"),
        ({"drift_degree": 2}, "'drift_degree' is no keyword of the fit of the noise"),
        ({"method": "full"}, "noise_only fits no process"),
        ({"noise_only": "no"}, "True or False"),
        ({"noise_only": False, "select": True}, "cannot select"),
        ({"noise_only": False, "realisations": 5}, "'realisations' is no keyword"),
        ({"noise_only": False, "estimators": {"a": {}, "b": {"method": "?"}}}, "Estimator 'b': method"),
        ({"estimators": ["integral"]}, "must map names"),
        ({"client": 8786}, "distributed.Client"),
        ({"out": 3}, "Give a path"),
    ],
)
def test_bad_requests_are_refused_and_leave_no_folder(changes, message, tmp_path):
    with pytest.raises(kmjax.InputError, match=message):
        small(**{"out": tmp_path / "study", **changes})
    assert not list(tmp_path.iterdir())


def test_a_process_far_from_the_origin_is_fitted():
    far = kmjax.Process([1e7 - x], [[1.0]])
    options = {"estimators": {"default": {"drift_degree": 3, "diffusion_degree": 2}}, "batch_size": 2}
    study = kmjax.ensemble(far, LENGTH, WELL.dt, WELL.noise, 2, initial=[1e7], **options)
    assert study.failed == 0
    found = study.estimates["default"]
    column = found.names.index("V[x,x]")
    assert (abs(found.values[:, column] - WELL.noise.covariance.item()) < 4 * found.stderr[:, column]).all()
    assert (found.stderr[:, column] < 0.1 * WELL.noise.covariance.item()).all()
