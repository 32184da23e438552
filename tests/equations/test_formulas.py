"""The parser against SymPy, its refusals, and a `Process` that has formulas or parameters."""

import ast
import pickle
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import kmjax
from kmjax._model.equations.entries import Formula
from kmjax._model.equations.parser import FUNCTIONS
from kmjax._output.report.own_equations import symbolic
from tests.equations.systems import MAY, may

NAMES = ("x", "y", "a", "b_1")
SYMBOLS = sympy.symbols(NAMES, real=True)
KNOWN = dict(zip(NAMES, SYMBOLS, strict=True)) | {"min": sympy.Min, "max": sympy.Max, "abs": sympy.Abs}


def random_text(rng, depth):
    """Mostly without brackets, so that precedence and associativity decide."""
    kind = rng.random()
    if not depth or kind < 0.1:
        return rng.choice([*NAMES, *NAMES, "2", "3", "0.5", ".25", "1.5e-1", "pi"])
    if kind < 0.7:
        sign = rng.choice(["+", " - ", "*", " / ", "-", "/", "**", "^"])
        return random_text(rng, depth - 1) + sign + random_text(rng, 0 if sign in "**^" else depth - 1)
    if kind < 0.85:
        return rng.choice(["({})", "-{}", "+{}"]).format(random_text(rng, depth - 1))
    name = rng.choice(sorted(FUNCTIONS))
    return f"{name}({', '.join(random_text(rng, depth - 1) for _ in range(FUNCTIONS[name]))})"


def test_random_formulas_mean_what_they_do_to_sympy():
    rng, compared = random.Random(0), 0
    for _ in range(300):
        text, point = random_text(rng, 3), [rng.uniform(0.3, 1.7) for _ in NAMES]
        formula, at = Formula.of(text, NAMES[:2], NAMES[2:]), dict(zip(SYMBOLS, point, strict=True))
        with np.errstate(all="ignore"):
            (found,) = formula.at(np, np.array(point[:2]), np.array(point[2:]))
        if not np.isfinite(found) or (expected := sympy.sympify(text, KNOWN)).has(sympy.zoo, sympy.nan):
            continue
        assert found == pytest.approx(float(expected.subs(at)), rel=1e-9, abs=1e-12), text
        assert float(symbolic(sympy, formula, SYMBOLS).subs(at)) == pytest.approx(found, 1e-9, 1e-12), text
        if formula.degree < np.inf and expected.has(*SYMBOLS[:2]):
            assert sympy.Poly(expected, *SYMBOLS[:2]).total_degree() <= formula.degree, text
        compared += 1
    assert compared > 250


def test_broken_text_is_refused_in_place_or_else_is_a_formula_to_python_too():
    rng, refused = random.Random(1), 0
    for _ in range(2000):
        text = list(random_text(rng, 3))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 2)] = rng.choice("()*^,.+ e'\"[]_;=%\x1b\n²0x")
        text = "".join(text)
        try:
            Formula.of(text, NAMES[:2], NAMES[2:])
        except kmjax.InputError as error:
            message, excerpt, pointer = str(error).split("\n")
            assert (message + excerpt).isprintable() and pointer.strip() == "^"
            refused += 1
        else:
            plain = " ".join(text.replace("^", "**").split())
            ast.parse(plain.replace("0", "1"), mode="eval")  # Python refuses leading zeros
    assert 1500 < refused < 2000


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("k*x + 2x", 7, "operator is missing"),
        ("k*(1 - x", 2, "never closed"),
        ("k*x)", 3, "closes none"),
        ("k*xx", 2, "'xx' is no variable or parameter. Those are 'x', 'k'"),
        ("k*ln(x)", 2, "no such function"),
        ("k*max(x)", 2, "max(a, b)"),
        ("k*x % 2", 4, "no meaning"),
        ("k*x +", 5, "must come here"),
        ("k*1e999", 2, "overflows"),
        ("__import__('os')", 0, "no such function"),
        ("k*x.real", 3, "no meaning"),
        ("-" * 41 + "k", 36, "levels deep"),
    ],
)
def test_a_mistake_is_pointed_out(text, column, words):
    with pytest.raises(kmjax.InputError) as caught:
        kmjax.Process(text, 1, parameters={"k": 1})
    assert words in str(caught.value)
    assert str(caught.value).splitlines()[-1] == " " * (4 + column) + "^"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: kmjax.Process("+".join("x" * 1001), 1), "limit is 2,000"),
        (lambda: kmjax.Process("-x", 1, parameters={"k": 1}), "No formula has the parameter 'k'"),
        (lambda: kmjax.Process("-x", 1, parameters={"x": 1}), "both a variable and a parameter"),
        (lambda: kmjax.Process("-x", 1, parameters={"a b": 1}), "cannot name"),
        (lambda: kmjax.Process("-k*x", 1, parameters={"k": "1"}), "finite number"),
        (lambda: kmjax.Parameter(1, lower=2), "enclose"),
        (lambda: kmjax.Process(["-x", "-y"], [[1, "x"], ["y", 1]]), "not symmetric"),
        (lambda: kmjax.Process(["-x", "-y"], ["1", "1"]), "full 2 × 2"),
        (lambda: kmjax.Process(lambda x, p: -p["q"] * x, 1, parameters={"k": 1}), "KeyError: 'q'"),
        (lambda: kmjax.Process(lambda x: -x, 1, parameters={"k": 1}), r"f\(x, p\)"),
        (lambda: kmjax.Process([lambda x, p: -x[1]], 1, parameters={"k": 1}), "IndexError"),
    ],
)
def test_a_bad_process_is_refused(make, words):
    with pytest.raises(kmjax.InputError, match=words):
        make()


