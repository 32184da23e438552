"""`propagate`, the free energy, and the passages that the data show, against closed forms and plain loops."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax._result.analysis.overview import overview
from kmjax._result.analysis.passages import _marks_on_circle, counted
from tests.result.builders import fit_of, in_other_units, make_fit, make_noise_fit

X = kmjax.variables("x")
Z = 1.959964


def test_propagate_is_the_delta_method_for_jax_and_for_other_functions():
    fit = make_fit(error=0.02)
    a, d = (fit.names.index(name) for name in ("D1[x]: x", "D2[x,x]: 1"))
    slopes = np.zeros(len(fit.values))
    slopes[[a, d]] = 2 / 0.5**0.5, -(0.5**-1.5)
    expected = 2 / 0.5**0.5 + Z * np.sqrt(slopes @ fit.covariance @ slopes) * np.array([0, -1, 1])
    for root in (jnp.sqrt, math.sqrt):
        found = fit.propagate(lambda p, root=root: 2 * p["D1[x]: x"] / root(p["D2[x,x]: 1"]))
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    noise = make_noise_fit()
    np.testing.assert_allclose(noise.propagate(lambda p: list(p.values()), 0.9)[1:], noise.conf_int(0.9).T)
    with pytest.raises(kmjax.InputError, match=r"no term 'D1\[x\]: y'"):
        fit.propagate(lambda p: p["D1[x]: y"])


def test_propagate_keeps_its_digits_where_terms_cancel():
    fit = in_other_units("double-well", np.ones(1), np.full(1, 1e3))
    found = fit.propagate(lambda p: sum(p[name] * 1000.5**k for k, name in enumerate(fit.names[:4])))
    np.testing.assert_allclose(found, np.ravel(fit.drift_band(1000.5)), rtol=1e-4)


def test_the_free_energy_on_a_line_counts_a_varying_diffusion():
    """With D2 = (1 + x²)/2, F = 2x² − 3 ln(1 + x²), whose wells at ±√½ are not the drift's at ±1."""
    fit, x = fit_of(kmjax.Process(X - X**3, (1 + X**2) / 2), [-2, 2]), np.linspace(-1.8, 1.8, 13)
    height = 3 * np.log(1.5) - 1
    band = fit.free_energy(x)
    np.testing.assert_allclose(band.estimate, 2 * x**2 - 3 * np.log1p(x**2) + height, atol=1e-5)
    assert (band.lower >= 0).all() and (band.upper > band.estimate).all()
    assert [way.in_kt.value for way in overview(fit).transitions] == pytest.approx([height] * 2, abs=1e-5)
    assert "barrier 0.216" in fit.summary()
    with pytest.warns(kmjax.FitWarning, match="far outside"):
        assert np.isnan(fit.free_energy(9.0).estimate)


def test_the_error_of_a_barrier_is_that_of_its_closed_form():
    fit = fit_of(kmjax.Process(X - X**3, 0.25), [-2, 2], error=0.01)

    def barrier(p):
        a, b, c, d, diffusion = (p[name] for name in fit.names[:5])
        return -2 * (-a - b / 2 - c / 3 - d / 4) / diffusion

    value, _, upper = fit.propagate(barrier)
    assert overview(fit).transitions[1].in_kt == pytest.approx((value, (upper - value) / Z), rel=1e-3)


def test_the_free_energy_in_the_plane_ignores_a_rotation():
    x, y = kmjax.variables("x", "y")
    process = kmjax.Process([-x + y, -y - x], np.eye(2))
    fit = fit_of(process, [[-2.5, 2.5]] * 2, plane=np.ones((32, 32), int))
    points = np.array([[0, 0], [1, 0], [-1, 1.2]])
    band = fit.free_energy(points)
    np.testing.assert_allclose(band.estimate, (points**2).sum(axis=1), atol=0.01)
    assert band.upper[0] < 1e-3 < (band.upper - band.estimate)[1] < 0.1


def with_sample(fit, *stretches):
    evidence = replace(fit.evidence, sample=stretches, portrait=fit._portrait)
    return replace(fit, evidence=evidence, samples=int(np.isfinite(np.concatenate(stretches)).sum()), dt=0.02)


def test_passages_are_counted_as_a_loop_counts_them_and_a_disagreement_is_said():
    process = kmjax.Process(X - X**3, 0.5)
    data = kmjax.simulate(process, 60_000, 0.02, seed=1)
    data[500:520] = np.nan
    number, steps, is_waiting = 0, 0, False
    for value in data[:, 0]:
        steps += is_waiting
        number += is_waiting and value >= 1
        is_waiting = value <= -1 or (is_waiting and not value >= 1)
    right, wrong = (with_sample(fit_of(kmjax.Process(X - X**3, d), [-2, 2]), data) for d in (0.5, 0.25))
    assert counted(right, -1, -np.inf, 1)[:2] == (number, pytest.approx(0.02 * steps))
    assert f"counted in the data: {number} passages of {0.02 * steps / number:.3g} each" in right.summary()
    assert "disagree" not in right.summary() and "disagree" in wrong.summary()


def test_noise_feigns_no_passages():
    process, _, dt = kmjax.system("double-well")
    clean = kmjax.simulate(process, 60_000, dt, seed=2)
    fit = make_fit()
    values = fit.values.copy()
    values[-2:] = 0.64, 0
    noisy = clean + 0.8 * np.random.default_rng(0).standard_normal(clean.shape)
    found = counted(with_sample(replace(fit, values=values, centred=None), noisy), -1, -np.inf, 1)
    assert found.number == pytest.approx(counted(with_sample(fit, clean), -1, -np.inf, 1).number, rel=0.25)


def test_on_a_circle_a_passage_ends_at_the_next_well_on_either_side():
    path = np.array([-0.1, 0.1, -0.2, 0.6, 1.1, 1.2, 0.9, 0.5, -0.1, -0.2])
    assert _marks_on_circle(path, 0, -1, 1, 1.0).tolist() == [-1, 1, 0, -1, 1, 0, 0, -1, 1, 0]
