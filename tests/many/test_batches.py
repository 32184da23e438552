"""Every form of model as a batch, and the checks of a batch beside those of a single fit."""

import pickle
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax._checks import FitContext, caveats, caveats_of_each
from kmjax._fit.procedure import Procedure
from kmjax._moments.batch import together
from kmjax._runtime.stage import standard_numerics
from tests.fit.cases import assert_agree, relaxing
from tests.forms.known import assert_terms
from tests.many.test_each import DT, LENGTH, LINEAR, noisy, quiet

COUNT = 8
x, u = kmjax.variables("x", "u")


def ragged():
    random = np.random.default_rng(0)
    series = [noisy(seed, length=LENGTH + 100 * seed) for seed in range(COUNT)]
    return [np.where(random.random(len(each)) < 0.01, np.nan, each) for each in series], {}


def driven():
    """Each member has a white drive of its own."""
    process, series = kmjax.Process([u - x], 2.0, variables=["x"], inputs=["u"]), []
    for seed, drive in enumerate(3 * np.random.default_rng(0).normal(size=(COUNT, LENGTH))):
        path = kmjax.simulate(process, LENGTH, DT, kmjax.Noise(0.16), seed, inputs={"u": drive})
        series.append({"x": path[:, 0], "u": drive})
    return series, {"inputs": "u"}


def turning():
    process = kmjax.Process(lambda point: 3 - jnp.sin(point[0]), 0.3, period=2 * np.pi)
    series = kmjax.simulate(process, LENGTH, DT, kmjax.Noise(0.01), trajectories=COUNT)
    return list(series), {"period": 2 * np.pi}


def with_inertia():
    process = kmjax.Process(lambda point: -point[0] - 0.5 * point[1], 1.0, inertia=True)
    return list(kmjax.simulate(process, LENGTH, DT, kmjax.Noise(1e-5), trajectories=COUNT)), {"inertia": True}


@pytest.mark.parametrize(
    ("case", "truth", "most_error"),
    [
        (ragged, {"D1[x]: x": -1, "D2[x,x]: 1": 2}, 0.15),
        (driven, {"D1[x]: x": -1, "D1[x]: u": 1, "D2[x,x]: 1": 2}, 0.25),
        (turning, {"D1[x]: 1": 3, "D1[x]: sin(x)": -1, "D2[x,x]: 1": 0.3}, 0.06),
        (with_inertia, {"D1[x']: x": -1, "D1[x']: x'": -0.5, "D2[x',x']: 1": 1}, 0.1),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_each_form_is_a_batch_whose_members_are_right(case, truth, most_error, single_fits):
    series, keywords = case()
    fits = quiet(kmjax.fit_each, series, DT, **keywords)
    assert not single_fits and not fits.failures
    for member in fits[0], fits[COUNT - 1]:
        assert_terms(member, truth, dict.fromkeys(truth, most_error))
    np.testing.assert_array_equal(fits.values[-1], fits[COUNT - 1].values)


def test_the_members_of_a_batch_share_their_knots(single_fits):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        series = [noisy(seed, length=4 * LENGTH) for seed in range(COUNT)]
        fits = kmjax.fit_each(series, DT, drift=kmjax.bases.Spline(), diffusion_degree=0)
    assert not single_fits and fits.names == fits[0].names == fits[COUNT - 1].names
    points = np.array([[-1.0], [0], [1]])
    for member in fits:
        band = member.drift_band(points, level=0.9999)
        assert (band.lower < -points).all() and (-points < band.upper).all()
        assert (band.upper - band.lower < 1).all()


def test_members_whose_noise_outlasts_the_lags_are_fitted_again_as_single_series_are(single_fits):
    series = [relaxing(20_000, 0.98, 1, seed) + relaxing(20_000, 0.84, 0.36, 99 + seed) for seed in range(32)]
    fits = quiet(kmjax.fit_each, series, DT, **LINEAR)
    assert len(single_fits) < COUNT  # those that are too few to fill a batch of their own
    # The lags should span eight times the noise's 5.7 samples. A first plan is a step or two short of that.
    assert sum(fit.settings["max_lag"] >= 48 for fit in fits) > len(fits) / 2
    assert_agree(fits[0], quiet(kmjax.fit, series[0], DT, **LINEAR), 0.01)  # the shared plan is the first's
    scores = (fits.values[:, 1] - np.log(0.98) / DT) / fits.stderr[:, 1]
    assert abs(scores.mean()) < 3.3 / np.sqrt(len(fits)) and fits.stderr[:, 1].mean() < 0.04


def test_the_papers_procedure_is_a_batch_too(single_fits):
    keywords = {"method": "free", "weighting": "uniform", "max_lag": 8, **LINEAR}
    series = [noisy(seed) for seed in range(COUNT)]
    fits = quiet(kmjax.fit_each, series, DT, **keywords)
    assert not single_fits
    assert_agree(fits[3], quiet(kmjax.fit, series[3], DT, **keywords), 0.01)


def test_a_batch_gives_each_member_all_the_warnings_that_its_own_checks_give(monkeypatch):
    """Unlike series are forced into one batch. The reference runs every check on every member."""
    time, random = np.arange(LENGTH), np.random.default_rng(0)
    kicks = 6 * random.normal(size=LENGTH) * (random.random(LENGTH) < 0.004)
    series = [
        noisy(0),
        noisy(1) + 12 * (time == 999),
        noisy(2) + np.convolve(kicks, np.exp(-DT * np.arange(99)))[:LENGTH],
        noisy(3) + np.sin(0.7 * time),
        noisy(4) + 6 * time / LENGTH,
        noisy(5) * np.repeat([1, 1.8], LENGTH // 2),
        np.convolve(relaxing(LENGTH + 5, np.exp(-DT), 1, 6), np.ones(6) / 6, "valid"),
        relaxing(LENGTH, np.exp(-1), 1, 7),
        noisy(8, rate=0.003),
        (relaxing(LENGTH, 0.98, 1, 9) + 1.5) % 3,
        noisy(10) + relaxing(LENGTH, 0.8, 1, 99),
        np.clip(noisy(11), -0.7, 0.7),
    ]
    monkeypatch.setattr(together, "groups_of", lambda members, _: [list(range(len(members)))])
    procedure, seen = Procedure.checked(**LINEAR, max_lag=12, exposure=0), set()
    with standard_numerics():
        datasets = enumerate(procedure.dataset(each, DT) for each in series)
        for batch in procedure.estimator.estimate_together(datasets):
            for row, found in enumerate(caveats_of_each(batch)):
                assert found == caveats(FitContext(batch.member(row), batch.data[row]))
                seen |= {each.code for each in found}
    assert seen >= {
        *("outliers", "jumps", "periodic-signal", "not-stationary", "too-smooth", "wraps-around"),
        *("sampling-too-coarse", "series-too-short", "model-rejected"),
    }


def test_a_member_is_made_late_from_the_series_as_it_was_and_can_go_to_another_process():
    series = [noisy(seed) for seed in range(COUNT)]
    fits, expected = (quiet(kmjax.fit_each, series, DT) for _ in range(2))
    summary = expected[3].summary()
    series[3] *= 7
    assert fits[3].summary() == summary
    assert pickle.loads(pickle.dumps(fits))[5].summary() == expected[5].summary()


def test_tracks_that_are_too_short_are_refused_without_being_read(monkeypatch):
    monkeypatch.setattr(Procedure, "dataset", None)
    with pytest.raises(kmjax.InputError, match=r"too short.*together with kmjax\.fit"):
        kmjax.fit_each(list(np.zeros((1000, 12))), DT)