def test_the_longest_formula_and_huge_constants_raise_nothing():
    assert kmjax.Process("+".join("x" * 1000), "9^9^9 + 1/0").drift(2.0) == 2000


def test_formulas_and_functions_give_the_same_values_slopes_and_degrees():
    def drift(x, p):
        return jnp.array([p["a"] * x[0] * x[1] ** 2 - x[0], jnp.abs(p["a"] - p["b"]) * x[1] / p["b"]])

    def corner(x, p):
        return jnp.maximum(p["b"] * x[0], 0.1) ** p["a"]

    values = {"a": 0.7, "b": 1.9}
    texts = ["a*x*y^2 - x", "abs(a - b)*y/b"], [["max(b*x, 0.1)^a", 0.1], [0.1, 2]]
    first = kmjax.Process(*texts, parameters=values)
    second = kmjax.Process(drift, [[corner, 0.1], [0.1, 2]], parameters=values)
    points = np.random.default_rng(0).normal(size=(20, 2))
    np.testing.assert_allclose(
        first.drift(points)[:, 0], 0.7 * points[:, 0] * points[:, 1] ** 2 - points[:, 0]
    )
    np.testing.assert_allclose(first.diffusion(points), second.diffusion(points), rtol=1e-13)
    np.testing.assert_allclose(jax.jit(first.drift)(points), second.drift(points), atol=1e-5)
    for kind in (0, 1):  # by an imaginary step, and by JAX
        slopes = (each._formulation.slopes(kind, [0.7, 1.9], points) for each in (first, second))
        np.testing.assert_allclose(*slopes, rtol=1e-12)
    assert first._formulation.degrees == second._formulation.degrees == (3, np.inf)
    assert first.parameters == values and pickle.loads(pickle.dumps(first)) == first


def test_velocities_and_inputs_have_names():
    process = kmjax.Process(
        "-k*q - q' + u", "2", variables=["q"], inputs=["u"], inertia=True, parameters={"k": 4}
    )
    assert process.drift([1, 2, 3]).tolist() == [2, -3]
    assert process.diffusion([1, 2, 3]).tolist() == [[0, 0], [0, 2]]


def test_formulas_give_the_series_of_the_same_polynomials():
    x = kmjax.variables("x")
    polynomial = kmjax.simulate(kmjax.Process(2 - 3 * x, 0.5), 500, 0.1)
    named = kmjax.simulate(kmjax.Process("2 - k*x", "D", parameters={"k": 3, "D": 0.5}), 500, 0.1)
    np.testing.assert_allclose(named, polynomial, atol=1e-8)


def test_other_values_compile_nothing(compilations):
    first = kmjax.simulate(may(), 300, 0.2, initial=7.0)
    compilations.clear()
    second = kmjax.simulate(may(**{name: 1.1 * value for name, value in MAY.items()}), 300, 0.2, initial=7.0)
    assert compilations == [] and not np.allclose(first, second)


def test_a_function_that_reads_a_changed_global_is_another():
    def made(factor):
        return kmjax.Process(lambda x, p: -factor * p["k"] * x, 1, parameters={"k": 2})

    assert made(1.0) == made(1.0) != made(3.0)
    assert [made(factor).drift(1.0).item() for factor in (1.0, 3.0)] == [-2, -6]


def test_entries_that_ignore_the_point_or_the_parameters_are_simulated():
    for process in (kmjax.Process("v", 0.01, parameters={"v": 2}), kmjax.Process("2", "0.01")):
        assert kmjax.simulate(process, 101, 0.1, initial=0)[-1] == pytest.approx(20, abs=1.5)


def test_two_functions_say_how_many_variables_they_have():
    process = kmjax.Process(
        lambda x, p: -p["k"] * jnp.array([x[0], x[1] - x[0]]), lambda x, p: jnp.eye(2), parameters={"k": 2.0}
    )
    assert process.variables == ("x", "y")
    np.testing.assert_allclose(process.drift([1.0, 3.0]), [-2, -4])
