"""Derived quantities beyond the paper's model, against closed forms."""

from math import tau

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import kmjax
from kmjax import bases
from tests.result.builders import fit_of
from tests.result.forms import CIRCLE, CONSTANT, fit_in, form, spread, washboard

# Stratonovich's mean velocity on the washboard 0.5 − sin x with D2 = 1 is sinh(π) / (2π |I_i(2)|²).
_BESSEL_SQUARED = (
    2 / np.pi * integrate.quad(lambda t: special.i0(4 * np.cos(t)) * np.cosh(2 * t), 0, np.pi / 2)[0]
)
WASHBOARD_ENTROPY = np.sinh(np.pi) / (tau * _BESSEL_SQUARED)  # twice the tilt times the velocity, over D2


@pytest.mark.parametrize("period", [tau, 360])
def test_an_angle_in_equilibrium_has_von_mises_density(period):
    fit, x = washboard(0, period), np.array([-7, -3, 0, 1, np.pi])
    band = fit.stationary_density(x * period / tau)
    assert_allclose(band.estimate * period / tau, stats.vonmises(2).pdf(x), rtol=1e-5)
    assert fit.entropy_production().lower == 0 and fit.entropy_production().upper < 1e-4
    assert sorted(abs(point.position[0]) for point in fit.fixed_points()) == pytest.approx(
        [0, period / 2], abs=1e-6
    )


def test_a_tilted_washboard_has_the_known_dissipation_potential_and_barriers():
    fit, x = washboard(), np.array([-9, -1, 0.5, 20])
    band, well = fit.entropy_production(), np.arcsin(0.5)
    assert band.estimate == pytest.approx(WASHBOARD_ENTROPY, rel=1e-4) and 0 < band.lower < band.estimate

    def potential(x):
        return -0.5 * x - np.cos(x)

    assert_allclose(fit.potential(x).estimate, potential(x) - potential(well), atol=1e-9)
    ways = fit.to_dict()["derived"]["transitions"]
    tops = potential(np.array([np.pi - well, -np.pi - well])) - potential(well)
    assert [way["barrier"]["value"] for way in ways] == pytest.approx(tops)
    assert [way["turns"] for way in ways] == [1, -1]
    # Each exit moves the angle on by a turn, forward e^(2π) times as often as backward.
    time = tau * np.tanh(np.pi) / WASHBOARD_ENTROPY
    assert [way["exit_time"]["value"] for way in ways] == pytest.approx([time, time], rel=1e-4)
    assert fit.exit_time(well, well - tau, well + tau).estimate == pytest.approx(time, rel=1e-4)
    with pytest.raises(kmjax.InputError, match="bound on each side"):
        fit.exit_time(well, upper=3)


def test_an_angle_that_keeps_to_an_arc_is_known_only_there():
    process = kmjax.Process(lambda x: 20 * jnp.sin(x), 1, period=tau)
    fit = fit_in(bases.Fourier(1), CONSTANT, process, spread((np.pi - 0.6, np.pi + 0.6)))
    (point,) = fit.fixed_points()
    assert point.stable and abs(point.position[0]) == pytest.approx(np.pi)
    x = np.array([-3, 3, 3 + tau])
    assert_allclose(fit.stationary_density(x).estimate, stats.vonmises(40, np.pi).pdf(x), rtol=1e-4)
    with pytest.warns(kmjax.FitWarning, match="far outside"):
        assert np.isnan(fit.potential(0).estimate)


def test_an_angle_beside_a_variable_is_the_product_of_the_two():
    fit, points = form("cylinder"), np.array([[-np.pi, 0], [0.5, 0.3], [3.1, -1], [8, 0]])
    expected = washboard().stationary_density(points[:, 0]).estimate * stats.norm(0, 0.5**0.5).pdf(
        points[:, 1]
    )
    assert_allclose(fit.stationary_density(points).estimate, expected, rtol=3e-3)
    assert fit.entropy_production().estimate == pytest.approx(WASHBOARD_ENTROPY, rel=3e-3)


def test_a_current_round_a_torus_is_not_taken_for_a_gradient():
    process = kmjax.Process([1, -0.5], np.eye(2), period=[tau, tau])
    fit = fit_in(bases.Fourier(1), CONSTANT, process, spread(CIRCLE, CIRCLE))
    assert fit.entropy_production().estimate == pytest.approx(2 * 1.25, rel=1e-3)


def test_a_rough_potential_is_not_shown_as_driven():
    process = kmjax.Process(lambda p: -p + jnp.array([1.5 * jnp.sin(5 * p[0]), 0]), np.eye(2))
    drift = bases.Polynomial(1) + bases.Functions({"sin 5x": lambda p: jnp.sin(5 * p[0])})
    band = fit_in(drift, CONSTANT, process, spread((-2.4, 2.4), (-2.4, 2.4)), error=0.01).entropy_production()
    assert band.lower == 0 and band.upper < 0.01


def test_splines_give_what_the_function_that_they_follow_gives():
    assert form("plane spline").entropy_production().estimate == pytest.approx(0.18, rel=2e-3)
    x = np.linspace(-2, 2, 9)
    exact = 0.3 * x**2 + 0.5 * np.cos(3 * x)
    found = form("spline").potential(x).estimate
    assert_allclose(found - found[0], exact - exact[0], atol=2e-3)


def test_a_driven_process_is_studied_at_fixed_inputs():
    fit, x = form("driven"), kmjax.variables("x")
    same = fit_of(kmjax.Process(0.2 + x - x**3, 0.5), fit._portrait.limits[0])
    for inputs in ({"drive": 0.2}, 0.2):
        assert_allclose(
            fit.exit_time(-1, upper=1, inputs=inputs).estimate, same.exit_time(-1, upper=1).estimate
        )
    assert [len(fit.fixed_points(inputs=[drive])) for drive in (0, 0.9)] == [3, 1]
    for inputs, message in ((None, "inputs={'drive': 0.0}"), (3, "no data support")):
        with pytest.raises(kmjax.InputError, match=message):
            fit.potential(0, inputs=inputs)


def test_with_inertia_there_are_fixed_points_and_the_potential_of_the_force():
    fit, x = form("inertia"), np.linspace(-1.5, 1.5, 7)
    assert_allclose([point.position for point in fit.fixed_points()], [[-1, 0], [0, 0], [1, 0]], atol=1e-9)
    assert_allclose(fit.potential(x).estimate, (x**2 - 1) ** 2 / 4, atol=1e-9)
    with pytest.raises(kmjax.InputError, match="inertia"):
        fit.entropy_production()
