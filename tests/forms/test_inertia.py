"""Second-order processes, from their positions alone."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov, toeplitz
from scipy.signal import lfilter

import kmjax
from kmjax import Noise, Process, bases
from kmjax._data.dataset import Dataset
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.noise import Exponential
from kmjax._model.stencil import Stencil
from kmjax._moments.observation.inertial import Inertial
from kmjax._moments.observation.noise import filtered_noise
from kmjax._moments.options import fit_options
from tests.fit.cases import codes, quiet_fit
from tests.forms.known import assert_terms
from tests.moments.sums.literal import taps

DT, LENGTH = 0.05, 50_000
SLOPE, LINEAR = np.array([[0, 1], [-1, -0.5]]), {"inertia": True, "drift_degree": 1, "diffusion_degree": 0}
TERMS = {"D1[x']: x": -1, "D1[x']: x'": -0.5, "D2[x',x']: 1": 1}


@cache
def oscillator():
    """Sampled exactly. Position and velocity both have unit variance."""
    step, rng = expm(DT * SLOPE), np.random.default_rng(0)
    states = rng.multivariate_normal([0, 0], np.eye(2) - step @ step.T, LENGTH)
    for t in range(1, LENGTH):
        states[t] += step @ states[t - 1]
    return states[:, 0]


def test_the_stencil_takes_the_least_squares_slope():
    positions = np.random.default_rng(0).normal(size=7)
    assert Stencil(steps=6).taps[0] @ positions == pytest.approx(np.polyfit(np.arange(7), positions, 1)[0])
    assert Stencil(steps=6).taps[1] @ np.arange(7) == pytest.approx(3)
    np.testing.assert_allclose(Stencil().blur(np.arange(3)), Instrument(1).blur(np.arange(3)), atol=1e-6)


def test_the_blur_is_that_of_an_exactly_sampled_oscillator():
    """Less the blur, the covariances of the derived series follow the process's own propagator."""
    stencil, dt = Stencil(steps=4), 0.005
    covariance = solve_continuous_lyapunov(SLOPE, -np.diag([0, 1.0]))
    of_samples = toeplitz([(expm(k * dt * SLOPE) @ covariance)[0, 0] for k in range(12)])
    rows = np.array([stencil.taps[1], stencil.taps[0] / dt])
    for lag in range(6):
        found = rows @ of_samples[lag : lag + 5, :5] @ rows.T
        blur, tilt = stencil.blur(np.array(lag)) * dt, stencil.tilt(np.array(lag)) * dt**2
        missed = found - np.array([[0, tilt], [-tilt, -blur]]) - expm(lag * dt * SLOPE) @ covariance
        smooth = stencil.variance * dt**2 * SLOPE @ SLOPE @ covariance
        assert abs(missed - smooth).max() < 0.2 * stencil.tilt(np.array(0)) * dt**2 + dt**2 / 6


def test_the_noise_of_the_velocities_is_the_filtered_noise(float64):
    stencil, lags, past = Stencil(steps=3, positions=(0,)), np.array([1, 4]), taps(1.5)
    frame = Frame(np.zeros(2), np.eye(2), np.eye(2))
    made = filtered_noise(stencil, frame, DT, lags, 128, 1.5, (np.ones(1), np.zeros(1)))
    variance, cross = made.covariances(Exponential(1), jnp.array([2.0, 0.6]), None, 128, None)
    found = [variance, *cross]
    of_samples, rows = 2 * toeplitz(0.6 ** np.arange(40)), stencil.taps / [[DT], [1]]

    def at(time):
        return np.pad(rows, ((0, 0), (time, 36 - time)))

    smoothed = sum(share * at(20 - back) for back, share in enumerate(past))
    expected = [at(20) @ of_samples @ at(20).T, *(at(20 + k) @ of_samples @ smoothed.T for k in (0, *lags))]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(("noise", "whittle"), [(0, 0.005), (0.05, 0.017), (0.2, 0.033)])
