"""The cleaning of a recording, against literal references. tests/checks has its effect on fits."""

import numpy as np
import pytest
from scipy.signal import detrend, lfilter

import kmjax
from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._data.harmonics import evident_frequencies
from kmjax._moments.options import fit_options

DT = 0.05


def relaxing(length, step=0.95, seed=0, width=2):
    return lfilter([1], [1, -step], np.random.default_rng(seed).normal(size=(length, width)), axis=0)


def cleaned(trajectories, times=None, periods=None, **given):
    keywords = {"subtract": None, "subtract_period": None, "drop_outliers": False, "every": 1} | given
    names = ("x", "y")[: trajectories[0].shape[1]]
    recording = kmjax.Recording(tuple(trajectories), names, DT, times=times, periods=periods)
    return Dataset(recording).cleaned(Cleaning.checked(**keywords))


@pytest.mark.parametrize(("subtract", "degree"), [("mean", 0), ("trend", 1)])
def test_each_trajectory_loses_its_own_line_despite_gaps(subtract, degree):
    tracks = [relaxing(n, seed=n) + n + 0.1 * np.arange(n)[:, None] for n in (300, 1, 500)]
    tracks[0][40:90], tracks[2][7, 1] = np.nan, np.nan
    before = [track.copy() for track in tracks]
    found = cleaned(tracks, subtract=subtract).variables.trajectories
    for track, result in zip(tracks[::2], found[::2], strict=True):
        rows = np.flatnonzero(~np.isnan(track).any(axis=1))
        line = np.vander(rows, degree + 1) @ np.polyfit(rows, track[rows], degree)
        np.testing.assert_allclose(result[rows], track[rows] - line, atol=1e-9)
        np.testing.assert_array_equal(np.isnan(result), np.isnan(track))
    np.testing.assert_array_equal(np.concatenate(tracks), np.concatenate(before))


def test_a_trend_follows_uneven_stamps():
    times = np.cumsum(np.random.default_rng(0).exponential(DT, 200))
    found = cleaned([np.c_[3 * times, -times]], (times,), subtract="trend", every=2).variables
    np.testing.assert_allclose(found.trajectories[0], 0, atol=1e-9)
    np.testing.assert_array_equal(found.times[0], times[::2])


@pytest.mark.parametrize("period", [0.37, 25, 0.03], ids=["fast", "slow", "aliased"])
def test_a_periodic_signal_goes_with_its_harmonics_and_the_process_stays(period):
    tracks, time = [relaxing(20_000, seed=1), relaxing(9_000, seed=2)], DT * np.arange(20_000)[:, None]
    tracks[0][5000:7000] = np.nan
    angles = [2 * np.pi * time[: len(track)] / period + phase for phase, track in enumerate(tracks)]
    mixed = [x + 9 * np.sin(a) + [4, 0] * np.cos(2 * a) for x, a in zip(tracks, angles, strict=True)]
    result = cleaned(mixed, subtract_period=period)
    for found, track in zip(result.variables.trajectories, tracks, strict=True):
        # Each of a few terms takes at most the variance of the mean of the process, 400 / length.
        assert np.nanmean((found - track) ** 2) < 15 * 400 / len(track)
    assert period == 0.03 or len(result.frequencies) == 4


def test_a_period_and_a_trend_are_fitted_together():
    time = DT * np.arange(1000)[:, None]
    found = cleaned([5 * time + np.sin(2 * np.pi * time / 21)], subtract="trend", subtract_period=[21])
    np.testing.assert_allclose(found.variables.trajectories[0], 0, atol=1e-6)
    assert abs(detrend(np.sin(2 * np.pi * time / 21), axis=0)).max() > 0.5


def test_trajectories_too_short_for_the_period_are_left_out_or_refused():
    result = cleaned([relaxing(1000), relaxing(30)], subtract_period=1)
    assert np.isnan(result.variables.trajectories[1]).all() and "left out" in result.settings["notes"][-1]
    with pytest.raises(kmjax.InputError, match="Check its unit"):
        cleaned([relaxing(1000)], subtract_period=40)


@pytest.mark.parametrize("step", [0.7, 0.99, 1])
def test_spikes_become_gaps_and_jumps_stay(step):
    first, second = relaxing(5000, step), relaxing(5000, step, seed=1) + 500
    first[[0, 100, 2000, 2001], [0, 1, 0, 0]] += [20, -12, 15, 15]
    first[3000:] += 30 * step ** np.arange(2000)[:, None]
    second[50, 1], second[51] = 999, np.nan
    result = cleaned([first, second], drop_outliers=True)
    gaps = [np.flatnonzero(np.isnan(each[:, 0])).tolist() for each in result.variables.trajectories]
    assert gaps == [[0, 100, 2000, 2001], [50, 51]]
    assert result.settings["outliers_dropped"] == 5 and "50 of trajectory 1" in result.settings["notes"][0]


def test_a_spike_to_the_opposite_side_of_an_angle_is_dropped():
    angle, rows = relaxing(5000, width=1) / 10, np.arange(100, 5000, 200)
    angle[rows, 0] += np.pi + np.linspace(-0.2, 0.2, len(rows))
    result = cleaned([angle % (2 * np.pi)], periods=(2 * np.pi,), drop_outliers=True)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(result.variables.trajectories[0])), rows)


