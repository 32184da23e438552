import pickle

import numpy as np
import pytest

import kmjax
from kmjax._model.polynomial import evaluate, substitute

POINTS = np.random.default_rng(0).normal(size=(5, 3, 2))


def test_arithmetic_agrees_with_the_same_expression_on_numbers():
    def expression(x, y):
        return (1 - x) ** 3 * y / 4 - np.float64(2) * (x * y - 0.5) + -(y**2) + x**0

    x, y = kmjax.variables("x", "y")
    process = kmjax.Process([expression(x, y), 3], [[1, x * y], [y * x, 2 + x**2]])
    a, b = np.moveaxis(POINTS, -1, 0)
    np.testing.assert_allclose(process.drift(POINTS), np.stack([expression(a, b), 3 + 0 * a], axis=-1))
    matrix = np.array([[1 + 0 * a, a * b], [a * b, 2 + a**2]])
    np.testing.assert_allclose(process.diffusion(POINTS), np.moveaxis(matrix, (0, 1), (-2, -1)))
    assert (process.drift_degree, process.diffusion_degree, process.variables) == (4, 2, ("x", "y"))


def test_one_dimension_needs_no_brackets():
    x = kmjax.variables("v")
    (same,) = kmjax.variables("v")
    process = kmjax.Process(-x + x**3 - x**3, 2)
    assert process == kmjax.Process([-same], [[2]])
    assert process.drift_degree == 1
    assert process.drift([1.0, 2.0]).tolist() == [[-1], [-2]]
    assert process.diffusion(np.zeros((4, 1))).shape == (4, 1, 1)


def test_matrices_of_numbers_build_a_linear_process():
    A = np.array([[-1.0, 2.0], [0.5, -3.0]])
    process = kmjax.Process(A @ np.array(kmjax.variables("p", "q")), np.eye(2))
    np.testing.assert_allclose(process.drift(POINTS), POINTS @ A.T)


def test_substitution_agrees_with_evaluation():
    table = np.random.default_rng(1).normal(size=(3, 10))
    centre, scale = np.array([2.0, -1.0]), np.array([0.5, 3.0])
    moved = substitute(table, centre, scale)
    np.testing.assert_allclose(evaluate(moved, POINTS), evaluate(table, centre + scale * POINTS))


def test_a_process_is_an_immutable_value():
    process = kmjax.system("paper-2d").process
    copy = pickle.loads(pickle.dumps(process))
    assert copy == process and hash(copy) == hash(process) and copy != kmjax.system("ou").process
    assert repr(copy) == "Process(drift=[x - x*y, -y + x**2], diffusion=[[0.5, 0], [0, 0.5 + 0.5*x**2]])"
    with pytest.raises(ValueError, match="read-only"):
        copy._drift[0, 0] = 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda x, y: x**-1, "no polynomial"),
        (lambda x, y: x**0.5, "no polynomial"),
        (lambda x, y: 1 / x, "no polynomial"),
        (lambda x, y: x / y, "divided by a number"),
        (lambda x, y: x + np.nan, "finite"),
        (lambda x, y: x + kmjax.variables("z"), "one call"),
        (lambda x, y: kmjax.variables("x", "x"), "repeat"),
        (lambda x, y: kmjax.variables(), "name"),
        (lambda x, y: kmjax.Process([], []), "empty"),
        (lambda x, y: x + "y", "as a formula"),
        (lambda x, y: kmjax.Process([x], [[1]]), "2 variable"),
        (lambda x, y: kmjax.Process([x, y], [1, 1]), "2 × 2"),
        (lambda x, y: kmjax.Process([x, y], [[1, x], [0, 1]]), "symmetric"),
        (lambda x, y: kmjax.Process([x, y], np.eye(2)).drift(np.zeros((2, 5))), "last axis"),
        (lambda x, y: kmjax.system("lorenz"), "paper-2d"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(kmjax.InputError, match=message):
        build(*kmjax.variables("x", "y"))


def test_drift_and_diffusion_work_under_jit_and_grad():
    import jax
    import jax.numpy as jnp

    process, point = kmjax.system("paper-2d").process, jnp.array([2.0, 3.0])
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_allclose(jax.jit(process.diffusion)(POINTS), process.diffusion(POINTS), rtol=1e-5)
        np.testing.assert_array_equal(jax.jacobian(process.drift)(point), [[-2, -2], [4, -1]])
        assert jax.grad(lambda x: process.diffusion([x, 1.0])[1, 1])(2.0) == 2
        assert jax.grad(lambda x: kmjax.system("double-well").process.drift(x)[0])(2.0) == -11
        assert jax.jit(process.drift)(jnp.array([2, 3])).tolist() == [-4, 1]
    assert process.drift(point).dtype == np.float64


def test_a_gpu_may_not_round_the_products_of_a_traced_process():
    import jax

    def program(drift):
        traced = jax.jit(kmjax.Process(drift, np.eye(2), variables=["x", "y"]).drift).trace(POINTS)
        return traced.lower(lowering_platforms=("cuda",)).as_text()

    x, y = kmjax.variables("x", "y")
    for text in (program([x - x * y, -y]), program([x - x * y, lambda point: -point[1]])):
        assert text.count("dot_general") == text.count("[HIGHEST, HIGHEST]") > 0


def test_diffrax_integrates_a_process():
    diffrax = pytest.importorskip("diffrax")
    import jax
    import jax.numpy as jnp

    process, paths = kmjax.system("ou").process, 2000

    def end(key):
        noise = diffrax.UnsafeBrownianPath((1,), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: process.drift(x)),
            diffrax.ControlTerm(lambda t, x, _: jnp.linalg.cholesky(process.diffusion(x)), noise),
        )
        solution = diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, 1, 0.005, jnp.ones(1), adjoint=diffrax.ForwardMode()
        )
        return solution.ys[-1, 0]

    ends, variance = jax.vmap(end)(jax.random.split(jax.random.key(0), paths)), (1 - np.exp(-2)) / 2
    assert ends.mean() == pytest.approx(np.exp(-1), abs=4 * np.sqrt(variance / paths))
    assert ends.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / paths))


