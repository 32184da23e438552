"""Samples whose stamps lie on no grid."""

import numpy as np
import pytest

import kmjax
from kmjax._data.stamps import with_times
from tests.fit.cases import codes, quiet_fit, relaxing
from tests.forms.known import assert_terms

LENGTH, LINEAR = 40_000, {"drift_degree": 1, "diffusion_degree": 0}
TERMS = {"D1[x]: x": -1, "D2[x,x]: 1": 2}


def relaxing_at(steps, rate, seed):
    """An Ornstein–Uhlenbeck process of unit variance, sampled exactly."""
    kept, series = np.exp(-rate * steps), np.random.default_rng(seed).normal(size=len(steps))
    for t in range(1, len(series)):
        series[t] = kept[t] * series[t - 1] + np.sqrt(1 - kept[t] ** 2) * series[t]
    return series


def steps_of(kind, mean):
    rng = np.random.default_rng(0)
    return mean * (rng.exponential(size=LENGTH) if kind == "Poisson" else rng.uniform(0.9, 1.1, LENGTH))


@pytest.mark.parametrize(("kind", "mean"), [("Poisson", 0.05), ("Poisson", 0.3), ("jitter", 0.05)])
def test_a_noisy_process_is_recovered_from_its_real_stamps(kind, mean):
    steps = steps_of(kind, mean)
    series = relaxing_at(steps, 1, 1) + 0.2 * np.random.default_rng(2).normal(size=LENGTH)
    fit = quiet_fit(series, None, times=np.cumsum(steps), **LINEAR)
    least = (steps**2 / np.expm1(2 * steps)).sum() ** -0.5  # of the rate, from these samples without noise
    assert_terms(fit, TERMS | {"V[x,x]": 0.04}, {"D1[x]: x": 1.7 * least, "D2[x,x]: 1": 0.06})
    assert codes(fit) == [] and fit.settings["uneven"]


def test_correlated_noise_decays_with_the_real_time_between_samples():
    steps = steps_of("Poisson", 0.01)
    series = relaxing_at(steps, 1, 1) + 0.3 * relaxing_at(steps, 1 / 0.015, 2)
    fit = quiet_fit(series, None, times=np.cumsum(steps), **LINEAR)
    truth = TERMS | {"V[x,x]": 0.09, "M[x,x]": np.exp(-fit.dt / 0.015)}
    assert_terms(fit, truth, {"D1[x]: x": 0.15, "D2[x,x]: 1": 0.2, "M[x,x]": 0.03})


def test_long_steps_are_gaps_and_are_counted():
    steps = steps_of("Poisson", 0.05)
    steps[1000::2000] = 30
    series, stamps = relaxing_at(steps, 1, 1), np.cumsum(steps)
    series[5] = np.nan
    fit = quiet_fit(np.split(series, 2), None, times=np.split(stamps, 2), **LINEAR)
    assert_terms(fit, TERMS, {"D1[x]: x": 0.06, "D2[x,x]: 1": 0.05})
    used, unused = fit.settings["steps_used"], fit.settings["steps_unused"]
    assert used + unused == LENGTH - 3 and 20 <= unused < 100 and fit.trajectories == 2


def test_lags_keep_their_reach_in_a_unit_below_the_median_step():
    steps = steps_of("Poisson", 0.3)
    series = relaxing_at(steps, 1, 1) + 0.2 * np.random.default_rng(2).normal(size=LENGTH)
    fit = quiet_fit(series, None, times=np.cumsum(steps), **LINEAR)
    # Without noise, the mean of the drift is known to the root of D2 / duration.
    assert_terms(fit, TERMS, {"D1[x]: 1": 1.3 * np.sqrt(2 / steps.sum())})


def test_stamps_with_two_intervals_are_pooled_in_wider_windows():
    rng = np.random.default_rng(0)
    steps = 0.05 * (rng.choice([0.13, 2.71], LENGTH) + 0.01 * rng.random(LENGTH))
    series = relaxing_at(steps, 1, 1) + 0.2 * rng.normal(size=LENGTH)
    fit = quiet_fit(series, None, times=np.cumsum(steps), **LINEAR)
    assert_terms(fit, TERMS, {"D1[x]: x": 0.35, "D2[x,x]: 1": 0.25})


def test_the_lags_stay_within_very_short_tracks():
    steps = steps_of("jitter", 0.05)
    series = relaxing_at(steps, 1, 1) + 0.2 * np.random.default_rng(2).normal(size=LENGTH)
    series, stamps = (np.split(each, LENGTH // 8) for each in (series[:, None], np.cumsum(steps)))
    assert_terms(
        quiet_fit(series, None, times=stamps, **LINEAR), TERMS, {"D1[x]: x": 0.15, "D2[x,x]: 1": 0.15}
    )


def test_even_stamps_give_the_fit_of_dt():
    series, stamps = relaxing(50_000, 0.98, 1, 0), 7 + 0.04 * np.arange(50_000)
    np.testing.assert_array_equal(
        quiet_fit(series, None, times=stamps).values, quiet_fit(series, 0.04).values
    )
    kept = np.arange(50_000) != 300
    gapped = quiet_fit(np.where(kept, series, np.nan), 0.04)
    np.testing.assert_array_equal(quiet_fit(series[kept], None, times=stamps[kept]).values, gapped.values)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda t: t[::-1], {}, "does not rise at sample 1"),
        (lambda t: t[1:], {}, "one time for each sample"),
        (lambda t: t.astype(str), {}, "must hold numbers"),
        (lambda t: t, {"exposure": 1, "method": "integral"}, "exposure needs evenly spaced samples"),
        (lambda t: t, {"inertia": True, "method": "integral"}, "inertia needs evenly spaced samples"),
        (lambda t: t, {"method": "linear"}, "uneven times takes only the default method"),
    ],
)
def test_bad_stamps_and_options_that_count_in_samples_are_refused(change, keywords, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(relaxing(LENGTH, 0.9, 1, 0), times=change(np.cumsum(steps_of("Poisson", 1))), **keywords)


def test_a_series_that_is_too_short_is_not_told_to_use_an_option_that_is_refused():
    steps = steps_of("Poisson", 0.05)[:400]
    with pytest.raises(kmjax.InputError, match=r"too short.* Pass more samples\. The likelihood"):
        kmjax.fit(relaxing_at(steps, 1, 1), times=np.cumsum(steps), **LINEAR, method="integral")


def test_the_ticks_of_a_fine_clock_keep_all_their_digits():
    ticks = np.cumsum(np.random.default_rng(0).integers(10, 100, 5000))
    recording = kmjax.Recording((np.zeros((len(ticks), 1)),), ("x",))
    (found,) = with_times(recording, 1_700_000_000 * 10**9 + ticks).times  # floats there are 256 apart
    np.testing.assert_array_equal(np.diff(found), np.diff(ticks))
