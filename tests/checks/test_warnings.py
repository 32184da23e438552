import numpy as np
import pytest

import kmjax
from tests.fit.cases import (
    DT,
    WELL_SCATTER,
    WELL_VALUES,
    assert_agree,
    assert_recovers,
    codes,
    quiet_fit,
    relaxing,
    well,
)

LENGTH = len(well())


def changed(index, value):
    series = well().copy()
    series[index] = value
    return series


def averaged(width):
    return np.convolve(well(noise=None), np.ones(width) / width, "valid")


CASES = [
    ("model-rejected", "noise ignored", lambda: quiet_fit(well(), noise="none")),
    ("model-rejected", "memory ignored", lambda: quiet_fit(well(), noise="white")),
    ("model-rejected", "wrong known noise", lambda: quiet_fit(well(), noise=kmjax.Noise(0.05, 0.6))),
    ("model-rejected", "missing term", lambda: quiet_fit(well(), hold=["D1[x]: x^3"])),
    ("model-rejected", "hum", lambda: quiet_fit(well() + 0.3 * np.sin(0.7 * np.arange(LENGTH)))),
    ("model-rejected", "saturation", lambda: quiet_fit(np.clip(well(), -1.5, 1.5))),
    ("noise-too-slow", "beside the lags", lambda: quiet_fit(well(noise=kmjax.Noise(0.09, 0.9)), max_lag=12)),
    ("sampling-too-coarse", "independent", lambda: quiet_fit(relaxing(LENGTH, 0, 1, seed=0))),
    ("sampling-too-coarse", "linear", lambda: quiet_fit(relaxing(LENGTH, np.exp(-1), 1, seed=0))),
    ("sampling-too-coarse", "double well", lambda: quiet_fit(well()[::50], 50 * DT)),
    ("sampling-too-coarse", "wide blur", lambda: quiet_fit(averaged(6), exposure=1, lowpass=4)),
    ("series-too-short", "few samples", lambda: quiet_fit(well()[:1500], max_lag=12)),
    ("series-too-short", "few times", lambda: quiet_fit(relaxing(20_000, 0.9995, 1, seed=0), max_lag=12)),
    ("too-smooth", "motion blur", lambda: quiet_fit(averaged(2))),
    ("too-smooth", "filter", lambda: quiet_fit(averaged(6))),
    ("not-stationary", "trend", lambda: quiet_fit(well() + np.linspace(0, 5, LENGTH), max_lag=64)),
    ("not-stationary", "gain", lambda: quiet_fit(well() * np.repeat([1, 1.3], LENGTH // 2))),
    ("diffusion-not-positive", "held", lambda: quiet_fit(well(), hold={"D2[x,x]: 1": -0.2})),
    ("series-too-short", "hidden by noise", lambda: quiet_fit(well(noise=kmjax.Noise(1, 0.6)))),
    ("noise-too-slow", "beside the process", lambda: quiet_fit(well(noise=kmjax.Noise(0.09, 0.95)))),
    (
        "lags-too-long",
        "linear",
        lambda: quiet_fit(well(noise=None), method="linear", weighting="uniform", noise="none", max_lag=1),
    ),
    ("outliers", "many spikes", lambda: quiet_fit(changed(slice(None, None, 997), 30))),
    ("outliers", "spike", lambda: quiet_fit(changed(123_456, 30))),
]


@pytest.mark.parametrize(
    ("code", "make"), [pytest.param(code, make, id=f"{code}: {name}") for code, name, make in CASES]
)
def test_each_warning_on_a_case_made_for_it(code, make):
    fit = make()
    assert code in codes(fit)
    assert np.isfinite(fit.values).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_good_series_has_no_warning(seed):
    assert codes(quiet_fit(well(seed=seed))) == []


@pytest.mark.parametrize(
    ("variance", "step", "seed"), [(0.09, 0.95, 2), (0.09, 0.95, 3), (0.09, -0.95, 0), (1, 0.6, 1)]
)
def test_noise_too_slow_or_too_strong_for_the_lags_is_named(variance, step, seed):
    fit = quiet_fit(well(noise=kmjax.Noise(variance, step), seed=seed), max_lag=64)
    assert "noise-too-slow" in codes(fit)


@pytest.mark.parametrize("variance", [0.3, 0.5])
def test_noise_just_too_weak_for_that_warning_gives_the_truth(variance):
    fit = quiet_fit(well(noise=kmjax.Noise(variance, 0.6), seed=1), max_lag=64)
    assert codes(fit) == []
    scatter = [0.041, 0.16, 0.049, 0.12, 0.048, 0.043, 0.088, 0.0055, 0.0033]  # at the variance 0.5
    assert_recovers(fit, [*WELL_VALUES[:7], variance, 0.6], scatter)


def test_a_small_spike_does_no_harm():
    fit = quiet_fit(changed(123_456, 4))
    assert codes(fit) == []
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)
    assert_agree(fit, quiet_fit(well()), 1)


@pytest.mark.parametrize("height", [5, 6, 12])
def test_a_spike_outside_the_data_is_named_wherever_it_is_in_a_long_series(height):
    (warning, *_) = quiet_fit(changed(123_456, height)).warnings
    assert warning.code == "outliers" and "sample 123456 " in warning.message


def test_a_mark_for_a_missing_value_is_named_by_a_warning_or_a_refusal():
    try:
        named = codes(quiet_fit(changed(123_456, -999)))
    except kmjax.InputError as error:
        named = str(error)
    assert "outliers" in named or "sample 123456" in named


@pytest.mark.parametrize("length", [250, 600])
def test_a_very_short_series_gives_a_usable_result_with_a_warning(length):
    fit = quiet_fit(well()[:length])
    assert "series-too-short" in codes(fit)
    assert np.isfinite(fit.values).all()
    assert (fit.stderr[:7] > 0).all()


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(kmjax.FitWarning, match="^model-rejected: ") as raised:
        kmjax.fit(well(), DT, noise="white")
    assert {warning.filename for warning in raised} == {__file__}


def test_ignoring_the_noise_gives_the_classical_estimate_and_a_warning():
    signal, noise = relaxing(LENGTH, 0.98, 1, seed=1), relaxing(LENGTH, 0, 0.04, seed=2)
    fit = quiet_fit(signal + noise, noise="none")
    classical = np.mean(np.diff(signal + noise) ** 2) / DT
    # At one lag the two differ by the decay within a step, which is 6 % here.
    assert fit.process.diffusion(signal).mean() == pytest.approx(classical, rel=0.1)
    assert "model-rejected" in codes(fit)


def test_samples_that_noise_carries_past_a_zero_of_the_diffusion_raise_no_alarm():
    """The mean of four squared Ornstein–Uhlenbeck processes has D1 = 1 − x and D2 = x."""
    hidden = np.mean([relaxing(LENGTH, np.exp(-DT / 2), 1, seed) ** 2 for seed in range(4)], axis=0)
    series = hidden + 0.2 * np.random.default_rng(4).normal(size=LENGTH)
    fit = quiet_fit(series, hold=["D2[x,x]: 1", "D2[x,x]: x^2"])
    assert np.mean(series < 0) > 0.02 and "diffusion-not-positive" not in codes(fit)
