import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kmjax
from kmjax._moments.weights.custom import Custom
from tests.moments.weights.families import FAMILIES, FRAME, carriers

pytestmark = pytest.mark.usefixtures("float64")
POINTS = np.r_[np.random.default_rng(0).uniform(-4, 4, (60, 2)), [[0, 2], [-2, 0], [11, -13]]]


@pytest.mark.parametrize("name", FAMILIES)
def test_values_follow_the_definition(name):
    family, definition = FAMILIES[name]
    expected = definition(POINTS)
    assert family._size(2, 0) == len(expected)
    assert_allclose(carriers(family, POINTS, FRAME, 3)[: len(expected)], expected, atol=1e-13)


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_to_the_third_match_finite_differences(name):
    family, _ = FAMILIES[name]
    values = carriers(family, POINTS, FRAME, 3)
    assert len(values) == family._size(2, 3)
    for axis, step in enumerate(1e-5 * np.eye(2)):
        slopes = (
            carriers(family, POINTS + step, FRAME, 3) - carriers(family, POINTS - step, FRAME, 3)
        ) / 2e-5
        for carrier in range(family._size(2, 2)):
            terms = family._derivative(2, carrier, axis).items()
            stated = sum(factor * values[c] * (POINTS**delta).prod(axis=1) for (c, delta), factor in terms)
            assert_allclose(slopes[carrier], stated, atol=1e-8, rtol=1e-7)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_fourier_weights_are_orthogonal_over_their_period(dimension):
    family = kmjax.Fourier(2, period=5)
    grid = np.indices((5,) * dimension, float).reshape(dimension, -1).T
    values = carriers(family, grid, None, 0)
    assert len(values) == family._size(dimension, 0) == {1: 5, 2: 13, 3: 25}[dimension]
    assert_allclose(values @ values.T / len(grid), np.diag([1] + [0.5] * (len(values) - 1)), atol=1e-14)


def test_float32_splines_add_up_to_one_even_on_their_knots():
    knots = np.linspace(-2, 2, 13, dtype=np.float32)[2:-2]
    z = np.r_[knots, np.nextafter(knots, np.float32(9)), np.nextafter(knots, np.float32(-9))]
    assert_allclose(carriers(kmjax.BSplines(13, degree=3), z[:, None], None, 0).sum(axis=0), 1, atol=1e-5)


def test_a_function_of_data_with_a_large_offset_keeps_its_digits_in_float32():
    frame = FRAME._replace(centre=np.array([1e9, 0]))
    z = POINTS.astype(np.float32)
    values = carriers(Custom(lambda x: jnp.sin(x[0] - 1e9)), z, frame, 0)
    assert values.dtype == np.float32
    assert_allclose(values[0], np.sin(z[:, 0] / 2), atol=1e-6)


@pytest.fixture(scope="module")
def series():
    return np.random.default_rng(0).normal(size=5000).cumsum()


@pytest.mark.parametrize(
    ("options", "needed"),
    [({}, 4), ({"method": "linear"}, 3), ({"method": "full", "order": 2}, 6), ({"drift_degree": 1}, 2)],
)
def test_a_too_rough_spline_is_refused_with_the_degree_that_would_do(series, options, needed):
    with pytest.raises(kmjax.InputError, match=rf"too rough.*BSplines\(8, degree={needed}\)"):
        kmjax.fit(series, 1, weights=kmjax.BSplines(8, degree=needed - 1), **options)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (lambda x: np.exp(-np.asarray(x)), "jax.numpy"),
        (lambda x, y: x * y, "one point"),
        (lambda x: jnp.exp(1j * x), "real and imaginary"),
        (lambda x: x > 0, "vary smoothly"),
        (lambda x: jnp.exp(-(x**2)), "too few"),
        (kmjax.GaussianGrid(3), "too few"),
        (kmjax.GaussianGrid, r"GaussianGrid\(4\)"),
        ("fourier", "Give a family"),
    ],
)
def test_unusable_weights_are_refused(series, weights, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(series, 1, weights=weights)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (kmjax.GaussianGrid, (1,)),
        (kmjax.GaussianGrid, (4.5,)),
        (kmjax.Polynomials, (-1,)),
        (kmjax.Polynomials, (True,)),
        (kmjax.Polynomials, (3, 0)),
        (kmjax.Fourier, (0,)),
        (kmjax.Fourier, (2, np.nan)),
        (kmjax.BSplines, ("4",)),
        (kmjax.BSplines, (4, -1)),
    ],
)
def test_bad_parameters_of_a_family_are_refused(family, arguments):
    with pytest.raises(kmjax.InputError, match=family.__name__):
        family(*arguments)


@pytest.mark.parametrize(
    ("function", "jumps"),
    [
        (lambda x: jnp.where(x[1] > -1, 1.0, 0.0) + x[0], "it"),
        (lambda x: jnp.array([x[0], abs(x[0] + x[1])]), "its derivative of order 1"),
        (lambda x: jnp.maximum(x[0], 0) ** 2, "its derivative of order 2"),
    ],
)
def test_a_function_that_is_too_rough_is_refused(function, jumps):
    with pytest.raises(kmjax.InputError, match=f"too rough: {jumps} jumps"):
        Custom(function)._check_on(POINTS, FRAME, 3)


def test_a_function_that_is_just_smooth_enough_is_accepted():
    def function(x):
        flat = jnp.sin(x[0]) ** 2 + jnp.cos(x[0]) ** 2
        return jnp.array([jnp.maximum(x[0], 0) ** 3, jnp.logaddexp(x[1], 0), jnp.sin(20 * x[0]), flat, 1])

    assert Custom(function)._check_on(POINTS, FRAME, 3) is None
