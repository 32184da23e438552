"""Fits of named parameters by both estimators, and all that follows from such a fit."""

import json
import os
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import kmjax
from kmjax._cli import main
from tests.equations.systems import FITZHUGH, MAY, codes, fitzhugh, may, quietly, spring

LINEAR = {"drift_degree": 1, "diffusion_degree": 0, "noise": "white"}


def within(fit, truth, relative):
    """Each value is within 3.5 errors of the truth, and each error below this share of it."""
    for name, value in truth.items():
        assert abs(fit[name].value - value) <= 3.5 * fit[name].stderr < 3.5 * relative * abs(value), fit[name]


@pytest.fixture(scope="module")
def trap():
    data = kmjax.simulate(spring(), 3000, 0.1, kmjax.Noise(0.04), seed=1)
    return data, kmjax.fit(data, 0.1, model=spring(m=1, tau=1.5, s=3), noise="white")


@pytest.fixture(scope="module")
def harvest():
    data = kmjax.simulate(may(), 5000, 0.2, kmjax.Noise.proportional(0.1), seed=2, initial=7.0)
    start = may(r=1 / 3, K=10 / 3, c=5.7, h=kmjax.Parameter(3, lower=0), s=0.75)
    return data, kmjax.fit(data, 0.2, model=start, noise="proportional")


@pytest.fixture(scope="module")
def neuron():
    both = kmjax.simulate(fitzhugh(), 3000, 0.2, seed=3)
    voltage = both[:, 0] + 0.1 * np.random.default_rng(3).standard_normal(len(both))
    start = fitzhugh(eps=0.027, a=2.1, b=0.27, s=0.07)
    return both, voltage, kmjax.fit(voltage, 0.2, model=start, observed="v", hold={"I": 0.5}, noise="white")


def test_another_parametrisation_of_a_linear_model_is_the_same_fit(trap):
    data, fit = trap
    plain = kmjax.fit(data, 0.1, method="likelihood", **LINEAR)
    assert fit.names == ("m", "tau", "s", "V[x,x]", "M[x,x]") and fit.settings["method"] == "likelihood"
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-4)
    a, b, d = plain.names[:3]
    mapped = plain.propagate(lambda p: [-p[a] / p[b], -1 / p[b], jnp.sqrt(p[d])])
    np.testing.assert_allclose(np.transpose(mapped[1:]), fit.conf_int()[:3], rtol=2e-3)
    x = np.linspace(2, 4, 5)
    for name in ("drift_band", "diffusion_band", "potential", "stationary_density", "free_energy"):
        np.testing.assert_allclose(getattr(fit, name)(x), getattr(plain, name)(x), 5e-3, 2e-3, err_msg=name)
    assert fit.fixed_points()[0].stderr[0] == pytest.approx(fit["m"].stderr, rel=1e-6)
    np.testing.assert_allclose(fit.exit_time(3, upper=4), plain.exit_time(3, upper=4), rtol=5e-3)
    np.testing.assert_allclose(fit.smooth(data), plain.smooth(data), atol=1e-3)
    np.testing.assert_allclose(fit.forecast(data, 5), plain.forecast(data, 5), atol=2e-3)
    assert kmjax.compare({"own": fit}, data).aic[0] == pytest.approx(plain.aic, abs=1e-3)


def test_a_bound_holds_and_the_summary_says_so(trap):
    data, free = trap
    bounded = quietly(data, 0.1, model=spring(tau=kmjax.Parameter(0.2, 0, 0.4)), noise="white")
    assert 0.399 < bounded["tau"].value <= 0.4 < free["tau"].value
    assert bounded.settings["on_bound"] == ["tau"] and "[on its bound]" in bounded.summary()
    loose = kmjax.fit(data, 0.1, model=spring(tau=kmjax.Parameter(0.2, lower=0.2)), noise="white")
    assert "on_bound" not in loose.settings and loose["tau"].value == pytest.approx(
        free["tau"].value, rel=1e-3
    )


