"""The double well, beside its exact likelihood on a grid and its true path."""

from functools import cache

import numpy as np
import pytest

import kmjax
from benchmarks.filtering import grid, stages
from kmjax._likelihood.fitting import solution
from kmjax._likelihood.fitting.correction import Correction
from kmjax._likelihood.prediction import path
from tests.fit.cases import X, assert_errors_within, codes, quiet_fit
from tests.moments.gmm.test_lowering import faults

WELL = kmjax.Process([X - X**3], [[0.5]])
CUBIC = {"method": "likelihood", "diffusion_degree": 0, "noise": "white"}


def truth(noise):
    return np.array([0, 1, 0, -1, 0.5, noise**2])


@cache
def fitted(samples=5000, dt=0.05, noise=0.8, seed=0):
    data = kmjax.simulate(WELL, samples, dt, kmjax.Noise(noise**2), seed)
    return data, quiet_fit(data, dt, **CUBIC)


@pytest.mark.parametrize("seed", range(3))
def test_under_strong_noise_it_is_near_the_exact_likelihood_and_so_are_its_errors(seed):
    data, fit = fitted(seed=seed)
    exact = grid.estimate(data[:, 0], 0.05, fit.values[:6])
    densities = grid.log_densities(exact + 1e-5 * np.eye(7, 6, -1), data[:, 0], 0.05)
    scores = (densities[:, 1:] - densities[:, :1]) / 1e-5
    errors = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    # An estimator with errors 1.15 times the least scatters about the best one by 0.57 of those.
    assert (abs(fit.values[:6] - exact) < 3.5 * 0.57 * errors).all()
    assert (fit.stderr[:6] < 1.6 * errors).all() and (fit.stderr[:6] > errors / 1.6).all()
    assert fit.log_likelihood == pytest.approx(densities[:, 0].sum(), rel=0.005)
    assert not fit.warnings


def test_simulation_removes_a_bias_of_many_errors(monkeypatch):
    data, fit = fitted(30_000, 0.5, 0.2)
    assert (abs(fit.values[:6] - truth(0.2)) < 3.5 * fit.stderr[:6]).all()
    assert (fit.stderr[:6] < [0.02, 0.06, 0.025, 0.05, 0.02, 0.004]).all()
    assert not fit.warnings
    monkeypatch.setattr(solution, "corrected", lambda best: Correction(best.theta, np.eye(6)))
    biased = quiet_fit(data, 0.5, **CUBIC)
    assert abs(biased.values[4] - 0.5) > 8 * fit.stderr[4]


def test_the_same_call_gives_the_same_result_in_any_units():
    data, fit = fitted()
    assert np.array_equal(quiet_fit(data, 0.05, **CUBIC).values, fit.values)
    other, points = quiet_fit(1e-6 * data + 3e-3, 50.0, **CUBIC), np.linspace(-1.5, 1.5, 7)
    np.testing.assert_allclose(
        1e9 * np.array(other.drift_band(1e-6 * points + 3e-3)), fit.drift_band(points), atol=1e-4
    )
    assert other.log_likelihood == pytest.approx(fit.log_likelihood + 4999 * np.log(1e6), abs=1e-3)


def test_the_smoothed_path_is_far_nearer_than_the_data_and_its_band_covers():
    (data, fit), true = fitted(), kmjax.simulate(WELL, 5000, 0.05)
    band = fit.smooth(data)
    assert np.std(band.estimate - true) < 0.4 * np.std(data - true)
    # The errors last some ten samples, so about 400 of them are independent.
    assert np.mean((band.lower < true) & (true < band.upper)) == pytest.approx(0.95, abs=3 * 0.011)