def test_no_spike_is_found_in_series_that_have_none():
    rng = np.random.default_rng(0)
    geometric = np.exp(relaxing(200_000, 0.99, width=1) / 7)
    coarse = np.rint(relaxing(50_000, 0.999, width=1) / 30)
    mixed = [
        speed * rng.normal(size=(rng.integers(2, 12), 1)).cumsum(axis=0) for speed in [1] * 3000 + [20] * 20
    ]
    for tracks in ([geometric], [coarse], mixed):
        assert cleaned(tracks, drop_outliers=True).dropped == 0
    angle = [relaxing(50_000, 0.9, width=1) / 10 % (2 * np.pi) - 0.5]
    assert cleaned(angle, periods=(2 * np.pi,), drop_outliers=True).dropped == 0


def test_every_rescales_what_describes_the_recorded_samples():
    noise = kmjax.Noise(0.5, 0.8) + kmjax.Noise.from_autocovariance([3, 1.5, 1, 0.5, 0.2])
    options = fit_options(noise=noise, exposure=0.9, lowpass=6).for_kept_samples(3)
    assert (options.exposure, options.lowpass) == (0.3, 2)
    np.testing.assert_allclose(options.noise.autocovariance(range(5)), noise.autocovariance(range(0, 15, 3)))
    series = relaxing(100)
    result = cleaned([series], every=3)
    assert result.variables.dt == 3 * DT and result.settings["every"] == 3
    np.testing.assert_array_equal(result.variables.trajectories[0], series[::3])


@pytest.mark.parametrize(
    "keywords",
    [
        {"subtract": "median"},
        {"subtract": True},
        {"every": 0},
        {"every": 1.5},
        {"drop_outliers": 5},
        *({"subtract_period": bad} for bad in (0, "25", [25, None], np.nan, True, np.timedelta64(1, "D"))),
    ],
    ids=str,
)
@pytest.mark.parametrize("call", [kmjax.fit, kmjax.fit_noise])
def test_bad_values_are_refused_by_name(call, keywords):
    with pytest.raises(kmjax.InputError, match=f"^{next(iter(keywords))} is"):
        call(relaxing(1000), DT, **keywords)


def test_a_fit_keeps_the_notes_and_the_unit_of_what_it_read():
    table = {"time (ms)": -2.0 * np.arange(30_000), "x": relaxing(30_000)[:, 0]}
    for data in (table, kmjax.read(table)):
        fit = kmjax.fit_noise(data, subtract="mean", every=2)
        assert (fit.dt, fit.settings["time_unit"], fit.settings["subtract"]) == (4, "ms", "mean")
        summary = " ".join(fit.summary().split())
        assert "the rows are reversed" in summary and "One sample in 2 was kept" in summary


def with_inputs(x, inputs, names=("u",), **given):
    keywords = {"subtract": None, "subtract_period": None, "drop_outliers": False, "every": 1} | given
    variables, inputs = (
        kmjax.Recording(tuple(each), own, DT) for each, own in ((x, ("x",)), (inputs, names))
    )
    return Dataset(variables, inputs).cleaned(Cleaning.checked(**keywords))


@pytest.mark.parametrize(
    "given", [{"subtract": "mean"}, {"subtract": "trend", "every": 2}, {"subtract_period": 7}], ids=str
)
def test_an_input_loses_what_the_variables_lose_and_the_time_stays(given):
    times = [DT * np.arange(n)[:, None] for n in (3000, 2000)]
    drives = [relaxing(len(t), seed=len(t), width=1) + 9 * np.sin(2 * np.pi * t / 7) + t for t in times]
    responses = [3 * each for each in drives]
    responses[0][100:900] = np.nan
    found = with_inputs(responses, map(np.hstack, zip(drives, times, strict=True)), ("u", "time"), **given)
    x, inputs = (np.concatenate(each.trajectories) for each in (found.variables, found.inputs))
    present, every = np.isfinite(x[:, 0]), given.get("every", 1)
    np.testing.assert_allclose(x[present, 0], 3 * inputs[present, 0], atol=1e-8)
    assert np.std(inputs[:, 0] - np.concatenate(drives)[::every, 0]) > 5
    np.testing.assert_array_equal(inputs[:, 1:], np.concatenate(times)[::every])


@pytest.mark.parametrize(
    ("drive", "given"),
    [
        (lambda t: 0 * t + len(t), {"subtract": "mean"}),
        (lambda t: 5 + 2 * t, {"subtract": "trend"}),
        (lambda t: np.round(np.sin(t) + np.cos(2 * t), 4), {"subtract_period": 2 * np.pi}),
    ],
    ids=["levels", "ramp", "cycle"],
)
def test_an_input_of_which_nothing_is_left_is_refused(drive, given):
    times = [DT * np.arange(n)[:, None] for n in (3000, 2000)]
    with pytest.raises(kmjax.InputError, match="leaves nothing of the input 'u'"):
        with_inputs([relaxing(len(t), width=1) for t in times], map(drive, times), **given)


@pytest.mark.parametrize("kind", ["uneven", "gaps"])
def test_a_slow_harmonic_is_found_although_samples_are_missing(kind):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(size=20_000)) if kind == "uneven" else np.arange(20_000.0)
    values = (
        np.sin(2 * np.pi * times / 800) + 0.2 * np.cos(4 * np.pi * times / 800) + rng.normal(size=len(times))
    )
    values[rng.random(len(times)) < 0.3 * (kind == "gaps")] = np.nan
    found = evident_frequencies(values[:, None], times - times[0], [800])
    assert {1, 2} <= set(np.rint(800 * found)) and len(found) < 4
