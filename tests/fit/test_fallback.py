"""Which estimator a call gets, and whether the way from the moments to the likelihood works."""

import numpy as np
import pytest

import kmjax
from kmjax import core
from tests.fit.cases import codes, quiet_fit, relaxing
from tests.fit.light_curve import DIFFUSION, LINEAR, MEAN, RATE, light_curve, light_curve_fit
from tests.forms.known import assert_terms

LONG = relaxing(20_000, 0.95, 1, seed=0)


def test_known_errors_take_the_likelihood_and_the_summary_says_so():
    fit = light_curve_fit()
    assert_terms(
        fit,
        {"D1[x]: 1": RATE * MEAN, "D1[x]: x": -RATE, "D2[x,x]: 1": DIFFUSION},
        {"D1[x]: x": 0.1, "D2[x,x]: 1": 0.13},
    )
    for text in (" ".join(fit.summary().split()), fit._repr_html_()):
        assert f"log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f} with 3 parameters" in text
        assert "since the moments refused" in text and "noise beyond the known errors: none" in text
        assert f"median step of {np.median(np.diff(light_curve().times)):.4g}" in text and "lags" not in text


def test_a_series_too_short_for_the_moments_is_fitted_by_likelihood():
    series = relaxing(150, np.exp(-0.3), 1, seed=1)
    with pytest.raises(kmjax.InputError, match=r"too short.*use method='likelihood', without max_lag\.$"):
        kmjax.fit(series, 1, **LINEAR, max_lag=5)
    fit = quiet_fit(series, 1, **LINEAR)
    np.testing.assert_array_equal(fit.values, quiet_fit(series, 1, **LINEAR, method="likelihood").values)
    least = np.sqrt(np.expm1(2 * 0.3) / 150)  # the rate's error if the absence of noise were known
    assert_terms(fit, {"D1[x]: x": -0.3, "D2[x,x]: 1": 0.6}, {"D1[x]: x": 2 * least})


def test_inertia_without_three_successive_samples_is_fitted_by_likelihood():
    x, speed = kmjax.variables("x", "x'")
    position = np.array(kmjax.simulate(kmjax.Process(-x - 0.5 * speed, 1, inertia=True), 6000, 0.1))
    position[2::3] = np.nan
    fit = quiet_fit(position, 0.1, inertia=True, noise="none", **LINEAR)
    assert fit.settings["method"] == "likelihood" and codes(fit) == []
    for name, truth in [("D1[x']: x", -1), ("D1[x']: x'", -0.5), ("D2[x',x']: 1", 1)]:
        assert abs(fit[name].value - truth) < 3.5 * fit[name].stderr < 0.2


def test_a_proportional_noise_takes_the_likelihood_and_is_recovered():
    series = (5 + relaxing(2000, np.exp(-0.1), 1, seed=3)) * np.random.default_rng(4).normal(1, 0.1, 2000)
    fit = quiet_fit(series, 0.1, **LINEAR, noise="proportional")
    truth = {"D1[x]: 1": 5, "D1[x]: x": -1, "D2[x,x]: 1": 2, "share[x]": 0.1}
    assert_terms(fit, truth, {"D1[x]: x": 0.2, "share[x]": 0.01})
    assert codes(fit) == [] and fit.noise == kmjax.Noise.proportional(fit["share[x]"].value)


@pytest.mark.parametrize(
    ("length", "rate", "code"), [(600, 0.2, "series-too-short"), (4000, 0.8, "sampling-too-coarse")]
)
def test_a_warning_that_names_the_likelihood_is_gone_with_it(length, rate, code):
    series = relaxing(length, np.exp(-rate), 1, seed=2)
    (warning,) = quiet_fit(series, 1, **LINEAR).warnings
    assert warning.code == code and "method='likelihood'" in warning.message
    fit = quiet_fit(series, 1, **LINEAR, method="likelihood")
    assert codes(fit) == []
    assert_terms(fit, {"D1[x]: x": -rate, "D2[x,x]: 1": 2 * rate}, {"D1[x]: x": rate / 4})


def test_independent_samples_are_not_sent_to_the_likelihood():
    fit = quiet_fit(np.random.default_rng(0).normal(size=4000), 1, **LINEAR)
    (message,) = (each.message for each in fit.warnings if each.code == "sampling-too-coarse")
    assert "independent" in message and "likelihood" not in message


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kmjax.fit(LONG, 1, errors=0.1, method="integral"), "no errors.*method='likelihood'"),
        (lambda: kmjax.fit(LONG, 1, noise="proportional", max_lag=9), "independent of.*without max_lag"),
        (lambda: core.plan(LONG, 1, noise="proportional"), "independent of the signal"),
        (lambda: core.plan(LONG, 1, method="likelihood"), "Choose one of 'integral'"),
        (lambda: core.plan(LONG, 1, errors=0.1), "does not take 'errors'"),
    ],
)
def test_the_moments_refuse_what_needs_the_likelihood(call, message):
    with pytest.raises(kmjax.InputError, match=message):
        call()


def test_sums_refuse_what_needs_the_samples():
    sums = kmjax.Sums(LONG, 1, **LINEAR)
    noises = ({"noise": each} for each in ("proportional", kmjax.Noise.proportional(0.1)))
    for keywords in ({"method": "likelihood"}, {"errors": 0.1}, *noises):
        with pytest.raises(kmjax.InputError, match="Fit the data instead"):
            kmjax.fit(sums, **keywords)
