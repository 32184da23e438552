from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import kmjax
from kmjax._many.ensemble.estimators import estimator_of
from tests.many.ensemble.cases import LENGTH, WELL

pytestmark = pytest.mark.filterwarnings("ignore:(?!.*realisations failed):kmjax.FitWarning")


@pytest.fixture(scope="module")
def fit():
    data = kmjax.simulate(WELL.process, LENGTH, WELL.dt, WELL.noise, seed=11)
    return kmjax.fit(data + 20, WELL.dt, hold={"D2[x,x]: x^2": 0})


def test_a_saved_fit_is_the_truth_and_the_spread_matches_its_errors(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    count, size = 40, len(fit.names)
    study = kmjax.bootstrap(kmjax.load(tmp_path / "fit.json"), count, batch_size=2)
    found, settings = study.estimates["default"], study.to_dict()["settings"]
    assert (study.failed, settings["n"], settings["dt"]) == (0, LENGTH, WELL.dt)
    assert settings["estimators"]["default"]["max_lag"] == fit.settings["max_lag"]
    assert found.names[:size] == fit.names
    np.testing.assert_allclose(found.true[:size], fit.values, rtol=1e-9, atol=1e-12)
    values, free = found.values[:, :size], ~fit.held
    assert fit.held.sum() == 1 and not values[:, fit.held].any()
    low, high = chi2.interval(0.9999, count - 1)
    ratio = (count - 1) * (values.std(axis=0, ddof=1)[free] / fit.stderr[free]) ** 2
    assert ((low < ratio) & (ratio < high)).all()
    # A short series has a bias of its own, but one well below the spread.
    assert (abs(values.mean(axis=0) - fit.values) < fit.stderr)[free].all()


@pytest.mark.parametrize(
    "weights",
    [kmjax.GaussianGrid(5), kmjax.Polynomials(3, 2.5), kmjax.Fourier(2), kmjax.BSplines(6)],
    ids=repr,
)
def test_the_weights_are_rebuilt_from_the_settings(fit, weights):
    assert (
        estimator_of(replace(fit, settings=fit.settings | {"weights": repr(weights)}))["weights"] == weights
    )


@pytest.mark.parametrize("text", ["function bumps", "Polynomials(degree=int('3'))", "Polynomials", 5])
def test_weights_that_are_no_plain_family_must_be_given_again(fit, text):
    with pytest.raises(kmjax.InputError, match="Pass them as `weights`"):
        kmjax.bootstrap(replace(fit, settings=fit.settings | {"weights": text}))


def test_only_a_fit_is_accepted():
    with pytest.raises(kmjax.InputError, match=r"use kmjax\.ensemble"):
        kmjax.bootstrap(WELL.process)
