"""The figures of a fit by likelihood, and those that apply any fit to its data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import kmjax
from kmjax._output.plots.residuals import plot_residuals
from tests.fit.cases import relaxing
from tests.fit.light_curve import light_curve, light_curve_fit
from tests.likelihood.test_linear import CASES, fitted
from tests.output.plots.test_diagnostics import words
from tests.result.builders import make_fit

STAR = light_curve()


def band_of(axes, number=0):
    """The times, and the band's width at each."""
    corners = axes.collections[number].get_paths()[0].vertices
    times = np.unique(corners[:, 0])
    return times, np.array([np.ptp(corners[corners[:, 0] == time, 1]) for time in times])


def test_the_path_is_drawn_at_the_samples_and_its_band_widens_in_a_gap():
    fit, kept = light_curve_fit(), np.r_[:200, 260:400]
    data, given = STAR.data[kept], {name: each[kept] for name, each in STAR.given.items()}
    (axes,) = fit.plot_smooth(data, **given, forecast=7).axes
    samples, path, ahead = (line.get_xydata() for line in axes.lines)
    seen = ~np.isnan(samples[:, 1])
    np.testing.assert_allclose(samples[seen], np.c_[given["times"], data])
    np.testing.assert_allclose(path[seen, 1], fit.smooth(data, **given).estimate[:, 0], atol=1e-6)
    np.testing.assert_allclose(ahead[:, 1], fit.forecast(data, 7, **given).estimate[:, 0])
    stationary = np.sqrt(-fit["D2[x,x]: 1"].value / fit["D1[x]: x"].value / 2)
    widest = np.interp(given["times"][199:201].mean(), *band_of(axes)) / (2 * norm.ppf(0.975))
    unseen = np.max(fit.settings.get("unseen_noise", 0))  # which every band allows for
    assert widest == pytest.approx(np.hypot(stationary, unseen), rel=1e-3)


def test_the_longest_trajectory_is_drawn_at_its_own_times():
    case, fit, _ = fitted("even")
    times = [50 + case.dt * np.arange(length) for length in (20, 149)]
    figure = fit.plot_smooth([case.data[:20], case.data], times=times)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[times[1], case.data])
    assert "Trajectory 1, the longest of 2" in words(figure)


def test_the_residuals_show_their_correlation_within_each_trajectory():
    series = relaxing(40_000, 0.5, 1, seed=0)[:, None]
    _, plain, squared = plot_residuals(make_fit(), np.split(series, 4000), None).axes
    lags, found = plain.lines[1].get_data()
    assert lags.tolist() == list(range(1, 10))
    errors = 2 / np.sqrt(4000 * (10 - lags))
    assert (abs(found - 0.5**lags) < 4 * errors).all()
    assert (abs(squared.lines[1].get_ydata() - 0.25**lags) < 4 * errors).all()


@pytest.mark.parametrize("name", CASES)
def test_every_figure_is_drawn_for_every_kind_of_fit(name):
    case, fit, _ = fitted(name)
    measured = case.data.shape[1] - case.inputs
    assert len(fit.plot_smooth(case.data, **case.given).axes) == len(fit.variables)
    assert len(fit.plot_residuals(case.data, **case.given).axes) == 3 * measured
    assert "95 % band" in words(fit.plot())
    text = words(fit.plot_diagnostics())
    assert "plot_residuals" in text and "Z(" not in text
    assert ("simulated fit" in text) == (not case.inputs)


def test_the_simulated_density_has_the_known_errors(tmp_path):
    fit = light_curve_fit()
    replace(fit, evidence=replace(fit.evidence, errors=np.full((400, 1), 3.0))).save(tmp_path / "fit.json")
    (axes,) = kmjax.load(tmp_path / "fit.json").plot_diagnostics().axes
    mean, variance = fit.fixed_points()[0].position[0], -fit.values[2] / fit.values[1] / 2
    places, heights = axes.lines[0].get_data()
    # Each bin has about 200 of the 12,000 simulated samples.
    np.testing.assert_allclose(heights, norm.pdf(places, mean, np.sqrt(variance + 9)), rtol=4 / np.sqrt(200))
