import jax
import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.polynomial.hermite_e import herme2poly
from numpy.testing import assert_allclose

import kmjax
from kmjax._model.model import Model
from kmjax._model.monomials import count, monomials, positions
from kmjax._model.noise.exponential import matrix_powers
from kmjax._moments.equations.denoise import hermite
from kmjax._moments.equations.derivatives import weight_list
from kmjax._moments.equations.integral import Integral
from kmjax._moments.equations.series import Free
from kmjax._moments.sums.layout import Layout
from tests.moments.equations.exact import NOISE, M, V, gaussian_pairs, grid_of, moments_of
from tests.moments.weights.families import FAMILIES, FRAME

pytestmark = pytest.mark.usefixtures("float64")

LAGS = (1, 3)
NOW, LATER = np.array([0.7, -0.4]), np.array([[1.1, 0.3], [-0.6, 0.9]])  # the noise-free points


def powers(points, degree):
    return (points[..., None, :] ** np.array(monomials(2, degree))).prod(axis=-1)


def denoised(kind, name, degrees):
    """The noise removed from a known path with noise around it, and E[Ψ] for each weight."""
    family, definition = FAMILIES[name]
    model = Model.polynomial(2, *degrees)
    layout = Layout(2, family, 2, *kind.sum_degrees(model, 1), kind is Free, 128, "float64")
    now, later, weights = gaussian_pairs(V, [matrix_power(M, k) @ V for k in LAGS], 16, 3)
    moments = moments_of(layout, FRAME, NOW + now, LATER[:, None] + later, weights)
    equations = kind.of(layout, model, 1)
    found = jax.jit(lambda theta, m: equations.denoised(equations.noise_terms(theta, grid_of(LAGS)), m))
    values = definition(NOW + now)
    listed = weight_list(layout, kind is Integral)
    means = [weights @ (values[c] * ((NOW + now) ** delta).prod(axis=1)) for c, delta in listed]
    return jax.device_get(found(np.pad(NOISE, (model.noise_part.start, 0)), moments)), np.array(means)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_later_point_comes_out_free_of_noise(name):
    found, means = denoised(Integral, name, (3 if name == "polynomials" else 2, 2))
    found, _ = found
    expected = means[:, None] * powers(np.vstack([NOW, LATER]), 4)[:, None, : found.shape[-1]]
    # The lifted weights z_i Ψ come last, and serve only up to one degree less.
    family, degree = FAMILIES[name][0], 4 if name == "polynomials" else 3
    unused = np.s_[:, family._size(2, 0) * count(2, family._degree(0)) :, count(2, degree - 1) :]
    expected[unused] = found[unused]
    # Splines are smooth only in pieces, which limits the quadrature.
    assert_allclose(found, expected, atol=1e-7 if name == "splines" else 1e-11)


@pytest.mark.parametrize("name", ["gaussians", "function"])
def test_the_papers_left_hand_sides_and_f_come_out_free_of_noise(name):
    (left, f), means = denoised(Free, name, (3, 2))
    assert_allclose(left, means[:, None] * powers(LATER - NOW, 2)[:, None, 1:], atol=1e-11)
    assert_allclose(f, means[:, None] * powers(NOW, 3), atol=1e-11)


def test_for_a_constant_weight_the_recursion_gives_hermite_polynomials():
    degree, variance = 10, 0.3
    table = np.asarray(jax.jit(hermite, static_argnums=2)(*np.full((2, 1, 1, 1), variance), degree))[0]
    underived = table[[positions(2, degree)[0, power] for power in range(degree + 1)]]
    for n in range(degree + 1):
        expected = herme2poly(np.eye(n + 1)[n]) * variance ** ((n - np.arange(n + 1)) / 2)
        assert_allclose(underived[:, n], np.pad(expected, (0, degree - n)), atol=1e-12)


def test_f_of_a_gaussian_follows_its_own_recursion_to_a_high_degree():
    """H_{n+1} = μ H_n − n S H_{n−1}, with μ = x + V P (x − c) and S = V + V P V."""
    layout, variance = Layout(1, kmjax.GaussianGrid(5), 1, 2, 7, True, 128, "float64"), 0.2
    x, equations = (
        np.random.default_rng(0).normal(size=(50, 1)),
        Free.of(layout, Model.polynomial(1, 7, 2), 1),
    )
    moments = moments_of(layout, None, x, x[None], np.full(50, 1 / 50))
    found = jax.jit(lambda theta: equations.denoised(equations.noise_terms(theta, grid_of((1,))), moments))
    offsets, precision = x - np.linspace(-2, 2, 5), 1 / 2**2
    mean, spread = x + variance * precision * offsets, variance + variance**2 * precision
    h = [np.ones_like(mean), mean]
    for n in range(1, 7):
        h.append(mean * h[n] - n * spread * h[n - 1])
    expected = (np.exp(-precision * offsets**2 / 2) * np.array(h)).mean(axis=1).T
    assert_allclose(found(np.r_[np.zeros(11), variance, 0.5])[1], expected, atol=1e-12)


@pytest.mark.parametrize("step", [1.6 * M, np.array([[-0.97]]), np.zeros((1, 1))])
def test_matrix_powers_up_to_the_largest_lag(step):
    exponents = np.array([0, 1, 2, 7, 127, 128])
    found = jax.jit(matrix_powers, static_argnums=2)(step, exponents, 128)
    assert_allclose(found, [matrix_power(step, k) for k in exponents], atol=1e-15, rtol=1e-10)


@pytest.mark.parametrize("value", [0.0, -0.5])
def test_powers_of_one_number_have_second_derivatives_also_at_zero(value):
    """The gradient of a fit needs them, and white noise has M = 0."""

    def powers(number):
        return matrix_powers(number.reshape(1, 1), np.arange(4), 3).ravel()

    found = jax.jit(jax.jacrev(jax.jacfwd(powers)))(np.float64(value))
    assert_allclose(found, [0, 0, 2, 6 * value], atol=1e-14)