def test_an_oscillator_is_recovered_nearly_as_well_as_by_its_likelihood(noise, whittle):
    """`whittle` is the error of D2 by that likelihood. That of each term of the force is 0.02 to 0.025."""
    fit = quiet_fit(oscillator() + noise * np.random.default_rng(1).normal(size=LENGTH), DT, **LINEAR)
    most = {"D1[x']: x": 0.03, "D1[x']: x'": 0.033, "D2[x',x']: 1": 1.7 * whittle}
    assert_terms(fit, TERMS | ({"V[x,x]": noise**2} if noise else {}), most)
    assert fit.variables == ("x", "x'") and codes(fit) == []
    assert (fit.noise_model, fit.settings["stencil"] > 2) == (("white", True) if noise else ("none", False))
    np.testing.assert_allclose(fit.process.drift([[0.3, 0.7]])[0, 0], 0.7)
    assert not fit.process.diffusion([[0.3, 0.7]])[0, 0].any()


def test_gaps_trajectories_and_holds_work_with_inertia():
    pieces = np.split(oscillator() + 0.05 * np.random.default_rng(1).normal(size=LENGTH), 2)
    pieces[0][1000] = np.nan
    fit = quiet_fit(pieces, DT, hold=["D1[x']: 1"], **LINEAR)
    assert fit.trajectories == 2 and fit["D1[x']: 1"].stderr == 0
    assert_terms(fit, TERMS, dict.fromkeys(TERMS, 0.033))
    with pytest.raises(kmjax.InputError, match="which is 1 in a second-order process"):
        kmjax.fit(pieces, DT, hold=["D1[x]: x'"], **LINEAR)


def test_a_known_noise_works_with_inertia():
    series = oscillator() + 0.05 * np.random.default_rng(1).normal(size=LENGTH)
    fit = quiet_fit(series, DT, noise=Noise(0.05**2), **LINEAR)
    assert_terms(fit, TERMS, dict.fromkeys(TERMS, 0.033))


def test_a_filter_works_with_inertia():
    process = Process("-x - 0.5*x'", "1", inertia=True)
    fit = quiet_fit(kmjax.simulate(process, LENGTH, DT, Noise(1e-4), lowpass=1), DT, lowpass=1, **LINEAR)
    assert_terms(fit, TERMS, dict.fromkeys(TERMS, 0.033))


def test_functions_that_lack_the_velocity_still_move_the_position():
    force = bases.Functions({"force": lambda point: point[0] + 0.5 * point[1]})
    fit = quiet_fit(oscillator(), DT, inertia=True, drift=force, diffusion_degree=0)
    assert_terms(fit, {"D1[x']: force": -1, "D2[x',x']: 1": 1}, {"D1[x']: force": 0.025})
    np.testing.assert_allclose(fit.process.drift([[0.3, 0.7]])[0, 0], 0.7)


def test_a_free_swimmer_has_a_force_that_depends_on_its_velocity_alone():
    _, v = kmjax.variables("x", "x'")
    series = kmjax.simulate(Process([v - v**3], [[0.8]], inertia=True), 100_000, 0.02, Noise(1e-4, 0.5))
    fit = quiet_fit(series, 0.02, inertia=True, diffusion_degree=0)
    assert fit.settings["free_positions"] == ["x"] and fit["D1[x']: x"].stderr == 0 and codes(fit) == []
    truth = {"D1[x']: x'": 1, "D1[x']: x'^3": -1, "D2[x',x']: 1": 0.8, "M[x,x]": 0.5}
    assert_terms(fit, truth, {"D1[x']: x'": 0.1, "D1[x']: x'^3": 0.07, "D2[x',x']: 1": 0.04})


def bodies(stiffness, duration, count):
    """Positions (samples, count) under a spring. The velocity has unit variance, and relaxes in unit time."""
    step = DT / 8
    decay, kicks = np.exp(-step), np.random.default_rng(0).normal(size=(round((20 + duration) / step), count))
    path = lfilter([step * np.sqrt(1 - decay**2)], [1, stiffness * step**2 - 1 - decay, decay], kicks, axis=0)
    return path[round(20 / step) :: 8]


def observation_of(positions):
    recording = kmjax.Recording((positions,), ("x", "y")[: positions.shape[1]], DT)
    return Inertial.of(Dataset(recording, inertia=True), fit_options())[0]