@pytest.mark.parametrize("method", ["likelihood", "integral"])
def test_parameters_that_enter_as_a_product_are_named_and_their_product_is_known(trap, method):
    data, _ = trap
    free = quietly(data, 0.1, model=spring(), noise="white", method=method)
    model = kmjax.Process("a*b*(m - x)", "s^2", parameters={"a": 1, "b": 1, "m": 2, "s": 1})
    fit = quietly(data, 0.1, model=model, noise="white", method=method)
    (message,) = (each.message for each in fit.warnings if each.code == "not-identified")
    assert "determine 'a', 'b':" in message and fit["a"].stderr > 10 * fit["a"].value
    found, expected = fit.propagate(lambda p: p["a"] * p["b"]), free.propagate(lambda p: 1 / p["tau"])
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_a_start_that_is_off_by_a_factor_of_three_finds_the_harvesting_law(harvest):
    within(harvest[1], MAY | {"share[x]": 0.1}, 0.25)


def test_the_results_show_the_formulas(harvest):
    _, fit = harvest
    text = "r*x*(1 - x/K) - c*x**2/(x**2 + h**2)"
    assert text in fit.summary() and text in fit._repr_html_() and " kT" in fit.summary()
    assert r"r\,x\,\left(1 - \frac{x}{K}\right) - \frac{c\,x^{2}}{x^{2} + h^{2}}" in fit.to_latex()
    (x,), drift, diffusion = fit.to_sympy()
    assert sympy.lambdify(x, drift[0])(2.5) == pytest.approx(fit.process.drift(2.5).item())
    assert float(diffusion[0].subs(x, 2)) == pytest.approx(4 * fit.process.parameters["s"] ** 2)
    assert len(fit.plot().axes) >= 4


def test_a_saved_fit_keeps_its_formulas_and_bounds(harvest, tmp_path):
    _, fit = harvest
    fit.save(path := tmp_path / "fit.json")
    again, document = kmjax.load(path), json.loads(path.read_text())
    assert again.to_dict() == fit.to_dict() and again.process == fit.process and document["format"] == 3
    assert [document["parameters"][3][key] for key in ("name", "lower", "upper")] == ["h", 0, None]
    np.testing.assert_array_equal(again.drift_band([1, 5]), fit.drift_band([1, 5]))
    document["model"]["drift"][0]["formula"] = "open('x')"
    path.write_text(json.dumps(document))
    with pytest.raises(kmjax.InputError, match=r"damaged.*model\.drift\[0\]\.formula"):
        kmjax.load(path)


def test_a_function_is_fitted_as_its_formula_is_and_saved_as_tables(trap, tmp_path):
    data, expected = trap
    model = kmjax.Process(lambda x, p: (p["m"] - x) / p["tau"], "s^2", parameters=spring().parameters)
    fit = kmjax.fit(data, 0.1, model=model, noise="white")
    np.testing.assert_allclose(fit.conf_int(), expected.conf_int(), rtol=1e-3)
    fit.save(tmp_path / "fit.json")
    again = kmjax.load(tmp_path / "fit.json")
    assert again.to_dict()["model"] == fit.to_dict()["model"] and "function(x, p)" in again.summary()
    np.testing.assert_allclose(again.drift_band([2, 4]), expected.drift_band([2, 4]), rtol=1e-3)


def test_a_hidden_variable_is_recovered_with_the_parameters(neuron):
    both, voltage, fit = neuron
    within(fit, FITZHUGH | {"V[v,v]": 0.01}, 0.06)
    assert fit.variables == ("v", "w") and fit.settings["observed"] == ["v"] and codes(fit) == []
    path = fit.smooth(voltage)
    assert np.std(path.estimate[:, 1] - both[:, 1]) < 0.05 * both[:, 1].std()
    assert kmjax.compare({"it": fit}, voltage).log_likelihood[0] == pytest.approx(fit.log_likelihood)
    again = kmjax.simulate(fit, 3000)
    assert again.shape == (3000, 1) and again.std() == pytest.approx(voltage.std(), rel=0.1)


