"""Angles that turn quickly, and variables that move steadily."""

import re
from functools import cache

import numpy as np
import pytest

from kmjax._data.angles import unwrapped
from kmjax._moments.equations.quadrature import interpolation
from tests.fit.cases import codes, quiet_fit
from tests.forms.known import assert_terms

TURN, D2, TRACKS, LENGTH, PARTS = 2 * np.pi, 0.02, 20, 2000, 8
LINEAR = {"period": TURN, "drift_degree": 1, "diffusion_degree": 0}
SAMPLES = TRACKS * LENGTH


@cache
def fine_paths(turn, tilt):
    """D1 = turn − tilt sin x, by Heun's method. The unit of time is the sample, which has `PARTS` steps."""
    kicks = np.random.default_rng(0).normal(0, np.sqrt(D2 / PARTS), (LENGTH * PARTS, TRACKS))
    paths, x = np.empty_like(kicks), np.linspace(0, TURN, TRACKS)
    for row, kick in zip(paths, kicks, strict=True):
        guess = x + (turn - tilt * np.sin(x)) / PARTS + kick
        row[:] = x = x + (turn - tilt * (np.sin(x) + np.sin(guess)) / 2) / PARTS + kick
    return paths.T


def recorded(paths, noise):
    return list((paths + np.random.default_rng(1).normal(0, noise, paths.shape)) % TURN)


def truth(turn, tilt, noise=0):
    return {"D1[x]: 1": turn, "D1[x]: sin(x)": -tilt, "D2[x,x]: 1": D2} | (
        {"V[x,x]": noise**2} if noise else {}
    )


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("turn", [0.15, 0.6, -1.8])
def test_a_fast_rotor_is_recovered(turn, noise):
    fit = quiet_fit(recorded(fine_paths(turn, 0.05)[:, ::PARTS], noise), 1, **LINEAR)
    # A harmonic moves the angle by its size over the turn, and the noise hides that motion as well.
    most = {
        "D1[x]: 1": 1.3 * np.sqrt(D2 / SAMPLES),
        "D1[x]: sin(x)": 1.5 * np.sqrt(2 * (D2 + (noise * turn) ** 2) / SAMPLES),
        "D2[x,x]: 1": (4 if noise else 2) * D2 * np.sqrt(2 / SAMPLES),
    }
    assert_terms(fit, truth(turn, 0.05, noise), most)
    assert codes(fit) == []


@pytest.mark.parametrize(("turn", "tilt", "sign"), [(2.7, 0.05, "direction"), (1.2, 0.45, "speed")])
def test_a_rotor_beyond_the_sampling_is_flagged_and_faster_sampling_mends_it(turn, tilt, sign):
    paths = fine_paths(turn, tilt)
    fit = quiet_fit(recorded(paths[:, ::PARTS], 0.1), 1, **LINEAR)
    assert sign in {each.code: each.message for each in fit.warnings}["sampling-too-coarse"]
    faster = quiet_fit(recorded(paths[:, : 2 * LENGTH : 2], 0.1), 2 / PARTS, **LINEAR)
    assert_terms(faster, truth(turn, tilt, 0.1), {"D1[x]: sin(x)": 0.01})
    assert codes(faster) == []


def test_a_fast_rotor_that_reverses_is_not_blamed_on_inertia():
    paths = fine_paths(1.2, 0.1)[:, ::PARTS] * np.resize([1, -1], (TRACKS, 1))
    found = codes(quiet_fit(recorded(paths, 0.1), 1, **LINEAR))
    assert found[0] == "sampling-too-coarse" and "too-smooth" not in found


def test_an_exposure_that_flattens_the_harmonics_is_flagged():
    averaged = fine_paths(1.2, 0.1).reshape(TRACKS, LENGTH, PARTS).mean(axis=2)
    fit = quiet_fit(recorded(averaged, 0.05), 1, exposure=1, **LINEAR)
    assert "flattens" in {each.code: each.message for each in fit.warnings}["sampling-too-coarse"]
    # The mean of a sine over 1.2 radians keeps sin(0.6) / 0.6 of it.
    assert fit["D1[x]: sin(x)"].value == pytest.approx(-0.1 * np.sin(0.6) / 0.6, abs=0.004)


def test_a_rotor_with_uneven_times_is_recovered():
    path = fine_paths(0.6, 0.05)
    kept = np.random.default_rng(2).random(path.shape) < 1 / PARTS
    times = [(np.flatnonzero(each) + 1e-3 * np.sin(np.arange(each.sum()))) / PARTS for each in kept]
    series = [each[rows] for each, rows in zip(recorded(path, 0.1), kept, strict=True)]
    fit = quiet_fit(series, None, times=times, **LINEAR)
    assert_terms(fit, truth(0.6, 0.05, 0.1), {"D1[x]: 1": 0.003, "D2[x,x]: 1": 0.1 * D2})
    assert codes(fit) == []


