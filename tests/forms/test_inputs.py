"""Drives, switches and the time itself."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter, lsim

import kmjax
from kmjax import Noise, Process, bases
from tests.fit.cases import codes, quiet_fit
from tests.forms.known import assert_terms, least_errors

DT, LENGTH = 0.02, 100_000
TIMES, NOISE = DT * np.arange(LENGTH), Noise(0.04, 0.5)
x, u = kmjax.variables("x", "u")


@pytest.mark.parametrize(
    "drive", [np.sin(0.7 * TIMES), np.sin(0.3 * TIMES + 0.1) > 0], ids=["sine", "switch"]
)
def test_a_driven_process_is_recovered_under_noise(drive):
    process = Process([-x + 0.8 * u - 0.4 * x * u], [[0.7]], inputs=["u"])
    path, series = (
        kmjax.simulate(process, LENGTH, DT, n, inputs={"u": 1.0 * drive})[:, 0] for n in (None, NOISE)
    )
    fit = quiet_fit({"u": 1.0 * drive, "x": series}, DT, inputs="u", drift_degree=2, diffusion_degree=0)
    assert fit.variables == ("x",) and fit.settings["inputs"] == ["u"] and codes(fit) == []
    is_switch = drive.dtype == bool
    assert (fit["D1[x]: u^2"].stderr == 0) == is_switch
    functions = np.column_stack([np.ones(LENGTH), path, drive, path**2, path * drive, 1.0 * drive**2])
    least = least_errors(functions[:, : 6 - is_switch], 0.7, LENGTH * DT)
    truth = {"D1[x]: x": -1, "D1[x]: u": 0.8, "D1[x]: x*u": -0.4, "D2[x,x]: 1": 0.7, "V[x,x]": 0.04}
    assert_terms(fit, truth, {"D1[x]: u": 1.6 * least[2], "D1[x]: x*u": 1.6 * least[4], "D2[x,x]: 1": 0.03})


LINEAR, TRUTH = {"drift_degree": 1, "diffusion_degree": 0}, {"D1[x]: x": -1, "D1[x]: u": 1, "D2[x,x]: 1": 1}
STEP, MANY = 0.05, 200_000


def quick(kind, length=MANY):
    rng = np.random.default_rng(1)
    if kind == "switch":
        return 6.0 * (np.cumsum(rng.random(length) < 0.2) % 2)
    return 3 * (np.sin(2 * np.pi * np.arange(length) / 12) if kind == "sine" else rng.normal(size=length))


def response(drive, noise=0.0, dt=STEP, seed=0):
    """Exact samples of dx = (u − x) dt + dW under white noise. `lsim` joins the input by straight lines."""
    rng, decay = np.random.default_rng(seed + 2), np.exp(-dt)
    _, first, second = lsim(([1], [1, 1]), [0, 1, 0], dt * np.arange(3))[1]  # the response to one triangle
    forced = lfilter([first, second - decay * first], [1, -decay], drive - drive[0]) + drive[0]
    kicks, errors = rng.normal(size=(2, len(drive)))
    return forced + lfilter([np.sqrt((1 - decay**2) / 2)], [1, -decay], kicks) + noise * errors


def fit_of(series, drive, dt=STEP, **given):
    return quiet_fit({"x": series, "u": drive}, dt, inputs="u", **LINEAR | given)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("kind", ["white", "switch", "sine"])
def test_a_quick_input_gets_its_true_factor(kind, noise):
    drive = quick(kind)
    fit = fit_of(response(drive, noise), drive)
    least = 1 / np.sqrt(MANY * STEP * np.var((drive[1:] + drive[:-1]) / 2))
    assert_terms(
        fit, TRUTH, {"D1[x]: u": (4 if noise else 2) * least, "D2[x,x]: 1": 0.015 if noise else 0.004}
    )
    assert codes(fit) == [] and fit.noise_model == ("white" if noise else "none")


def test_the_band_of_a_cubic_survives_an_input_far_from_zero():
    drive, points = np.sin(0.3 * TIMES[:30_000]), np.array([[-0.5, 0.5], [1, 0]])
    series, offset = np.c_[response(drive), drive], np.array([0, 1e4])
    near, far = (quiet_fit(series + each, STEP, inputs=1, diffusion_degree=0) for each in (0, offset))
    found, expected = far.drift_band(points + offset), near.drift_band(points)
    np.testing.assert_allclose(found, expected, atol=0.02 * (expected.upper - expected.lower).min())


def test_a_drive_that_far_outweighs_the_diffusion_leaves_it_unharmed():
    drive = 5 * quick("white")
    fit = fit_of(response(drive), drive)
    assert_terms(fit, TRUTH, {"D1[x]: u": 0.002, "D2[x,x]: 1": 0.005})
    assert codes(fit) == []


def test_a_quick_input_may_multiply_the_state_and_enter_the_diffusion():
    process = Process([x - x**3 + u - 0.4 * x * u], [[1 + 0.1 * u**2]], inputs=["u"])
    series = kmjax.simulate(process, MANY, STEP, Noise(0.02, 0.4), inputs={"u": quick("white")})[:, 0]
    fit = fit_of(series, quick("white"), drift_degree=3, diffusion_degree=2)
    truth = TRUTH | {"D1[x]: x": 1, "D1[x]: x^3": -1, "D1[x]: x*u": -0.4, "D2[x,x]: u^2": 0.1}
    assert_terms(fit, truth, {"D1[x]: u": 0.04, "D1[x]: x*u": 0.03, "D2[x,x]: u^2": 0.01})
    assert codes(fit) == []


def test_functions_follow_a_quick_input_between_its_samples():
    process = Process(lambda p: -4 * jnp.tanh(p[0]) + 3 * jnp.sin(p[1]), 1.0, inputs=["u"])
    drive = quick("white") / 3
    series = kmjax.simulate(process, MANY, STEP, Noise(0.04), inputs={"u": drive}, substeps=16)[:, 0]
    drift = bases.Functions({"tanh": lambda p: jnp.tanh(p[0]), "sin": lambda p: jnp.sin(p[1])})
    fit = quiet_fit({"x": series, "u": drive}, STEP, inputs="u", drift=drift, diffusion_degree=0)
    assert_terms(fit, {"D1[x]: tanh": -4, "D1[x]: sin": 3, "D2[x,x]: 1": 1}, {"D1[x]: sin": 0.08})


@pytest.mark.parametrize("fault", ["gaps", "gaps in both", "tracks"])
def test_a_quick_input_is_followed_through_gaps_and_short_trajectories(fault):
    rng, table = np.random.default_rng(3), np.c_[response(quick("white"), 0.3), quick("white")]
    if fault == "tracks":
        table = np.split(table, np.unique(rng.integers(1, MANY, 4000)))
    else:
        table[rng.random(MANY) < 0.1, : 1 + (fault == "gaps in both")] = np.nan
    fit = quiet_fit(table, STEP, inputs=1, **LINEAR)
    assert_terms(fit, {"D1[x]: x": -1, "D1[x]: y": 1, "D2[x,x]: 1": 1}, {"D1[x]: y": 0.025})
    assert codes(fit) == []


@pytest.mark.parametrize("instrument", [{"exposure": 0.8}, {"lowpass": 0.7}], ids=str)
def test_the_input_is_averaged_as_the_instrument_averages_the_variables(instrument):
    drive, process = quick("white"), Process([u - x], [[1.0]], inputs=["u"])
    series = kmjax.simulate(process, MANY, STEP, Noise(0.02), inputs={"u": drive}, substeps=10, **instrument)
    assert_terms(fit_of(series[:, 0], drive, **instrument), TRUTH, {"D1[x]: u": 0.01})


def test_a_forecast_follows_the_inputs_that_it_is_given():
    drive = quick("white", 20_000)
    fit, future = fit_of(series := response(drive), drive), np.full(100, 2.0)
    # Without a noise the last sample is the state, and the mean then solves the fitted linear equation.
    level, slope, gain = (fit[f"D1[x]: {term}"].value for term in ("1", "x", "u"))
    force = level + gain * np.append(drive[-1], future)
    expected = lsim((slope, 1, 1, 0), force, STEP * np.arange(len(force)), series[-1])[1][1:]
    shuffled = {"u": drive, "other": drive**2, "x": series}
    for data, inputs in (({"x": series, "u": drive}, {"u": future}), (shuffled, future)):
        band = fit.forecast(data, len(future), inputs=inputs)
        np.testing.assert_allclose(band.estimate[:, 0], expected, atol=0.02)
    with pytest.raises(kmjax.InputError, match="needs 'u' at each of the 100 steps"):
        fit.forecast(shuffled, len(future))


@pytest.mark.parametrize("kind", ["white", "sine"])
def test_a_quick_force_acts_on_a_body_with_inertia(kind):
    process = Process(lambda p: -p[0] - 0.5 * p[1] + p[2], 1.0, inputs=["u"], inertia=True)
    series = kmjax.simulate(process, MANY, STEP, Noise(1e-4), inputs={"u": quick(kind)}, substeps=10, seed=1)
    fit = fit_of(series[:, 0], quick(kind), inertia=True)
    truth = {"D1[x']: x": -1, "D1[x']: x'": -0.5, "D1[x']: u": 1, "D2[x',x']: 1": 1}
    assert_terms(fit, truth, {"D1[x']: u": 0.015})
    assert codes(fit) == []


def test_an_input_that_is_not_followed_is_warned_of_with_a_remedy_that_works():
    drive = quick("white")
    series, kept = response(drive), np.random.default_rng(4).random(MANY) < 0.3
    times = (STEP * (np.arange(MANY) + np.random.default_rng(5).uniform(-0.01, 0.01, MANY)))[kept]
    thirds = np.where(np.arange(MANY) % 3, 1, np.nan)
    fits = {
        "Leave out every": fit_of(series, drive, every=3),
        "fine and even grid": fit_of(series[kept], drive[kept], None, times=times),
        "inputs without gaps": fit_of(series * thirds, drive * thirds),
    }
    for remedy, fit in fits.items():
        assert any(each.code == "sampling-too-coarse" and remedy in each.message for each in fit.warnings)
    for present in (np.where(kept, 1, np.nan), thirds):
        assert_terms(fit_of(series * present, drive), TRUTH, {"D1[x]: u": 0.05})


@pytest.mark.parametrize("noise", [0, 0.25])
def test_a_dragged_trap_shows_its_own_relaxation(noise):
    trap = np.linspace(-200, 200, 20_000)
    fit = fit_of(response(trap, noise, 0.3), trap, 0.3)
    truth = TRUTH | {"D1[x]: 1": 0}
    assert_terms(fit, truth, {"D1[x]: x": 3 * np.sqrt(2 / (0.3 * len(trap))), "D2[x,x]: 1": 0.05})
    assert codes(fit) == [] and fit.noise_model == ("white" if noise else "none")


def test_a_cycle_in_the_input_goes_with_the_response_to_it():
    cycle = np.sin(2 * np.pi * STEP * np.arange(MANY) / 24)
    drive = 5 * cycle + quick("switch") / 3
    fit = fit_of(response(drive) + 2 * cycle**2, drive, subtract_period=24, subtract="trend")
    assert_terms(fit, TRUTH, {"D1[x]: u": 0.03})


@pytest.mark.parametrize(
    "given", [{"subtract": "trend"}, {"subtract_period": np.pi}], ids=["trend", "period"]
)
def test_a_function_of_time_whose_response_was_subtracted_is_refused(given):
    drift = bases.Functions({"x": lambda p: p[0], "wave": lambda p: jnp.sin(2 * p[1]) + p[1] / 100})
    with pytest.raises(kmjax.InputError, match="removes the response to a function of the input 'time'"):
        kmjax.fit(response(np.zeros(5000)), STEP, inputs="time", drift=drift, diffusion_degree=0, **given)


def test_a_function_of_time_may_oscillate_as_often_as_it_likes():
    process = Process(lambda x: -x[0] + 0.6 * jnp.sin(2 * x[1]), 0.7, inputs=["time"])
    drift = bases.Functions({"x": lambda x: x[0], "sin 2t": lambda x: jnp.sin(2 * x[1])})
    fit = quiet_fit(
        kmjax.simulate(process, LENGTH, DT, NOISE), DT, inputs="time", drift=drift, diffusion_degree=0
    )
    least = np.sqrt(2 * 0.7 / (LENGTH * DT))
    assert_terms(
        fit, {"D1[x]: x": -1, "D1[x]: sin 2t": 0.6, "D2[x,x]: 1": 0.7}, {"D1[x]: sin 2t": 1.5 * least}
    )


@pytest.mark.parametrize(
    ("inputs", "message"),
    [("v", "'v', which is no column"), (2, "no column"), ([0, 1], "names every column"), (1.5, "Give names")],
)
def test_inputs_must_be_some_of_the_columns(inputs, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(np.random.default_rng(0).normal(size=(5000, 2)), DT, inputs=inputs)


def test_the_square_of_a_quick_input_under_an_exposure_takes_functions():
    process, drive = Process([-x + 0.3 * u**2], [[1.0]], inputs=["u"]), quick("white") / 1.5
    series = kmjax.simulate(process, MANY, STEP, Noise(0.02), inputs={"u": drive}, exposure=1, substeps=10)[
        :, 0
    ]
    assert (
        "Give those terms as Functions"
        in fit_of(series, drive, drift_degree=2, exposure=1).warnings[-1].message
    )
    drift = bases.Functions({"x": lambda p: p[0], "square": lambda p: p[1] ** 2})
    fit = quiet_fit({"x": series, "u": drive}, STEP, inputs="u", drift=drift, diffusion_degree=0, exposure=1)
    assert_terms(fit, {"D1[x]: x": -1, "D1[x]: square": 0.3, "D2[x,x]: 1": 1}, {"D1[x]: square": 0.01})


@pytest.mark.parametrize("drift", [u - x + 0.3 * u**2, 2 * u - x - 0.8 * x * u], ids=["square", "product"])
def test_a_drive_that_bends_the_drift_within_a_step_is_warned_of(drift):
    drive = quick("white")
    series = kmjax.simulate(Process([drift], [[1.0]], inputs=["u"]), MANY, STEP, inputs={"u": drive})[:, 0]
    fit = fit_of(series, drive, drift_degree=2, diffusion_degree=2)
    assert any("the drift bends within it" in each.message for each in fit.warnings)