def test_a_shift_of_the_hidden_variable_is_not_identified(neuron):
    fit = quietly(neuron[1], 0.2, model=fitzhugh(), observed="v", noise="white")
    (message,) = (each.message for each in fit.warnings if each.code == "not-identified")
    assert "determine 'I', 'a':" in message and fit["I"].stderr > 100
    within(fit, {"eps": 0.08, "b": 0.8}, 0.06)


def test_the_measured_variable_need_not_be_the_first():
    model = kmjax.Process(
        ["-g*f", "f - k*x"], [["D", 0], [0, 0.1]], variables=["f", "x"], parameters={"g": 0.3, "k": 2, "D": 1}
    )
    data = kmjax.simulate(model, 16_000, 0.1, kmjax.Noise(0.01 * np.eye(2)), seed=4)[:, 1]
    fit = kmjax.fit(data, 0.1, model=model, observed="x", noise="white")
    within(fit, model.parameters | {"V[x,x]": 0.01}, 0.3)
    assert kmjax.simulate(fit, 20_000).std() == pytest.approx(data.std(), rel=0.15)
    assert "No column measures f." in fit.summary() and fit.plot_diagnostics().axes


def test_the_moments_agree_with_the_coefficients_and_share_a_parameter():
    data = kmjax.simulate(spring(m=2, s=2), 120_000, 0.02, kmjax.Noise(0.04), seed=5)
    fit, plain = (kmjax.fit(data, 0.02, **own) for own in ({"model": spring(m=6), "noise": "white"}, LINEAR))
    a, b, d = plain.names[:3]
    mapped = plain.propagate(lambda p: [-p[a] / p[b], -1 / p[b], jnp.sqrt(p[d])])
    assert fit.settings["method"] == "integral" and fit.log_likelihood is None
    np.testing.assert_allclose(np.transpose(mapped[1:]), fit.conf_int()[:3], rtol=1e-6)
    shared, wrong = (
        kmjax.Process("(m - x)/tau", text, parameters={"m": 1, "tau": 1}) for text in ("m/tau", "m")
    )
    tied = kmjax.fit(data, 0.02, model=shared, noise="white")
    within(tied, {"m": 2, "tau": 0.5}, 0.02)
    assert tied["tau"].stderr < 0.6 * fit["tau"].stderr
    assert tied.test.degrees_of_freedom == pytest.approx(plain.test.degrees_of_freedom + 1)
    assert "model-rejected" in codes(quietly(data, 0.02, model=wrong, noise="white"))


def test_ensembles_and_the_bootstrap_fit_the_parameters(trap, tmp_path):
    _, fit = trap
    for study in (
        kmjax.bootstrap(fit, 12, out=tmp_path / "study"),
        kmjax.ensemble(fit.process, 30_000, 0.01, fit.noise, 12, method="integral"),
    ):
        found = study.estimates["default"]
        assert found.names[:3] == ("m", "tau", "s") and np.array_equal(found.true[:3], fit.values[:3])
        z = ((found.values - found.true) / found.stderr.clip(1e-9))[:, :3]
        assert 0.6 < np.sqrt(np.mean(z**2)) < 1.45  # 36 numbers, so that its error is 0.12
        np.testing.assert_allclose(np.median(found.stderr[:, :2], axis=0), fit.stderr[:2], rtol=0.25)


