"""The statistics behind the diagnoses, with the true model in place of a fitted one."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from kmjax._checks.degrees import degrees_too_low
from kmjax._checks.second_noise import second_noise
from kmjax._checks.spectral_lines import find_lines
from kmjax._data.stuck import find_stuck
from kmjax._data.tracks import Tracks
from tests.checks.known_models import SYSTEMS, PerfectFit, causes, paths, right_fits, with_noise
from tests.fit.cases import relaxing


def linear(length=20_000, seed=0, rate=0.05):
    return relaxing(length, np.exp(-rate), 1, seed)[:, None]


def test_right_models_seldom_get_a_diagnosis():
    """Over all kinds of system, with gaps, noise and short tracks. Under 2 % leaves room for the fit test."""
    rng = np.random.default_rng(0)
    found = [causes(context) for name in SYSTEMS for context in right_fits(name, 20, 3000, rng)]
    assert np.mean([bool(each) for each in found]) < 0.02, [each for each in found if each]


@pytest.mark.parametrize("rate", [0.005, 0.05, 0.2])
def test_a_spike_of_six_standard_deviations(rate):
    series = linear(rate=rate)
    series[4321] += 6
    (text,) = causes(PerfectFit([series], rate=rate)).values()
    assert "sample 4321 " in text


@pytest.mark.parametrize(("period", "given"), [(2 * np.pi, "6.283185"), (360, "360.0"), (7.5, "7.49")])
def test_an_angle_and_its_period(period, given):
    angle = ((0.1 * linear() + 0.95) % 1 - 0.5) * period
    assert f"period={given}" in causes(PerfectFit([angle]))["wraps_around"]


def test_neither_two_levels_nor_a_spike_pass_for_an_angle():
    levels, spiked = linear(rate=1) + 40 * (np.arange(20_000)[:, None] // 3000 % 2), linear(rate=0.5)
    spiked[100] = 1000
    for series in (levels, spiked):
        assert "wraps_around" not in causes(PerfectFit([series]))


@pytest.mark.parametrize(
    ("length", "tracks", "period"), [(20_000, 1, 2), (30_000, 100, 11), (10**6, 1, 7.3), (10**6, 1, 20_000)]
)
def test_a_periodic_signal_in_short_tracks_and_long_series_with_gaps(length, tracks, period):
    series = linear(length) + 0.4 * np.cos(2 * np.pi * np.arange(length) / period)[:, None]
    series[np.random.default_rng(0).random(length) < 0.03] = np.nan
    text = causes(PerfectFit(np.split(series, tracks)))["periodic_signal"]
    assert float(text.partition("subtract_period=")[2][:-1]) == pytest.approx(period, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_rising_spectrum_of_noise_in_many_tracks_is_no_line(seed):
    """The steps of white noise have most power at the highest frequency, and many tracks make that plain."""
    series = linear(130_000, seed, 0.02) + 0.5 * np.random.default_rng(9 + seed).normal(size=(130_000, 1))
    assert find_lines(Tracks(np.split(series, 2000))) == []
    series += 0.2 * (-1) ** np.arange(130_000)[:, None]
    assert find_lines(Tracks(np.split(series, 2000)))[0].frequency == pytest.approx(0.5, abs=1e-3)


def test_hum_in_one_variable_of_a_rotating_system():
    path = paths("spiral", 8000, [0.1], np.random.default_rng(0))[0]
    path[:, 1] += 0.2 * np.sin(2 * np.pi * np.arange(8000) / 9)
    assert (
        "'y' holds a periodic signal, of period 9 "
        in causes(PerfectFit([path], "spiral", 0.1))["periodic_signal"]
    )


@pytest.mark.parametrize(
    ("count", "length", "fast", "factor"), [(2, 10_000, 1, 2), (2000, 6, 400, 4), (50, 400, 2, 10)]
)
def test_mobilities_that_differ(count, length, fast, factor):
    steps = np.random.default_rng(0).normal(size=(count, length, 2)) * 0.05**0.5
    steps[:fast] *= factor**0.5
    found = causes(PerfectFit(list(steps.cumsum(axis=1)), "free"))
    assert list(found) == ["trajectories_differ"] and "faster than others" in found["trajectories_differ"]


@pytest.mark.parametrize(
    "poles", [(0.99, 0.8), (0.97 * np.exp(0.3j), 0.97 * np.exp(-0.3j)), (0.998j, -0.998j)]
)
def test_inertia_is_told_from_blur_and_from_a_periodic_signal(poles):
    slowed = np.array(poles, complex) ** (1 / 10)
    kicks = np.random.default_rng(0).normal(size=200_000)
    position = lfilter([1], np.poly(slowed).real, kicks)[::10, None]
    found = causes(PerfectFit([position / position.std()]))
    assert "periodic_signal" not in found
    if poles[0] != 0.998j:  # a quarter turn in each sample leaves successive steps unrelated
        assert "exposure" not in found["too_smooth"]
        assert "inertia=True" in found["too_smooth"].partition("lowpass")[0]


@pytest.mark.parametrize("memory", [0, 0.6])
@pytest.mark.parametrize(
    ("name", "degrees", "advice"),
    [
        ("double well", (1, 2), "drift_degree=3"),
        ("double well", (3, 2), ""),
        ("square root", (1, 0), "diffusion_degree=1"),
        ("square root", (1, 1), ""),
        ("linear in 3D", (1, 0), ""),
    ],
)
def test_only_a_degree_that_is_too_low_is_blamed(name, degrees, advice, memory):
    rng = np.random.default_rng(0)
    tracks = [with_noise(each, 0.2, memory, rng) for each in paths(name, 600, [0.1] * 100, rng)]
    fit = PerfectFit(tracks, name, 0.1, 0.2, memory, drift_degree=degrees[0], diffusion_degree=degrees[1])
    blamed = [each.advice.rpartition(" ")[2] for each in degrees_too_low(fit) if each.statistic > 25]
    assert blamed[:1] == advice.split()


@pytest.mark.parametrize(("white", "correlated"), [(0.3, 0.4), (0.3, 0), (0, 0.4), (0, 0)])
def test_a_second_noise_is_blamed_only_if_there_are_two(white, correlated):
    rng = np.random.default_rng(0)
    series = with_noise(with_noise(linear(60_000, 1, 0.02), white, 0, rng), correlated, 0.6, rng)
    assert (second_noise(PerfectFit([series]))[0].statistic > 0) == bool(white and correlated)


@pytest.mark.parametrize("decimals", [2, 6, 17])
@pytest.mark.parametrize("kind", ["repeat the one before", "lie on straight lines"])
def test_a_frozen_or_interpolated_stretch_and_its_place(kind, decimals):
    series = linear()
    series[5000:6001, 0] = np.linspace(series[5000, 0], series[5000, 0] + 30 * ("lines" in kind), 1001)
    series[6001:] += series[6000] - series[6001] + 0.3
    text = causes(PerfectFit([series.round(decimals)]))["stuck_values"]
    start, stop = map(int, re.search(r"samples (\d+) to (\d+)", text).groups())
    assert text.startswith(f"5% of the samples {kind},") and abs(start - 5001) + abs(stop - 6000) <= 2


def test_a_logger_that_is_twice_as_fast_as_its_sensor():
    stuck = find_stuck(Tracks([np.repeat(linear(3000), 2, axis=0)])).filled
    assert not stuck[::2].any() and stuck[1::2].mean() > 0.95


def test_tracks_that_freeze_are_no_slow_population():
    tracks = np.random.default_rng(0).normal(size=(40, 400, 2)).cumsum(axis=1) * 0.05**0.5
    tracks[:10, 100:] = tracks[:10, 100:101]
    found = causes(PerfectFit(list(tracks), "free"))
    assert "stuck_values" in found and "trajectories_differ" not in found


def test_clipped_samples_are_named_and_not_offered_for_dropping():
    series = np.minimum(linear(), 1.3)
    text = causes(PerfectFit([series]))["stuck_values"]
    assert text.startswith(f"{np.mean(series == 1.3):.0%} of the samples are clipped") and "drop_" not in text


@pytest.mark.parametrize("quantum", [0.01, 0.1, 0.3, 1, 2])
@pytest.mark.parametrize("rate", [0.002, 0.05])
def test_rounding_is_not_taken_for_stuck_values(quantum, rate):
    """A slow process that is rounded coarsely stays on one level for hundreds of samples."""
    series = quantum * np.round(linear(rate=rate) / quantum)
    assert "stuck_values" not in causes(PerfectFit([series], rate=rate))
    assert find_stuck(Tracks([series])).filled.mean() < 0.002


def test_a_slow_hidden_force_raises_the_variance_of_the_errors_over_long_windows():
    """Its own variance F and time T add 2 F T to the D2 of 0.1, in windows far longer than T."""
    force = relaxing(60_000, np.exp(-1 / 400), 0.03**2, 1)
    series = linear(60_000) + lfilter([1], [1, -np.exp(-0.05)], force)[:, None]
    (text,) = causes(PerfectFit([series])).values()
    assert 1.25 < float(re.search(r"is ([\d.]+) times as large", text)[1]) < 1 + 2 * 0.03**2 * 400 / 0.1
    slow = 1 - 1 / series.var()  # the share of the variance that the force causes
    assert slow / 2 < float(re.search(r"roughly (\d+)%", text)[1]) / 100 < 2 * slow and "hidden" in text


def fractional(exponent, count, length, rng):
    lags = abs(np.subtract.outer(*[np.arange(length)] * 2))
    covariance = ((lags + 1.0) ** exponent - 2 * lags**exponent + abs(lags - 1.0) ** exponent) / 2
    return np.cumsum(np.linalg.cholesky(covariance) @ rng.normal(size=(count, length, 2)), axis=1)


@pytest.mark.parametrize(("exponent", "noise"), [(0.4, 0), (0.6, 0.3), (0.7, 0.5), (1.5, 0.2)])
def test_the_exponent_of_fractional_brownian_motion_and_its_error(exponent, noise):
    rng = np.random.default_rng(0)
    tracks = fractional(exponent, 400, 40, rng)
    fit = PerfectFit(list(tracks + noise * rng.normal(size=tracks.shape)), "free", doubtful=True)
    found = re.search(r"power ([\d.]+) ± ([\d.]+), .* about (\S+)\. ", causes(fit)["anomalous_diffusion"])
    value, error, deviation = map(float, found.groups())
    assert abs(value - exponent) < 3 * error + 0.005 < 0.1 and abs(deviation - noise) < 0.2


@pytest.mark.parametrize("memory", [0.3, 0.8])
def test_a_lasting_noise_is_no_anomalous_diffusion(memory):
    rng = np.random.default_rng(0)
    tracks = [with_noise(each, 1, memory, rng) for each in fractional(1, 400, 40, rng)]
    assert "anomalous_diffusion" not in causes(PerfectFit(tracks, "free", 1, 1, memory, doubtful=True))


def test_the_share_of_a_common_drift():
    """Shared steps of variance 0.25 beside own ones of variance 1 hold a fifth of the sum."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(30, 1000, 2)) + [0, 0.5] * rng.normal(size=(1000, 2))
    (text,) = causes(PerfectFit(list(steps.cumsum(axis=1)), "free", 1)).values()
    assert "'y'" in text and float(re.search(r"D2 by about (\d+)%", text)[1]) == pytest.approx(20, abs=3)


def test_a_change_of_gain_is_placed_and_sized():
    series = linear() * np.where(np.arange(20_000) < 17_500, 1, 1.5)[:, None]
    ratio = re.search(r"number 8 has ([\d.]+) times", causes(PerfectFit([series]))["ageing"])[1]
    assert float(ratio) == pytest.approx(2.25, abs=0.35)
