import numpy as np
from scipy import signal

from kmjax._model.model import Model
from kmjax._result.motion import take_motion
from kmjax._result.portrait import take_portrait
from kmjax._result.stretches import autocorrelation
from tests.result.builders import noisy_paths


def test_the_naive_estimate_is_least_squares_on_pairs_within_a_stretch():
    paths = noisy_paths("double-well") * 1e-5 + 3.0
    paths[:, 100] = np.nan
    portrait = take_portrait(tuple(paths), 0.01, Model.polynomial(1, 3, 2))
    starts, steps = paths[:, :-1].ravel(), np.diff(paths, axis=1).ravel()
    starts, steps = (starts - np.nanmean(paths))[np.isfinite(steps)], steps[np.isfinite(steps)]
    np.testing.assert_allclose(portrait.naive_drift[0], np.polyfit(starts, steps / 0.01, 3)[::-1], rtol=1e-6)
    np.testing.assert_allclose(
        portrait.naive_diffusion[0], np.polyfit(starts, steps**2 / 0.01, 2)[::-1], rtol=1e-6
    )


def test_autocorrelation_of_an_autoregression_with_gaps():
    rng, step, length = np.random.default_rng(0), 0.8, 100_000
    series = signal.lfilter([1], [1, -step], rng.normal(size=length))[:, None] + 50
    series[rng.random(length) < 0.1] = np.nan
    portrait = take_portrait([series], 1.0, Model.polynomial(1, 1, 0))
    error = np.sqrt((1 + step**2) / (1 - step**2) / (0.81 * length))  # Bartlett's, at long lags
    np.testing.assert_allclose(portrait.autocorrelation[:, 0], step**portrait.lags, atol=4 * error)
    assert step ** portrait.lags[-1] < 0.05


def test_no_pair_spans_two_stretches():
    stretches = [np.full((2, 1), level) for level in (1.0, -1.0) * 5]
    np.testing.assert_array_equal(autocorrelation(stretches, np.array([1, 2, 50]))[:, 0], [1, np.nan, np.nan])


def test_tracks_that_stand_still_show_no_decay_however_their_lengths_go_with_their_places():
    stretches = [np.full((length, 1), level) for length, level in [(3, 9), (3, -9), (20, 1), (20, -1)]]
    np.testing.assert_allclose(autocorrelation(stretches, np.array([1, 2, 10])), 1)


def test_an_outlier_does_not_set_the_range():
    paths = noisy_paths("paper-2d").copy()
    paths[0, 0, 0] = 1e9
    portrait = take_portrait(tuple(paths), 1.0, Model.polynomial(2, 1, 0))
    assert np.abs(portrait.limits).max() < 10
    assert 0.99 * portrait.samples < portrait.plane.sum() <= portrait.histograms[0].sum() < portrait.samples


def test_too_little_data_gives_no_picture_instead_of_a_wrong_one():
    for sample in ([], [np.full((9, 1), np.nan)], [np.ones((9, 1))]):
        assert take_portrait(sample, 1.0, Model.polynomial(1, 3, 2)) is None
    assert (
        take_portrait([np.array([[0.0], [1.0], [3.0]])], 1.0, Model.polynomial(1, 3, 2)).naive_drift is None
    )


def test_the_spectrum_is_welchs_over_the_runs_without_a_gap():
    series = np.random.default_rng(0).normal(size=(40, 65, 1)).cumsum(axis=1)
    series[:, -1] = np.nan
    motion = take_motion([series.reshape(-1, 1)], np.array([0, 3]))
    window = np.sin(np.pi * (np.arange(64) + 0.5) / 64) ** 2
    frequencies, power = signal.welch(series[:, :-1, 0], window=window)
    assert (motion.segments, motion.segment_length) == (40, 64)
    np.testing.assert_allclose(motion.frequencies[:12], frequencies[1:13], rtol=1e-4)
    np.testing.assert_allclose(motion.power[:12, 0], power.mean(axis=0)[1:13], rtol=1e-4)
    flat = series.ravel()
    np.testing.assert_allclose(
        motion.squared_displacement[:, 0], [0, np.nanmean((flat[3:] - flat[:-3]) ** 2)], 1e-4
    )
