import jax
import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.polynomial import polynomial
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

import kmjax
from kmjax._model.model import Model
from kmjax._model.monomials import count, monomials
from kmjax._model.noise import Exponential
from kmjax._moments.equations.integral import Integral
from kmjax._moments.equations.noise_only import NoiseOnly
from kmjax._moments.equations.series import Free, Full
from kmjax._moments.sums.layout import Layout
from tests.moments.equations.exact import NOISE, M, V, gaussian_pairs, grid_of, moments_of
from tests.moments.sums.literal import taps

pytestmark = pytest.mark.usefixtures("float64")

UPPER = np.triu_indices(2)
POINTS = np.random.default_rng(0).normal(size=(40, 2))
LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)

# dX = A X dt + sqrt(B) dW, with the largest lag as the unit of time.
A, B = np.array([[-0.3, 0.5], [-0.2, -0.4]]), np.array([[0.6, 0.2], [0.2, 0.9]])
STEADY = solve_continuous_lyapunov(A, -B)
LINEAR = np.r_[np.column_stack([np.zeros(2), A]).ravel(), B[UPPER]]


def equations_of(kind, degrees, order):
    model = Model.polynomial(2, *degrees) if kind.fits_process else Model(None, None, Exponential(2))
    needs = kind.sum_degrees(model, order)
    layout = Layout(2, kmjax.Polynomials(1), len(LAGS), *needs, kind is not Integral, 128, "float64")
    return kind.of(layout, model, order)


def at_points(coefficients, axes=()):
    """Polynomials (..., monomials), differentiated along some axes, as (..., points)."""
    degree = next(degree for degree in range(20) if count(2, degree) == coefficients.shape[-1])
    table = np.zeros((degree + 1, degree + 1, *coefficients.shape[:-1]))
    table[tuple(np.array(monomials(2, degree)).T)] = np.moveaxis(coefficients, -1, 0)
    for axis in axes:
        table = polynomial.polyder(table, axis=axis)
    return polynomial.polyval2d(*POINTS.T, table)


def terms_of_full(process, degrees, order):
    return at_points(np.asarray(jax.jit(equations_of(Full, degrees, order).terms)(process)))


@pytest.mark.parametrize("degrees", [(2, 2), (3, 2), (1, 4), (0, 0)])
def test_full_has_the_papers_terms_of_second_order(degrees):
    rng = np.random.default_rng(1)
    drift, upper = rng.normal(size=(2, count(2, degrees[0]))), rng.normal(size=(3, count(2, degrees[1])))
    diffusion = upper[[[0, 1], [1, 2]]]
    d1, d2 = at_points(drift), at_points(diffusion)

    def generated(f):
        first = sum(d1[k] * at_points(f, [k]) for k in range(2))
        return first + sum(d2[k, m] * at_points(f, [k, m]) for k in range(2) for m in range(2)) / 2

    mixed = sum(d2[:, k, None] * at_points(drift, [k]) for k in range(2))
    h2 = 2 * d1[:, None] * d1 + mixed + mixed.swapaxes(0, 1) + generated(diffusion)
    first, second = terms_of_full(np.r_[drift.ravel(), upper.ravel()], degrees, 2)
    assert_allclose(first, np.r_[d1, d2[UPPER]], atol=1e-10)
    assert_allclose(second, np.r_[generated(drift), h2[UPPER]] / 2, atol=1e-10)


def test_full_approaches_the_closed_form_of_a_linear_process_at_each_order():
    terms = terms_of_full(LINEAR, (1, 0), 5)

    def error(tau, order):
        step = expm(A * tau)
        mean = (step - np.eye(2)) @ POINTS.T
        square = mean[:, None] * mean + (STEADY - step @ STEADY @ step.T)[..., None]
        series = np.tensordot(tau ** np.arange(1, order + 1), terms[:order], 1)
        return abs(series - np.r_[mean, square[UPPER]]).max()

    for order in range(1, 6):
        assert np.log2(error(0.1, order) / error(0.05, order)) == pytest.approx(order + 1, abs=0.1)


def exact_residuals(equations):
    """As a function of θ, for the linear process under noise."""
    crosses = [expm(A * k / LAGS[-1]) @ STEADY + matrix_power(M, k) @ V for k in LAGS]
    moments = moments_of(equations.layout, None, *gaussian_pairs(STEADY + V, crosses, 4, 3))
    compiled = jax.jit(equations.residuals)
    return lambda theta: np.asarray(compiled(theta, moments, grid_of(LAGS)))


@pytest.mark.parametrize(("kind", "order"), [(Integral, 0), (Full, 9)])
def test_residuals_vanish_at_the_truth_and_at_no_value_near_it(kind, order):
    residuals, truth = exact_residuals(equations_of(kind, (1, 0), order)), np.r_[LINEAR, NOISE]
    assert abs(residuals(truth)).max() < 1e-5
    slopes = np.array([residuals(truth + step) - residuals(truth) for step in 1e-6 * np.eye(len(truth))])
    assert np.linalg.svd(slopes.reshape(len(truth), -1) / 1e-6, compute_uv=False)[-1] > 0.01


@pytest.mark.parametrize("smoothing", [1.0, 6.0])
def test_residuals_vanish_at_the_truth_with_smoothed_weights(smoothing):
    """The smoothed past, the present and each later point are jointly Gaussian."""
    equations, weights = equations_of(Integral, (1, 0), 0), taps(smoothing)

    def across(k):
        return expm(A * k / LAGS[-1]) @ STEADY + matrix_power(M, k) @ V if k >= 0 else across(-k).T

    seen = [sum(w * across(k + j) for j, w in enumerate(weights)) for k in (0, *LAGS)]
    spread = sum(v * w * across(j - i) for i, v in enumerate(weights) for j, w in enumerate(weights))
    past, (now, *later), nodes = gaussian_pairs(spread, seen, 4, 3, STEADY + V)
    moments, truth = moments_of(equations.layout, None, now, later, nodes, past), np.r_[LINEAR, NOISE]
    residuals = jax.jit(equations.residuals)
    assert abs(residuals(truth, moments, grid_of(LAGS, smoothing))).max() < 1e-5
    assert abs(residuals(truth, moments, grid_of(LAGS))).max() > 1e-2


def test_the_linear_method_errs_by_the_square_of_the_lag():
    errors = abs(exact_residuals(equations_of(Free, (1, 0), 1))(np.r_[LINEAR, NOISE])).max(axis=0)
    assert_allclose(errors[:4] / errors[0], np.array(LAGS[:4]) ** 2, rtol=0.05)


def test_z_is_the_processes_series_less_the_noises_gap():
    background = np.array([matrix_power(A, n) @ STEADY / np.prod(range(1, n + 1)) for n in range(1, 9)])
    residuals = exact_residuals(equations_of(NoiseOnly, (0, 0), 8))
    assert abs(residuals(np.r_[background.ravel(), NOISE])).max() < 1e-7
