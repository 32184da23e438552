"""Noise at the edge of what the data can show, and channels without any."""

import numpy as np
import pytest
from scipy.stats import binom

import kmjax
from kmjax._many.ensemble.estimators import estimator_of
from tests.fit.cases import assert_errors_within, assert_recovers, codes, quiet_fit, relaxing

DT, LINEAR = 0.05, {"drift_degree": 1, "diffusion_degree": 0}
D2 = 2  # its position among the parameters in one dimension


def process(seed, length=30_000):
    """D1 = −x and D2 = 1."""
    return relaxing(length, np.exp(-DT), 0.5, seed)


def noisy(seed, deviation, step=0.0):
    return process(seed) + relaxing(30_000, step, deviation**2, 1000 + seed)


@pytest.mark.parametrize("method", ["integral", "full"])
def test_errors_include_the_shift_that_a_rival_noise_would_cause(method):
    series = (noisy(seed, 0.025) for seed in range(40))
    fits = ((one, quiet_fit(one, DT, method=method, **LINEAR)) for one in series)
    one, fit = next((one, fit) for one, fit in fits if fit.settings.get("rival_noise") == "white")
    assert fit.noise_model == "none"
    assert fit.held[-2:].all()
    # Without noise, n steps give D2 to sqrt(2 / n).
    shift = fit.values[D2] - quiet_fit(one, DT, method=method, noise="white", **LINEAR).values[D2]
    assert shift > 2 * np.sqrt(2 / 30_000)
    assert fit.stderr[D2] == pytest.approx(np.hypot(np.sqrt(2 / 30_000), shift), rel=0.15)


def test_noise_that_is_often_missed_leaves_the_intervals_honest():
    """This noise is 3.5 standard errors from zero. A fit that misses it has D2 six of its own too high."""
    fits = [quiet_fit(noisy(seed, 0.035), DT, **LINEAR) for seed in range(80)]
    assert sum(fit.noise_model == "none" for fit in fits) >= 10
    covered = sum(abs(fit.values[D2] - 1) < 1.96 * fit.stderr[D2] for fit in fits)
    assert covered >= binom.ppf(1e-3, 80, 0.95)
    misses = np.array([fit.values[D2] - 1 for fit in fits])
    assert_errors_within(np.median([fit.stderr[D2] for fit in fits]), np.sqrt(np.mean(misses**2)))


def test_clean_data_seldom_have_a_rival_and_a_given_model_never():
    fits = [quiet_fit(process(seed), DT, **LINEAR) for seed in range(80)]
    assert sum("rival_noise" in fit.settings for fit in fits) <= binom.isf(1e-3, 80, 0.05)
    assert np.median([fit.stderr[D2] for fit in fits]) == pytest.approx(np.sqrt(2 / 30_000), rel=0.1)
    given = (quiet_fit(noisy(seed, 0.07, 0.5), DT, noise="white", **LINEAR) for seed in range(10))
    assert not any("rival_noise" in fit.settings for fit in given)


def pair(seed, shares):
    """Two such processes, and one noise of variance 0.1 and M = 0.6 in these shares."""
    noise = relaxing(60_000, 0.6, 0.1, 2000 + seed)
    return np.stack([process(seed, 60_000), process(1000 + seed, 60_000)], axis=1) + np.outer(noise, shares)


PAIR = [0, -1, 0, 0, 0, -1, 1, 0, 1]
# With the noise on the second variable: the drift, then D2, V and M.
PAIR_SCATTER = np.r_[
    [0.021, 0.029, 0.03, 0.023, 0.032, 0.046],
    [0.013, 0.02, 0.047, 0.00016, 0.0012, 0.0063, 0, 0.0092, 0, 0.016],
]


@pytest.mark.parametrize("shares", [(0, 1), (1, 0), (1, 1)])
def test_a_direction_without_noise_does_not_turn_the_process_into_slow_noise(shares):
    fits = [quiet_fit(pair(seed, shares), DT, **LINEAR) for seed in range(16)]
    fits = [fit for fit in fits if fit.held.any()]
    assert 16 - len(fits) <= binom.isf(1e-3, 16, 0.05)  # the rate of false choices
    assert not any(map(codes, fits))
    for fit in fits:
        assert fit.noise_model == "correlated"
        assert fit.noise.relaxation_times == pytest.approx([0, -1 / np.log(0.6)], abs=0.4)
    # Across the noise, D2 is as well known as beside white noise: to sqrt(6 / n).
    across = np.array([shares[1], -shares[0]]) / np.hypot(*shares)
    errors = [across @ fit.process.diffusion(np.zeros(2)) @ across - 1 for fit in fits]
    assert np.sqrt(np.mean(np.square(errors))) < 2 * np.sqrt(6 / 60_000)


@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e6)])
def test_the_memory_of_a_clean_channel_is_held_at_zero(units):
    fit = quiet_fit(pair(0, (0, 1)) * units, DT, **LINEAR)
    assert [name for name, held in zip(fit.names, fit.held, strict=True) if held] == ["M[x,x]", "M[y,x]"]
    x, y = units
    scale = np.array([x, 1, x / y, y, y / x, 1, *[x * x, x * y, y * y] * 2, 1, x / y, y / x, 1])
    assert_recovers(fit, scale * [*PAIR, 0, 0, 0.1, 0, 0, 0, 0.6], scale * PAIR_SCATTER)
    assert "relaxation, samples" in fit.summary()


def test_a_given_model_keeps_all_of_its_memory():
    assert not quiet_fit(pair(0, (0, 1)), DT, noise="correlated", **LINEAR).held.any()


def test_a_fit_with_a_clean_channel_can_be_simulated_and_repeated():
    def lacks(noise):
        V, M = noise.covariance, noise.step_correlation
        return np.linalg.eigvalsh(V - M @ V @ M.T)[0] < -1e-9

    fits = (quiet_fit(pair(seed, (0, 1)), DT, **LINEAR) for seed in range(16))
    fit = next(fit for fit in fits if lacks(fit.noise))
    again = quiet_fit(kmjax.simulate(fit, 60_000), DT, **LINEAR)
    assert (abs(again.values - fit.values) <= 4 * again.stderr).all()
    assert_errors_within(again.stderr[:9], PAIR_SCATTER[:9])
    assert estimator_of(fit)["noise"] == "auto"
    assert estimator_of(quiet_fit(pair(0, (0, 1)), DT, noise="correlated", **LINEAR))["noise"] == "correlated"
