from functools import partial

import numpy as np
import pytest

import kmjax
from tests.fit.cases import DT, relaxing, well

X, Y = relaxing(20_000, 0.95, 1, seed=0), relaxing(20_000, 0.95, 1, seed=1)

BAD_DATA = {
    "empty list": ([], "empty"),
    "no rows": (np.zeros((0, 2)), "empty"),
    "one sample": (X[:1], "too short"),
    "five samples": (X[:5], "too short"),
    "a hundred samples": (X[:100], "too short: it has 100 samples(?!.* 0 parameters)"),
    "single samples": (X[:, None, None], "too short"),
    "all gaps": (X * np.nan, "no complete sample"),
    "an empty column": (np.c_[X, Y * np.nan], "no complete sample"),
    "constant": (np.full(5000, 0.1), "constant"),
    "a constant column": (np.c_[X, np.zeros_like(X)], "'y' is constant"),
    "collinear": (np.c_[X, 3 - 2 * X], "'x', 'y' are collinear"),
    "a sum of two": (np.c_[X, Y, X + Y].astype(np.float32), "collinear"),
    "two levels": (np.sign(X), "only 2 different values"),
    "a time column": (np.c_[DT * np.arange(len(X)), X], "time"),
    "infinite": (np.r_[X[:1000], -np.inf], "infinite at sample 1000"),
    "text": (X.astype(str), "not numeric"),
    "a word among numbers": ([*X[:500], "n/a"], "not numeric"),
    "complex": (X + 1j * Y, "complex"),
    "nothing": (None, "series"),
    "transposed": (np.array([X, Y]), "transposed"),
    "four axes": (X.reshape(10, 10, 100, 2), "shape"),
    "unequal widths": ([np.c_[X, Y], X[:, None]], "number of variables"),
    "beyond floating point": (X * 1e200, "Change the unit"),
}


@pytest.mark.parametrize(
    "call", [partial(kmjax.fit, method="integral"), kmjax.fit_noise], ids=["fit", "noise"]
)
@pytest.mark.parametrize("name", BAD_DATA)
def test_bad_data_are_refused_before_compiling(call, name, compilations):
    data, message = BAD_DATA[name]
    with pytest.raises(kmjax.InputError, match=message):
        call(data, DT)
    assert compilations == []


@pytest.mark.parametrize("name", [name for name in BAD_DATA if name != "a hundred samples"])
def test_what_neither_estimator_takes_is_refused_for_its_own_fault(name, compilations):
    data, message = BAD_DATA[name]
    with pytest.raises(kmjax.InputError, match=message.replace("no complete sample", "empty")) as refusal:
        kmjax.fit(data, DT)
    assert compilations == [] and "likelihood" not in str(refusal.value)


@pytest.mark.parametrize(
    ("value", "message"), [(np.inf, "infinite at sample 54321 of trajectory 1"), (1e30, "54321.*NaN")]
)
def test_one_bad_sample_in_a_long_series_is_found(value, message):
    second = well()[100_000:].copy()
    second[54_321] = value
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit([well()[:100_000], second], DT)


@pytest.mark.parametrize("dt", [None, 0, -0.1, np.nan, np.inf, "0.1", True, 1j, [0.1, 0.1]])
def test_a_bad_dt_is_refused(dt):
    with pytest.raises(kmjax.InputError, match="dt"):
        kmjax.fit(X, dt)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift_degree": -1}, "drift_degree"),
        ({"diffusion_degree": 1.5}, "diffusion_degree"),
        ({"method": "quadratic"}, "'free'"),
        ({"order": 2}, "all orders"),
        ({"method": "linear", "order": 2}, "order 1"),
        ({"method": "full", "order": 0}, "order"),
        ({"noise": None}, "'none'"),
        ({"noise": 0.1}, "kmjax.Noise"),
        ({"noise": kmjax.Noise(np.eye(2))}, "dimension"),
        ({"weighting": "equal"}, "'uniform'"),
        ({"precision": "float32"}, "'mixed'"),
        ({"solver": "lbfgs"}, "optax.lbfgs"),
        ({"select": ["D1[x]: x"]}, "hold"),
        ({"hold": {"D1[x]: x**2": 0}}, r"D1\[x\]: x\^2"),
        ({"hold": {"D1[x]: x^4": 0}}, "no term"),
        ({"hold": {"D1[x]: x": np.nan}}, "finite"),
        ({"max_lag": 0.5}, "whole number"),
        ({"max_lag": 2}, "Raise max_lag"),
        ({"max_lag": 5000}, "lower max_lag"),
        ({"block_length": 3}, "at least"),
        ({"block_length": 10_000}, "block_length"),
        ({"max_equations": 5}, "max_equations"),
    ],
    ids=str,
)
def test_bad_options_are_refused_before_compiling(options, message, compilations):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(X, DT, **options)
    assert compilations == []


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (7, {}),
        (1, {"drift_degree": 40}),
        (1, {"max_lag": 10**6}),
        (2, {"method": "full", "order": 30}),
        (6, {"drift_degree": 5}),
        (4, {"weights": kmjax.GaussianGrid(40)}),
        (3, {"weights": kmjax.Fourier(200)}),
        (4, {"weights": kmjax.Polynomials(60)}),
    ],
    ids=str,
)
def test_a_problem_too_large_is_refused_with_its_limit_before_compiling(variables, options, compilations):
    data = np.column_stack([relaxing(20_000, 0.95, 1, seed) for seed in range(variables)])
    with pytest.raises(kmjax.InputError, match=r"too large.*the limit is \d"):
        kmjax.fit(data, DT, **{"method": "integral"} | options)
    assert compilations == []