@pytest.mark.parametrize(("stiffness", "duration", "kept"), [(0.5, 60, (0,)), (0, 400, ())])
def test_a_position_is_free_only_if_a_spring_would_have_shown(stiffness, duration, kept):
    found = [observation_of(each[:, None]) for each in bodies(stiffness, duration, 10).T]
    assert {(each.stencil.positions, each.too_short) for each in found} == {(kept, None)}


def test_an_oscillator_of_a_few_periods_gets_its_force():
    fit = quiet_fit(bodies(0.5, 50, 1), DT, **LINEAR)
    # The error of a stiffness k is √(2k / duration).
    assert_terms(
        fit, {"D1[x']: x": -0.5, "D1[x']: x'": -1, "D2[x',x']: 1": 2}, {"D1[x']: x": 2 * np.sqrt(1 / 50)}
    )


def test_positions_in_the_plane_that_may_be_free_or_bound_are_flagged():
    assert (
        "too short to show whether the force depends on 'x'" in observation_of(bodies(0.25, 30, 2)).too_short
    )
    assert observation_of(bodies(0.25, 400, 2)).stencil.positions == (0, 1)


def test_a_pendulum_that_goes_over_the_top():
    pendulum = Process(lambda x: -2 * jnp.sin(x[0]) - 0.5 * x[1], 1.5, inertia=True, period=2 * np.pi)
    series = kmjax.simulate(pendulum, LENGTH, DT, Noise(0.02**2))
    force = bases.Functions({"sin x": lambda x: jnp.sin(x[0]), "v": lambda x: x[1]})
    fit = quiet_fit(
        series, DT, inertia=True, period=2 * np.pi, drift=force, diffusion_degree=0, noise="white"
    )
    assert np.ptp(np.unwrap(series[:, 0])) > 20
    truth = {"D1[x']: sin x": -2, "D1[x']: v": -0.5, "D2[x',x']: 1": 1.5}
    assert_terms(fit, truth, {"D1[x']: sin x": 0.06, "D1[x']: v": 0.04, "D2[x',x']: 1": 0.05})
    assert fit["D1[x]: v"].value == pytest.approx(1) and codes(fit) == []


@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_short_series_gives_the_force_nearly_as_a_regression_on_the_true_velocities(noise):
    x, v = kmjax.variables("x", "x'")
    process = Process([3 * (1 - x**2) * v - x], [[0.1]], inertia=True)
    path, series = (kmjax.simulate(process, 2000, 0.02, Noise(size**2))[:, 0] for size in (0, noise))
    fit, points = (
        quiet_fit(series, 0.02, inertia=True, diffusion_degree=0),
        np.c_[path, np.gradient(path, 0.02)],
    )
    # That regression's squared error is D2 / duration times a χ² of ten degrees, which seldom exceeds 30.
    assert np.mean((fit.process.drift(points) - process.drift(points))[:, 1] ** 2) < 30 * 0.1 / 40
    truth = {"D1[x']: x": -1, "D1[x']: x'": 3, "D1[x']: x^2*x'": -3, "D2[x',x']: 1": 0.1}
    assert_terms(fit, truth, {"D1[x']: x'": 0.5})


def test_the_command_fits_saves_and_simulates_positions(tmp_path):
    from click.testing import CliRunner

    from kmjax._cli import main

    data, saved, made = (str(tmp_path / name) for name in ("data.npy", "fit.json", "made.csv"))
    np.save(data, oscillator())
    flags = ["--dt", str(DT), "--inertia", "--drift-degree", "1", "--diffusion-degree", "0"]
    for arguments in (
        ["fit", data, *flags, "--out", saved],
        ["simulate", saved, "--samples", "2e4", "--out", made],
    ):
        assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    assert_terms(kmjax.load(saved), TERMS, dict.fromkeys(TERMS, 0.033))
    recording = kmjax.read(made)
    # A thousand time units hold 250 damping times, so the variance is known to 9 %.
    assert recording.names == ("x",) and recording.trajectories[0].var() == pytest.approx(1, abs=0.35)