def test_jax_functions_give_the_same_process_as_polynomials():
    import jax
    import jax.numpy as jnp

    known = kmjax.system("paper-2d").process
    process = kmjax.Process(
        lambda p: [p[0] - p[0] * p[1], p[0] ** 2 - p[1]],
        lambda p: jnp.diag(jnp.array([0.5, 0.5 * (1 + p[0] ** 2)])),
    )
    assert (process.variables, process.drift_degree) == (("x", "y"), None)
    np.testing.assert_allclose(process.drift(POINTS), known.drift(POINTS), rtol=1e-14)
    np.testing.assert_allclose(process.diffusion(POINTS), known.diffusion(POINTS), rtol=1e-14)
    np.testing.assert_array_equal(jax.jacobian(process.drift)(jnp.array([2.0, 3.0])), [[-2, -2], [4, -1]])
    assert not jax.config.jax_enable_x64


def test_functions_may_stand_beside_polynomials_and_with_inertia():
    import jax.numpy as jnp

    x, _, _, v = kmjax.variables("x", "y", "u", "v")
    process = kmjax.Process(
        [lambda p: jnp.sin(p[1]), x * v], [[1, 0], [0, lambda p: p[2] ** 2]], period=[None, 3], inertia=True
    )
    assert (process.variables, process.periods) == (("x", "y", "x'", "y'"), (None, 3, None, None))
    np.testing.assert_allclose(process.drift([2, 1, 3, 4]), [3, 4, np.sin(1), 8])
    np.testing.assert_allclose(process.diffusion([2, 1, 3, 4]), np.diag([0, 0, 1, 9]))
    assert kmjax.Process(jnp.sin, 1.0).drift(1.0) == pytest.approx(np.sin(1))
    free = kmjax.Process([1, 2], np.eye(2), inertia=True)
    assert pickle.loads(pickle.dumps(free)).drift([2, 1, 3, 4]).tolist() == [3, 4, 1, 2]


def test_inputs_follow_the_variables():
    x, u = kmjax.variables("x", "u")
    for process in (
        kmjax.Process(u - x, 1 + u**2, inputs=["u"]),
        kmjax.Process(lambda p: p[1] - p[0], lambda p: 1 + p[1] ** 2, inputs="u"),
    ):
        assert (process.variables, process.inputs, process.dimension) == (("x",), ("u",), 1)
        assert (process.drift([1, 3]).tolist(), process.diffusion([1, 3]).tolist()) == ([2], [[10]])
    with pytest.raises(kmjax.InputError, match="variables and then the inputs"):
        kmjax.Process(u - x, 1, inputs=["x"])


@pytest.mark.parametrize(
    ("drift", "diffusion", "message"),
    [
        (lambda p: np.sin(p), 1, "jax.numpy"),
        (lambda p: p[1] - p[0], 1, "1 coordinate"),
        (lambda x, y: x, 1, "one array"),
        (lambda p: 1j * p, 1, "complex"),
        (lambda p: p[0], np.eye(2), "1 drift component"),
        ([0, 0], lambda p: p, "2 × 2"),
        ([0, 0], lambda p: [[1, p[0]], [0, 1]], "symmetric"),
        ([lambda p: p, 0], np.eye(2), "3 drift component"),
    ],
)
def test_bad_functions_are_refused(drift, diffusion, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.Process(drift, diffusion)