def test_a_turn_that_biases_the_pooling_of_uneven_times_is_flagged():
    """The lags are too short here to need the quadrature for a rotation, and still too long to pool."""
    rng, turn, diffusion = np.random.default_rng(1), 0.8, 0.001
    steps = rng.uniform(0.5, 1.5, SAMPLES)
    angle = np.cumsum(rng.normal(turn * steps, np.sqrt(diffusion * steps)))
    fit = quiet_fit(angle % TURN, None, times=np.cumsum(steps), **LINEAR)
    assert "uneven times" in {each.code: each.message for each in fit.warnings}["sampling-too-coarse"]
    assert fit["D2[x,x]: 1"].value > diffusion + 3 * fit["D2[x,x]: 1"].stderr


@pytest.mark.parametrize("axis", [0, 1])
def test_that_bias_is_judged_by_the_angles_own_error_in_either_column(axis):
    """The other variable's D2 is far larger, and so is its error, beside which the bias would not show."""
    rng, turn, diffusion = np.random.default_rng(1), 0.8, 0.001
    steps = rng.uniform(0.5, 1.5, SAMPLES)
    angle = np.cumsum(rng.normal(turn * steps, np.sqrt(diffusion * steps)))
    times, other = np.cumsum(steps), np.zeros(SAMPLES)
    for row, decay in enumerate(np.exp(-0.2 * steps[1:]), start=1):
        other[row] = decay * other[row - 1] + np.sqrt(1 - decay**2) * rng.normal()
    columns, periods = np.roll(np.c_[angle % TURN, other], axis, 1), [TURN, None][:: 1 - 2 * axis]
    fit = quiet_fit(columns, None, times=times, **LINEAR | {"period": periods})
    message = {each.code: each.message for each in fit.warnings}["sampling-too-coarse"]
    name = fit.variables[axis]
    error = fit[f"D2[{name},{name}]: 1"].stderr
    # The pooling's bias is taken as 0.04 times the fourth power of the turn in the unit of the lags.
    stated = float(re.search(r"uneven times that may bias the fit by (\S+) standard", message)[1])
    assert stated == pytest.approx(0.04 * (turn * fit.dt) ** 4 / (error * fit.dt), rel=0.1)


def test_a_steady_velocity_is_not_taken_for_inertia():
    walk = np.cumsum(np.random.default_rng(0).normal(0.6, 0.1, 30_000))
    assert "too-smooth" not in codes(quiet_fit(walk, 1, drift_degree=1, diffusion_degree=0))
    smooth = np.convolve(walk, np.ones(4) / 4, "valid")
    assert "too-smooth" in codes(quiet_fit(smooth, 1, drift_degree=1, diffusion_degree=0))


@pytest.mark.parametrize(("turn", "wrap"), [(2.8, True), (5.7, False)])
def test_an_angle_is_unwrapped_about_its_mean_step(turn, wrap):
    path = np.cumsum(np.random.default_rng(0).normal(turn, 0.5, (2000, 1)), axis=0)
    path[100:103] = np.nan
    (found,) = unwrapped([path % TURN if wrap else path], [TURN])
    np.testing.assert_allclose(found - found[0], path - path[0], atol=1e-8)


def test_the_interpolation_follows_a_sideband_that_a_polynomial_would_miss():
    nodes, times, turn = np.arange(13.0), np.linspace(0, 12, 97), 1.5

    def curve(u):
        return np.exp(-0.02 * u) * (1 + 0.1 * np.cos(turn * u + 1))

    found = interpolation(nodes, times, np.array([turn])) @ curve(nodes)
    np.testing.assert_allclose(found, curve(times), atol=3e-4)


def test_a_fast_rotor_follows_a_quick_switch_which_has_no_square():
    """Its lags are 1, 2, 3 and so on, for which the pass has a shortcut that knows nothing of inputs."""
    rng = np.random.default_rng(0)
    switch = np.cumsum(rng.random(SAMPLES) < 0.3) % 2
    steps = 0.6 + 0.2 * (switch + np.roll(switch, 1)) / 2 + rng.normal(0, np.sqrt(D2), SAMPLES)
    data = {"x": np.cumsum(steps) % TURN, "u": switch}
    fit = quiet_fit(data, 1, inputs="u", period=TURN, drift_degree=2, diffusion_degree=0)
    true = {"D1[x]: 1": 0.6, "D1[x]: u": 0.2, "D2[x,x]: 1": D2}
    assert_terms(fit, true, {"D1[x]: u": 4 * np.sqrt(D2 / SAMPLES)})
    assert fit["D1[x]: u^2"].value == fit["D1[x]: u^2"].stderr == 0
    assert fit.settings["lags"][-1] == len(fit.settings["lags"])
