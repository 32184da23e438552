"""The recipes of docs/architecture.md: one file and one line in a registry serve the whole pipeline."""

import math

import numpy as np

import kmjax
from kmjax._fit.procedure import Procedure
from kmjax._model.assumptions import checked_assumptions
from kmjax._model.noise.registry import KINDS
from kmjax._moments.weights.registry import FAMILIES
from kmjax.bases import Polynomial
from tests.fit.cases import DT, quiet_fit, relaxing
from tests.forms.known import assert_terms
from tests.recipes.echo_noise import Echo
from tests.recipes.euler_regression import EulerRegression
from tests.recipes.gaussian_bumps import Bumps
from tests.recipes.tanh_weights import TanhPowers


def test_a_new_noise_model_and_new_weights_are_fitted_saved_and_bootstrapped(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, Echo.kind, Echo)
    monkeypatch.setitem(FAMILIES, TanhPowers.__name__, TanhPowers)
    kicks = 0.2 * np.random.default_rng(1).normal(size=50_002)
    series = relaxing(50_000, np.exp(-DT), 1, 0) + kicks[2:] + 0.5 * kicks[:-2]
    fit = quiet_fit(series, noise="echo", weights=TanhPowers(2), drift_degree=1, diffusion_degree=0)
    truth = {"D1[x]: x": -1, "D2[x,x]: 1": 2, "V[x,x]": 0.05, "E[x,x]": 0.02}
    assert_terms(fit, truth, {"D1[x]: x": 0.07, "D2[x,x]: 1": 0.1, "E[x,x]": 0.002})

    fit.save(tmp_path / "fit.json")
    loaded = kmjax.load(tmp_path / "fit.json")
    assert (loaded.names, loaded.noise_model, loaded.summary()) == (fit.names, "echo", fit.summary())
    np.testing.assert_array_equal(loaded.values, fit.values)

    found = kmjax.bootstrap(loaded, 4).estimates["default"]
    size = len(fit.names)
    assert found.names[:size] == fit.names
    np.testing.assert_allclose(found.true[:size], fit.values, atol=1e-12)
    assert (abs(found.values[:, :size] - fit.values) < 4 * fit.stderr).all()
    np.testing.assert_allclose(found.stderr[:, :size].mean(axis=0), fit.stderr, rtol=0.3)


def test_a_new_basis_is_fitted_saved_and_simulated(tmp_path):
    """The drift −x + 2 exp(−x²/2) has its stable point where the two terms cancel."""
    x, states, step = 0.0, [], DT / 20
    for kick in np.random.default_rng(2).normal(size=20 * 100_000) * np.sqrt(step):
        states.append(x := x + (2 * math.exp(-(x**2) / 2) - x) * step + kick)
    series = np.array(states[::20]) + 0.1 * np.random.default_rng(3).normal(size=100_000)
    fit = quiet_fit(series, drift=Polynomial(1) + Bumps((0.0,)), diffusion_degree=0, noise="white")
    truth = {"D1[x]: 1": 0, "D1[x]: x": -1, "D1[x]: bump at 0": 2, "D2[x,x]: 1": 1, "V[x,x]": 0.01}
    assert_terms(fit, truth, {"D1[x]: x": 0.3, "D1[x]: bump at 0": 0.6})

    fit.save(tmp_path / "fit.json")
    loaded, points = kmjax.load(tmp_path / "fit.json"), np.linspace(0, 2, 5)[:, None]
    assert loaded.names == fit.names
    np.testing.assert_allclose(loaded.drift_band(points), fit.drift_band(points), atol=1e-6)
    # The mean of 10⁵ samples that relax at a rate of about 2 is known to 0.015.
    assert abs(kmjax.simulate(fit, len(series), seed=1).mean() - series.mean()) < 4 * 0.015 * 2**0.5


def test_a_new_estimator_gets_the_checks_the_summary_figures_and_files(tmp_path):
    def fitted(series):
        estimator = EulerRegression(checked_assumptions(drift_degree=1, diffusion_degree=0))
        procedure = Procedure.checked()._replace(estimator=estimator)
        return procedure.fit(procedure.dataset(series, DT))

    series = relaxing(50_000, np.exp(-DT), 1, 0)
    fit = fitted(series)
    # Euler's scheme has these values for a process of rate 1 and variance 1.
    truth = {"D1[x]: x": np.expm1(-DT) / DT, "D2[x,x]: 1": -np.expm1(-2 * DT) / DT}
    assert_terms(fit, truth, {"D1[x]: x": 0.07, "D2[x,x]: 1": 0.02})
    assert not fit.warnings
    assert "method = euler" in fit.summary()
    assert fit.plot().axes
    assert fit.plot_diagnostics().axes
    fit.save(tmp_path / "fit.json")
    assert kmjax.load(tmp_path / "fit.json").summary() == fit.summary()

    # The moments would warn of so few samples, and their limits are their own.
    assert not fitted(series[:1500]).warnings

    series[20_000] += 20
    assert "outliers" in [caveat.code for caveat in fitted(series).warnings]