def test_the_command_takes_formulas(trap, tmp_path):
    data, expected = trap
    np.savetxt(path := tmp_path / "trap.csv", data, header="bead (um)", comments="")
    words = ["fit", str(path), "--dt", "0.1", "--noise", "white", "--json", "--diffusion-formula", "s^2"]
    words += ["--drift-formula", "(m - x)/tau", "--parameter", "m=1", "--parameter", "tau=1:0:"]
    result = CliRunner().invoke(main, [*words, "--parameter", "s=2"])
    found = json.loads(result.stdout)["parameters"]
    np.testing.assert_allclose([each["value"] for each in found], expected.values[:3], rtol=1e-3)
    assert "'s' is no variable or parameter" in CliRunner().invoke(main, words).stderr
    assert "as in k=1" in CliRunner().invoke(main, [*words, "--parameter", "s"]).stderr


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"model": "x"}, "process with parameters"),
        ({"observed": "x"}, "Give the model too"),
        ({"model": spring(), "drift_degree": 1}, "Leave out degrees"),
        ({"model": spring(), "hold": {"k": 1}}, "has the parameters 'm', 'tau', 's'"),
        ({"model": spring(s=kmjax.Parameter(1, lower=0.5)), "hold": ["s"]}, "within its bounds"),
        ({"model": spring(), "inertia": True}, "to kmjax.Process"),
        ({"model": fitzhugh()}, "Say with observed"),
        ({"model": fitzhugh(), "observed": "u"}, "one of 'v', 'w'"),
        ({"model": fitzhugh(), "observed": ["v", "w"]}, "Name one for each"),
        ({"model": may(), "method": "integral"}, "polynomial.*method='likelihood'"),
        ({"model": kmjax.Process("log(k - x)", 1, parameters={"k": -9})}, "not finite at much of the data"),
    ],
)
def test_a_bad_call_is_refused(keywords, words):
    with pytest.raises(kmjax.InputError, match=words):
        kmjax.fit(np.random.default_rng(0).normal(size=500), 0.1, **keywords)


@pytest.mark.skipif(not os.environ.get("KMJAX_DATA"), reason="it needs the real data: set KMJAX_DATA")
def test_the_exponent_of_the_vix():
    data = np.loadtxt(Path(os.environ["KMJAX_DATA"]) / "VIX.csv", delimiter=",", skiprows=1, usecols=1)
    model = kmjax.Process("a - b*x", "(s*x^g)^2", parameters={"a": 0.3, "b": 0.02, "s": 0.1, "g": 1})
    fit = quietly(data, 1, model=model, noise="none")
    assert fit["g"].value == pytest.approx(1.261, abs=0.03) and fit["g"].stderr < 0.1


def test_a_full_cubic_on_a_limit_cycle_is_not_identified():
    cycle = kmjax.Process(
        ["x*(1 - x^2 - y^2) - 5*y", "y*(1 - x^2 - y^2) + 5*x"], [["D", 0], [0, "D"]], parameters={"D": 1e-5}
    )
    data = kmjax.simulate(cycle, 5000, 0.02, kmjax.Noise(1e-3 * np.eye(2)), initial=[1, 0])
    fit = quietly(data, 0.02, diffusion_degree=0, noise="white")
    (message,) = (each.message for each in fit.warnings if each.code == "not-identified")
    assert "'D1[x]: x^3'" in message and "limit cycle" in message


def test_one_random_force_may_act_along_a_direction_that_is_fitted():
    drift, force = ["-a*x", "-2*y"], [["s**2", "s*r"], ["s*r", "r**2"]]
    true = kmjax.Process(drift, force, variables=["x", "y"], parameters={"a": 0.5, "s": 1.0, "r": 0.6})
    start = kmjax.Process(drift, force, variables=["x", "y"], parameters={"a": 1.0, "s": 0.7, "r": 1.0})
    data = kmjax.simulate(true, 3000, 0.1, kmjax.Noise(0.01 * np.eye(2)))
    fit = kmjax.fit(data, 0.1, model=start, noise="white")
    assert (abs(fit.values[:3] - [0.5, 1.0, 0.6]) < 3.5 * fit.stderr[:3]).all()
    assert (fit.stderr[:3] < 0.03).all()