def test_a_long_series_is_smoothed_in_windows_that_leave_no_seam(monkeypatch):
    data, fit = fitted()
    data = np.where((np.arange(5000) // 300 == 3)[:, None], np.nan, data)
    whole, sizes, original = fit.smooth(data), [], path._by_row
    monkeypatch.setattr(path, "_WINDOW", 1000)
    monkeypatch.setattr(
        path, "_by_row", lambda found: sizes.append(len(found.likelihood.series)) or original(found)
    )
    # On average the lanes agree to 0.001 standard deviations, so one of 128 may be off by 0.011.
    assert (abs(np.array(fit.smooth(data)) - whole) < 0.011 * (whole.upper - whole.estimate)).all()
    assert len(sizes) == 5 and max(sizes) < 2500


def test_a_forecast_spreads_over_both_wells_as_paths_of_the_true_process_do():
    data, fit = fitted(30_000, 0.5, 0.2)
    last = 1 + np.flatnonzero(abs(data[:, 0] - 1) < 0.02)[200]
    band, state = fit.forecast(data[:last], 30, level=0.8), fit.smooth(data[:last]).estimate[-1]
    paths = kmjax.simulate(WELL, 31, 0.5, initial=state, trajectories=2000, seed=1)[:, 2:, 0]
    inside = (band.lower[1:, 0] < paths) & (paths < band.upper[1:, 0])
    assert abs(inside.mean(axis=0) - 0.8).max() < 0.05  # 4 sampling errors, of both sets of paths
    assert abs(band.estimate[1:, 0] - paths.mean(axis=0)).max() < 0.1


def test_the_fit_test_and_the_comparison_both_find_a_missing_term():
    data, cubic = fitted(noise=0.3)
    linear = quiet_fit(data, 0.05, **CUBIC, drift_degree=1)
    assert "model-rejected" in codes(linear) and cubic.test.p_value > 0.001
    table = kmjax.compare({"<linear>": linear, "cubic": cubic}, data)
    frame = table.to_frame()
    assert list(frame.index) == ["cubic", "<linear>"] and list(frame["parameters"]) == [6, 4]
    assert frame["aic"].tolist() == pytest.approx([cubic.aic, linear.aic], abs=0.05)
    assert frame["bic"].iloc[0] == pytest.approx(cubic.aic + 6 * (np.log(4999) - 2), abs=0.05)
    assert "&lt;linear&gt;" in table._repr_html_() and "<linear>" in repr(table)


def test_a_fit_by_moments_has_residuals_of_unit_variance_without_correlation():
    data = kmjax.simulate(WELL, 30_000, 0.05, kmjax.Noise(0.09), 5)
    fit = quiet_fit(data, 0.05, diffusion_degree=0, noise="white")
    residuals = fit.residuals(data)[1:, 0]
    assert fit.log_likelihood is None and fit.aic is None
    # The moments' own errors add about as much as the sampling.
    assert residuals.var() == pytest.approx(1, abs=6 * np.sqrt(2 / 30_000))
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 6 / np.sqrt(30_000)


def test_gaps_of_any_length_at_uneven_times_cause_no_bias():
    rng = np.random.default_rng(3)
    kept = np.sort(rng.choice(60_000, 4000, replace=False))
    fine = kmjax.simulate(WELL, 60_000, 0.01, kmjax.Noise(0.09), 3)
    fine[kept[2000] :] = kmjax.simulate(WELL, 60_000, 0.01, kmjax.Noise(0.09), 4)[kept[2000] :]
    data, times = fine[kept], 0.01 * kept
    times[2000:] += 1e4
    fit = quiet_fit(data, None, times=times, **CUBIC)
    assert (abs(fit.values[:6] - truth(0.3)) < 3.5 * fit.stderr[:6]).all()
    assert_errors_within(fit.stderr[:6], [0.047, 0.14, 0.060, 0.115, 0.034, 0.0032])  # the scatter of 40 fits
    assert np.flatnonzero(np.isnan(fit.residuals(data, times=times))).tolist() == [0, 2000]


@pytest.mark.parametrize(
    ("samples", "dt", "code"), [(120, 0.05, "series-too-short"), (2000, 2.0, "sampling-too-coarse")]
)
def test_outside_its_range_it_warns(samples, dt, code):
    assert code in codes(fitted(samples, dt, 0.1)[1])


def test_every_stage_lowers_for_cuda(float64):
    calls = stages.calls_of(stages.use_every_stage)
    assert calls.keys() == {"filtered", "probed", "simulated", "forward", "backward"}
    for stage, arguments in calls.values():
        assert not faults(stage.jitted(None).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text())
