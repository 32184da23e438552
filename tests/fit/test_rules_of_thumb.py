"""Cases that need one of the plan's rules of thumb. docs/architecture.md lists the rules."""

import numpy as np
import pytest

import kmjax
from tests.fit.cases import DT, quiet_fit, relaxing, well
from tests.forms.known import assert_terms

LINEAR, FREE = {"drift_degree": 1, "diffusion_degree": 0}, {"drift_degree": 0, "diffusion_degree": 0}


def noisy(seed, length, rate, variance, step=0.0):
    """A linear process of unit variance, so that D2 is twice the rate, under a noise."""
    return relaxing(length, np.exp(-rate), 1, seed) + relaxing(length, step, variance, 999 + seed)


def tracks(seed, length, rate):
    return list(noisy(seed, 100_000, rate, 1).reshape(-1, length))


def walk(seed):
    steps, noise = np.random.default_rng(seed).normal(size=(2, 30_000))
    return steps.cumsum() + 40 * noise


D1, D2 = "D1[x]: 1", "D2[x,x]: 1"
# A series for each seed, its model, what a plan without the rule would choose, and the term that gains most.
CHOICES = {
    "slow process": (lambda seed: noisy(seed, 200_000, 3e-4, 0.5, 0.7), LINEAR, {"max_lag": 128}, D2),
    "fast process": (lambda seed: noisy(seed, 200_000, 0.15, 0.3, 0.3), LINEAR, {"max_lag": 128}, D2),
    "swamped process": (lambda seed: noisy(seed, 200_000, 0.002, 14), LINEAR, {"max_lag": 48}, D2),
    "short series": (lambda seed: noisy(seed, 20_000, 0.005, 0.1), LINEAR, {"max_lag": 96}, D2),
    "short tracks": (lambda seed: tracks(seed, 50, 0.01), LINEAR, {"max_lag": 16}, D2),
    "long tracks": (lambda seed: tracks(seed, 400, 0.005), LINEAR, {"smoothing": 17}, D1),
    "random walk": (walk, FREE, {"smoothing": 0}, D2),
    "strong noise": (
        lambda seed: well(noise=kmjax.Noise(0.8, 0.5), seed=seed),
        {},
        {"weights": kmjax.Polynomials(2, 2.0)},
        D2,
    ),
}


@pytest.mark.parametrize("case", CHOICES)
def test_the_choice_narrows_the_error(case):
    series, model, other, term = CHOICES[case]
    own, others = (
        sum(quiet_fit(series(seed), DT, **model, **given)[term].stderr for seed in range(4))
        for given in ({}, other)
    )
    assert own < 0.95 * others


def test_gaps_in_a_pattern_leave_out_the_lags_without_pairs():
    series = np.where(np.arange(200_000) % 6 < 3, noisy(0, 200_000, 0.04, 0.1), np.nan)
    truth = {"D1[x]: x": -0.04, "D2[x,x]: 1": 0.08}
    assert_terms(quiet_fit(series, 1, **LINEAR), truth, {name: 0.1 * abs(truth[name]) for name in truth})


def test_the_pilot_finds_the_samples_of_a_series_that_is_nearly_all_gaps():
    series = np.full((40, 100_000), np.nan)
    series[:, :20] = noisy(0, 800, 0.2, 0.01).reshape(40, 20)
    assert_terms(
        quiet_fit(series.ravel(), 1, **LINEAR), {"D2[x,x]: 1": 0.4, "D1[x]: x": -0.2}, {"D2[x,x]: 1": 0.1}
    )


def test_tracks_of_mostly_two_samples_still_get_a_second_lag():
    rng = np.random.default_rng(0)
    lengths = 1 + rng.geometric(0.75, 4000)
    paths = [rng.normal(size=n).cumsum() + rng.normal(100 * rng.random(), 0.3, n) for n in lengths]
    assert_terms(quiet_fit(paths, 1, **FREE), {"D2[x,x]: 1": 1}, {"D2[x,x]: 1": 0.1})


def test_the_smoothing_leaves_a_thousand_samples_enough_blocks():
    for seed in range(30):
        assert quiet_fit(noisy(seed, 1000, 0.02, 1), 1, **LINEAR).settings["blocks"] >= 48


def test_the_lags_reach_past_a_long_memory_of_the_noise():
    noise = np.convolve(np.random.default_rng(1).normal(size=100_000), np.ones(13) / 8, "same")
    fit = quiet_fit(relaxing(100_000, np.exp(-0.1), 1, 0) + noise, 1, noise_memory=12, **LINEAR)
    assert_terms(fit, {"D1[x]: x": -0.1, "D2[x,x]: 1": 0.2}, {"D1[x]: x": 0.01, "D2[x,x]: 1": 0.03})
