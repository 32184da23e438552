"""Processes that are no polynomials, driven ones, and those whose velocities are not recorded."""

import gc
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend
from scipy import special

import kmjax
from kmjax import bases
from kmjax._simulate import compiled
from tests.result.forms import CONSTANT, fit_in, form, spread


def test_functions_give_the_series_of_the_same_polynomials():
    known, noise, dt = kmjax.system("paper-2d")
    process = kmjax.Process(
        lambda p: [p[0] - p[0] * p[1], p[0] ** 2 - p[1]], lambda p: [[0.5, 0], [0, 0.5 * (1 + p[0] ** 2)]]
    )
    ours, theirs = (kmjax.simulate(each, 3000, dt, noise) for each in (process, known))
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_an_angle_has_von_mises_density():
    angle = kmjax.simulate(kmjax.Process(lambda x: -jnp.sin(x), 1, period=2 * np.pi), 200_000, 0.1)
    assert 3.1 < abs(angle).max() <= np.pi
    means = np.cos(angle).reshape(40, -1).mean(axis=1)
    error = means.std(ddof=1) / np.sqrt(len(means))
    assert abs(means.mean() - special.i1(2) / special.i0(2)) < 4 * error < 0.02


def test_a_function_that_calls_a_library_is_simulated_too():
    process = kmjax.Process(lambda x: -jnp.linalg.solve(jnp.eye(2) + jnp.diag(x**2), x + x**3), np.eye(2))
    x, y = kmjax.variables("x", "y")
    same = (
        kmjax.simulate(each, 200, 0.01, initial=[1, 2])
        for each in (process, kmjax.Process([-x, -y], np.eye(2)))
    )
    np.testing.assert_allclose(*same, atol=1e-9)


def test_a_drive_gives_the_closed_form_response():
    """dx = (sin t − x) dt is solved by (sin t − cos t) / 2."""
    t, (x, u) = 0.02 * np.arange(1000), kmjax.variables("x", "u")
    recorded = kmjax.simulate(
        kmjax.Process(u - x, 0, inputs="u"), 1000, 0.02, inputs={"u": np.sin(t)}, initial=-0.5
    )
    timed = kmjax.simulate(
        kmjax.Process(lambda p: jnp.sin(p[1]) - p[0], 0, inputs="time"), 1000, 0.02, initial=-0.5
    )
    assert timed.shape == recorded.shape == (1000, 1)
    for series in (recorded, timed):
        np.testing.assert_allclose(series[:, 0], (np.sin(t) - np.cos(t)) / 2, atol=0.02**2 / 4)


def test_the_burn_in_holds_the_first_input():
    x, u = kmjax.variables("x", "u")
    switch = np.repeat([3.0, -1.0], 500)
    series = kmjax.simulate(kmjax.Process(u - x, 1e-6, inputs="u"), 1000, 0.02, inputs=switch)
    np.testing.assert_allclose(series[[0, 499, 999], 0], [3, 3, -1], atol=0.005)


@pytest.mark.parametrize("inputs", [None, np.ones(9), {"v": np.ones(10)}, np.full(10, np.nan), "u"], ids=str)
def test_bad_inputs_are_refused(inputs):
    x, u = kmjax.variables("x", "u")
    with pytest.raises(kmjax.InputError, match="10 finite values for each of 'u'"):
        kmjax.simulate(kmjax.Process(u - x, 1, inputs="u"), 10, 0.1, inputs=inputs)


def test_a_singular_start_is_named():
    with pytest.raises(kmjax.InputError, match="not finite at the starting point"):
        kmjax.simulate(kmjax.Process(lambda x: 1 / x, 1), 10, 0.01, initial=0)


@pytest.mark.parametrize("force", ["polynomial", "function"])
def test_with_inertia_the_positions_are_recorded_with_their_noise(force):
    x, v = kmjax.variables("x", "v")
    process = kmjax.Process(-x - v if force == "polynomial" else lambda p: -p[0] - p[1], 1, inertia=True)
    recorded = kmjax.simulate(process, 20_000, 0.05, kmjax.Noise(0.04))
    errors = recorded - kmjax.simulate(kmjax.Process([v, -x - v], [[0, 0], [0, 1]]), 20_000, 0.05)[:, :1]
    assert (recorded.shape, process.variables) == ((20_000, 1), ("x", "x'"))
    assert errors.var() == pytest.approx(0.04, rel=4 * np.sqrt(2 / 20_000))


def test_an_integrated_random_walk_is_exact_with_one_step_to_a_sample():
    """Its second differences have the autocovariance 2/3, 1/6 and 0, in units of D2 dt³."""
    process, n, dt = kmjax.Process(0, 3, inertia=True), 20_000, 0.2
    bends = np.diff(kmjax.simulate(process, n, dt, substeps=1)[:, 0], 2) / np.sqrt(3 * dt**3)
    found = [np.mean(bends[lag:] * bends[: len(bends) - lag]) for lag in range(3)]
    np.testing.assert_allclose(found, [2 / 3, 1 / 6, 0], atol=4 / np.sqrt(n))


def test_a_new_spline_fit_compiles_nothing_and_follows_its_own_knots(compilations):
    x = kmjax.variables("x")
    for centre, width in ((0, 4), (7, 5)):
        compilations.clear()
        process = kmjax.Process(centre - x, 1)
        fit = fit_in(bases.Spline(8), CONSTANT, process, spread((centre - width, centre + width)))
        ours, exact = (kmjax.simulate(each, 500, 0.05, initial=centre, substeps=2) for each in (fit, process))
        np.testing.assert_allclose(ours, exact, atol=1e-8)
    assert not compilations


def test_a_loaded_fit_gives_the_series_of_its_functions(tmp_path):
    form("functions").save(tmp_path / "fit.json")
    both = (kmjax.simulate(each, 200) for each in (form("functions"), kmjax.load(tmp_path / "fit.json")))
    np.testing.assert_allclose(*both, atol=1e-5)


def test_the_code_for_functions_that_are_no_longer_used_is_freed(monkeypatch):
    monkeypatch.setattr(compiled, "_copies_for", lru_cache(maxsize=1)(compiled._copies_for.__wrapped__))
    counts = []
    for rate in (1, 2):
        kmjax.simulate(kmjax.Process(lambda x, rate=rate: -rate * x, 1), 10, 0.05)
        gc.collect()
        counts.append(len(get_backend().live_executables()))
    assert counts[1] <= counts[0]


def test_a_function_may_ignore_its_point():
    path = kmjax.simulate(kmjax.Process(lambda x: 2.0, lambda x: 0.0), 10, 0.1, initial=0.0)
    np.testing.assert_allclose(np.diff(path[:, 0]), 0.2)
