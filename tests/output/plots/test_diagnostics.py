from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

import kmjax
from kmjax._output.plots.z_curves import z_model
from kmjax._result import Evidence
from tests.result.builders import (
    evidence_of,
    fit_of,
    holding,
    in_other_units,
    make_fit,
    make_noise_fit,
    two_noises,
    with_noise,
)


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def test_z_is_split_into_noise_and_background():
    noise, lags = kmjax.system("paper-2d").noise, np.array([1, 2, 3, 5, 8, 13, 21])
    rates, modes = np.linalg.eig(noise.step_correlation)

    def parts(at):
        at = at[:, None, None]
        from_noise = (modes * (rates**at - 1)) @ np.linalg.inv(modes) @ noise.covariance
        return from_noise, from_noise + at * [[-0.01, 0.002], [0.003, -0.02]] + 1e-5 * at**3

    steps, *drawn = z_model(make_noise_fit(evidence=Evidence((), lags, parts(lags)[1], None, None)), order=3)
    np.testing.assert_array_equal(steps, np.arange(22))
    np.testing.assert_allclose(drawn, parts(steps), atol=1e-12)


def test_z_shows_any_noise_and_the_blur():
    steps, drawn, _ = z_model(with_noise(two_noises(1), exposure=0.6), order=3)
    blur = 0.5 * 0.6 * 0.01 / 6  # D2 T/6
    expected = -(0.15**2) + 0.2**2 * (np.exp(-steps[1:] / 4) - 1) + blur
    np.testing.assert_allclose(drawn[:, 0, 0], [0, *expected], atol=1e-12)


def test_a_noise_fit_shows_each_component_in_its_place(tmp_path):
    fit = make_noise_fit()
    axes = fit.plot(tmp_path / "z.svg").axes[1]
    assert axes.get_ylabel() == "$Z_{xy}$"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), fit.evidence.z[:, 0, 1])
    assert "<svg" in (tmp_path / "z.svg").read_text()


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 1.0)])
def test_the_simulation_has_the_known_density_and_the_noise(scale, offset, tmp_path):
    fit = in_other_units("double-well", [scale], [offset])
    _, residuals, density, correlation, _ = fit.plot_diagnostics(tmp_path / "checks.png").axes
    np.testing.assert_array_equal(residuals.lines[1].get_ydata(), fit.evidence.residuals[1])
    grid = np.linspace(-3, 3, 601)
    weights = np.exp(2 * grid**2 - grid**4)
    variance = np.average(grid**2, weights=weights) + 0.25**2
    x, height = density.lines[0].get_data()
    # 2000 time units hold about 2000 independent values of x², whose spread is below its mean.
    tolerance = 4 / np.sqrt(2000)
    assert np.average(((x - offset) / scale) ** 2, weights=height) == pytest.approx(variance, rel=tolerance)
    assert np.trapezoid(height, x) == pytest.approx(1, abs=0.01)
    first_drop = (0.25**2 * (1 - np.exp(-0.5)) + 0.5 * 0.01 / 2) / variance
    assert 1 - correlation.lines[1].get_ydata()[1] == pytest.approx(first_drop, rel=tolerance)


@pytest.mark.parametrize("held", [{"D1[x]: x^3": 1}, {"D2[x,x]: 1": -1}, {"M[x,x]": 1.5}])
def test_a_model_that_cannot_be_simulated_says_so(held):
    figure = make_fit(**holding(make_fit(), held)).plot_diagnostics()
    assert "The fitted model cannot be simulated" in words(figure)
    assert "simulated fit" not in words(figure)


def outside_the_band(axes, points=slice(None)):
    """The share of a panel's data points that its band misses."""
    x, y = (side[points] for side in axes.lines[0].get_data())
    outline = axes.collections[0].get_paths()[0].vertices
    edges = [outline[outline[:, 0] == place, 1] for place in x]
    return np.mean([not edge.min() <= value <= edge.max() for value, edge in zip(y, edges, strict=True)])


def test_the_bands_hold_the_data_of_a_right_model_and_not_of_a_wrong_one():
    right = make_fit().plot_diagnostics(panel="spectrum").axes[0]
    halved = make_fit(**holding(make_fit(), {"V[x,x]": 0.25**2 / 2}))
    wrong = halved.plot_diagnostics(panel="spectrum[x]").axes[0]
    points = len(right.lines[0].get_xdata())
    assert outside_the_band(right) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / points)
    # The noise rules the ten highest frequencies, where the band reaches 20 % or less to either side.
    assert outside_the_band(wrong, slice(-10, None)) == 1


def test_free_diffusion_in_short_tracks_is_shown_by_its_steps():
    rng, dt, D2 = np.random.default_rng(0), 0.01, 2.0
    tracks = np.sqrt(D2 * dt) * rng.normal(size=(800, 26, 1)).cumsum(axis=1) + rng.uniform(0, 50, (800, 1, 1))
    fit = replace(fit_of(kmjax.Process(0, D2), [0, 50]), evidence=evidence_of(tracks), trajectories=800)
    *_, steps, displacement, spectrum = fit.plot_diagnostics().axes
    x, height = steps.lines[0].get_data()
    law = np.exp(-(x**2) / (2 * D2 * dt)) / np.sqrt(2 * np.pi * D2 * dt)
    np.testing.assert_allclose(height, law, atol=0.03 * law.max())  # 5e5 steps give 0.6 % in the fullest bin
    lags, squares = displacement.lines[1].get_data()
    np.testing.assert_allclose(squares, D2 * dt * lags, rtol=4 * np.sqrt(2 * lags[-1] / 5e5))
    assert outside_the_band(displacement) < 0.5 and outside_the_band(spectrum) < 0.5


def test_a_fit_saved_by_release_0_2_says_that_it_has_no_spectrum():
    fit = kmjax.load(Path(__file__).parents[2] / "samples" / "fit-1.json")
    assert "holds no power spectrum" in words(fit.plot_diagnostics(panel="spectrum"))


def test_missing_evidence_is_named():
    empty = Evidence((), np.arange(1, 3), np.full((2, 4, 4), np.nan), None, None)
    text = words(make_fit("paper-4d", evidence=empty).plot_diagnostics())
    assert "Z(τ) was not kept" in text
    assert "no residuals" in text
