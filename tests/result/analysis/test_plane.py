"""Derived quantities of several variables, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import kmjax
from kmjax._result.analysis.squares import square_interval
from tests.result.builders import fit_of, in_other_units, make_fit

x, y = kmjax.variables("x", "y")
BOX = [[-2.2, 2.2]] * 2


def linear_fit(A, D2, **changes):
    """With the stationary covariance of dX = −A X dt + sqrt(D2) dW."""
    covariance = linalg.solve_continuous_lyapunov(A, D2)
    variables = np.array(kmjax.variables(*"xyz"[: len(A)]))
    limits = 3.1 * np.outer(np.sqrt(np.diag(covariance)), [-1, 1])
    return fit_of(kmjax.Process(-A @ variables, D2), limits, **changes), covariance


def linear_entropy(A, D2):
    covariance = linalg.solve_continuous_lyapunov(A, D2)
    velocity = -A + D2 @ np.linalg.inv(covariance) / 2
    return 2 * np.trace(velocity.T @ np.linalg.solve(D2, velocity) @ covariance)


def delta_method(fit, function):
    """The standard error of a function of A and D2, for a linear fit."""

    def at(values):
        process = replace(fit, values=values).process
        origin, axes = np.zeros(process.dimension), np.eye(process.dimension)
        return function((process.drift(origin) - process.drift(axes)).T, process.diffusion(origin))

    slopes = np.array(
        [at(fit.values + step) - at(fit.values - step) for step in 1e-6 * np.eye(len(fit.values))]
    )
    return np.sqrt(slopes @ fit.covariance @ slopes) / 2e-6


@pytest.mark.parametrize(("scale", "offset"), [([1, 1], [0, 0]), ([1e-7, 300], [0, 5e7])])
def test_the_papers_fixed_points_in_any_units(scale, offset):
    points = in_other_units("paper-2d", scale, offset).fixed_points()
    assert_allclose(
        [(point.position - offset) / scale for point in points], [[-1, 1], [0, 0], [1, 1]], atol=1e-6
    )
    assert [point.stable for point in points] == [True, False, True]
    assert_allclose(points[0].eigenvalues, (-1 + np.array([-1j, 1j]) * 7**0.5) / 2, rtol=1e-6)
    fit = make_fit("paper-2d")  # at the saddle, J is diag(1, −1) and only the constants move the drift
    errors = [fit.stderr[fit.names.index(f"D1[{name}]: 1")] for name in "xy"]
    assert_allclose(points[1].stderr / scale, errors, rtol=1e-5)


def test_lines_of_zeros_and_empty_corners_hold_no_fixed_points():
    assert fit_of(kmjax.Process([-x, -2 * x], np.eye(2)), BOX).fixed_points() == []
    corner = kmjax.Process([2 - x, -2 - y], np.eye(2))
    assert len(fit_of(corner, BOX).fixed_points()) == 1
    assert fit_of(corner, BOX, plane=np.eye(32, dtype=int)).fixed_points() == []


def test_the_rotation_produces_the_known_entropy():
    band = fit_of(kmjax.Process([-x - 0.3 * y, -y + 0.3 * x], np.eye(2)), BOX).entropy_production()
    assert band.estimate == pytest.approx(0.18, rel=1e-3)
    assert 0.17 < band.lower < 0.18 < band.upper < 0.19


def test_a_linear_process_with_correlated_kicks_has_its_gaussian_and_its_errors():
    A, D2 = np.array([[1.0, -2.0], [0.5, 3.0]]), np.array([[1.0, 1.6], [1.6, 4.0]])
    fit, covariance = linear_fit(A, D2)
    points = np.array([[0, 0], [1, 0.5], [-1.5, -1.0]])
    band = fit.stationary_density(points)
    assert_allclose(band.estimate, stats.multivariate_normal(cov=covariance).pdf(points), rtol=5e-3)
    error = delta_method(
        fit, lambda A, D2: -np.linalg.slogdet(linalg.solve_continuous_lyapunov(A, D2))[1] / 2
    )
    assert np.log(band.upper / band.estimate)[0] == pytest.approx(1.96 * error, rel=0.03)
    entropy = fit.entropy_production()
    assert entropy.estimate == pytest.approx(linear_entropy(A, D2), rel=3e-3)
    assert entropy.upper - entropy.lower == pytest.approx(3.92 * delta_method(fit, linear_entropy), rel=0.02)


def test_a_limit_cycle():
    shrink, radii = 1 - x**2 - y**2, np.linspace(0, 3, 3001)
    fit = fit_of(kmjax.Process([shrink * x - 3 * y, shrink * y + 3 * x], 0.3 * np.eye(2)), [[-1.5, 1.5]] * 2)
    density = np.exp((radii**2 - radii**4 / 2) / 0.3)
    density /= np.trapezoid(2 * np.pi * radii * density, radii)
    assert_allclose(
        fit.stationary_density([[0, 0], [0.6, 0.8], [1.4, 0]]).estimate, density[[0, 1000, 1400]], 5e-3
    )
    expected = 2 * 3**2 / 0.3 * np.trapezoid(2 * np.pi * radii**3 * density, radii)
    assert fit.entropy_production().estimate == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("error", [1e-4, 0.01])
def test_equilibrium_with_heavy_tails_is_not_shown_as_driven(error):
    d = 0.5 * (1 + x**2 + y**2)
    fit = fit_of(kmjax.Process([-x, -y], [[d, 0], [0, d]]), [[-4, 4]] * 2, error=error)
    estimate, lower, upper = fit.entropy_production()
    assert lower == 0 <= estimate <= upper < 0.01
    assert fit.stationary_density([1, 1]).estimate == pytest.approx(2 / np.pi / 3**3, rel=5e-3)


def test_three_dimensions_are_simulated():
    A, D2 = np.array([[1.0, 0.8, 0], [-0.5, 1, 0.3], [0, 0, 2]]), np.diag([1, 0.5, 2]) + 0.2
    fit = linear_fit(A, D2, error=0.02)[0]
    estimate, lower, upper = fit.entropy_production()
    assert estimate == pytest.approx(linear_entropy(A, D2), rel=0.02)
    assert upper - lower == pytest.approx(3.92 * delta_method(fit, linear_entropy), rel=0.1)


@pytest.mark.parametrize("length", [0, 1.5, 10])
def test_intervals_of_a_square_cover_at_any_distance_from_zero(length):
    spread, draws, level = np.diag(np.linspace(0.2, 1, 6)), 200, 0.8
    found = length / np.sqrt(6) + np.random.default_rng(0).multivariate_normal(np.zeros(6), spread, draws)
    estimate, lower, upper = np.array(
        [square_interval(v @ v, 4 * v @ spread @ v, spread, level) for v in found]
    ).T
    tolerance = 3 * np.sqrt(0.1 * 0.9 / draws)
    assert np.mean(lower > length**2) == pytest.approx(0.1, abs=tolerance)
    assert np.mean(upper < length**2) < 0.1 + tolerance
    assert np.median(estimate) <= length**2 + 3 * estimate.std() / np.sqrt(draws)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (kmjax.Process([0, 0], np.eye(2)), "does not hold the process"),
        (kmjax.Process([-x, y], np.eye(2)), "does not hold the process"),
        (kmjax.Process([y, -x - y], [[0, 0], [0, 1]]), "not positive"),
        (kmjax.Process([-500 * x - 500 * y, 500 * x - 500 * y], np.eye(2)), "finer detail"),
    ],
)
def test_what_does_not_exist_is_refused_with_the_reason(process, message):
    plane = np.ones((32, 32), int) + np.diag(np.arange(32) == 16)
    with pytest.raises(kmjax.InputError, match=message):
        fit_of(process, BOX, plane=plane).stationary_density([0, 0])
