"""Splines, the user's functions and angles."""

import re
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax import Noise, Process, bases
from tests.fit.cases import assert_agree, codes, quiet_fit, relaxing, well
from tests.forms.known import assert_terms, least_errors

DT, LENGTH, TURN = 0.02, 200_000, 2 * np.pi
BENT = Process(lambda x: -0.5 * x[0] - 1.5 * jnp.tanh(2 * x[0]), lambda x: 1 + 0.3 * jnp.sin(x[0]))
TANH = bases.Polynomial(1) + bases.Functions({"tanh 2x": lambda x: jnp.tanh(2 * x[0])})
SINE = bases.Polynomial(0) + bases.Functions({"sin x": lambda x: jnp.sin(x[0])})
BENT_TERMS = {"D1[x]: x": -0.5, "D1[x]: tanh 2x": -1.5, "D2[x,x]: 1": 1, "D2[x,x]: sin x": 0.3}


@cache
def bent(noisy=True):
    return kmjax.simulate(BENT, LENGTH, DT, Noise(0.02, 0.5) if noisy else None)


def test_a_spline_finds_a_drift_that_is_no_polynomial():
    fit, points = quiet_fit(bent(), DT, drift=bases.Spline(), diffusion=bases.Spline()), bent(False)[::100]
    assert codes(fit) == [] and fit.noise_model == "correlated"
    assert 4 < fit.settings["drift_effective_size"] < fit.settings["drift_size"] <= 16
    # A regression of the noise-free path on k functions errs by the root of k D2 / duration.
    regression = np.sqrt(fit.settings["drift_size"] / (LENGTH * DT))
    for band, true, most in (
        (fit.drift_band(points), BENT.drift(points), 1.5 * regression),
        (fit.diffusion_band(points), BENT.diffusion(points), 0.05),
    ):
        errors = (band.upper - band.lower) / (2 * 1.96)
        assert np.sqrt(np.mean((band.estimate - true) ** 2)) < most and np.sqrt(np.mean(errors**2)) < most
        assert np.mean(abs(band.estimate - true) < 3 * errors) > 0.97
    far = np.array([10.0, 20, 30])
    assert np.diff(fit.process.drift(far)[:, 0], 2) == pytest.approx(0, abs=1e-9)
    assert np.ptp(fit.process.diffusion(far)) < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_splines_with_nothing_to_follow_are_nearly_as_precise_as_a_constant(seed):
    """The penalty then leaves fewer free coefficients than there are equations of stationarity."""
    fit = quiet_fit(relaxing(LENGTH, 0.98, 1, seed), DT, drift=bases.Spline(), diffusion=bases.Spline())
    true, band = -2 * np.log(0.98) / DT, fit.diffusion_band(np.linspace(-1, 1, 5))
    errors = (band.upper - band.lower) / (2 * 1.96)
    # The mean square step errs by √(2 / n), and a few effective coefficients share the samples.
    assert codes(fit) == [] and np.sqrt(np.mean(errors**2)) < 2 * true * np.sqrt(2 / LENGTH)
    assert (abs(band.estimate - true) < 3 * errors).all()


@pytest.mark.parametrize("periodic", [False, True])
def test_a_splines_coefficients_are_its_values_at_the_knots(periodic):
    from kmjax._model.bases import Domain

    domain = Domain(("x",), (TURN if periodic else None,), np.array([[-2.0, 2.0]]), np.array([0.1]), 10**6)
    spline, curve = bases.Spline(12).placed(domain), np.sin if periodic else lambda x: x**3 - x
    knots, points = np.array(spline.knots[0]), np.linspace(-2, 2, 41) * (1 + 3 * periodic)
    found = spline.values(points[:, None]) @ curve(knots)
    np.testing.assert_allclose(found, curve(points), atol=1e-3 if periodic else 1e-12)


def test_functions_are_recovered_under_their_names_with_gaps_and_holds():
    path, form = bent(False)[:, 0], {"drift": TANH, "diffusion": SINE}
    functions = np.column_stack([np.ones(LENGTH), path, np.tanh(2 * path)])
    least = least_errors(functions, BENT.diffusion(path), LENGTH * DT)
    most = {"D1[x]: x": 1.5 * least[1], "D1[x]: tanh 2x": 1.5 * least[2], "D2[x,x]: 1": 0.03}
    whole = quiet_fit(bent(), DT, **form)
    assert_terms(whole, BENT_TERMS | {"V[x,x]": 0.02, "M[x,x]": 0.5}, most)

    pieces = np.split(bent().copy(), 2)
    pieces[0][5000:5003] = np.nan
    assert_agree(quiet_fit(pieces, DT, **form), whole, 1)
    held = quiet_fit(bent(), DT, hold={"D1[x]: x": -0.5}, select=True, **form)
    assert [name for name, is_held in zip(held.names, held.held, strict=True) if is_held] == [
        "D1[x]: 1",
        "D1[x]: x",
    ]
    assert held["D1[x]: tanh 2x"].stderr < whole["D1[x]: tanh 2x"].stderr / 2
    assert_terms(held, {name: value for name, value in BENT_TERMS.items() if name != "D1[x]: x"}, {})


def test_functions_allow_for_the_blur_of_a_varying_diffusion():
    series = kmjax.simulate(BENT, LENGTH, DT, Noise(0.002), exposure=1)
    fit = quiet_fit(series, DT, drift=TANH, diffusion=SINE, exposure=1)
    # Without the correction, the blur would take a third from the diffusion's sine.
    assert_terms(fit, BENT_TERMS | {"V[x,x]": 0.002}, {"D2[x,x]: sin x": 0.015, "V[x,x]": 2e-4})


def test_functions_survive_a_noise_of_half_the_signals_spread():
    """Waves that such a noise hides would swamp the equations, if they were used."""
    noise, drift = Noise(0.25, 0.6), bases.Polynomial(2) + bases.Functions({"x^3": lambda x: x[0] ** 3})
    fit, plain = quiet_fit(well(noise=noise), drift=drift), quiet_fit(well(noise=noise))
    truth = {"D1[x]: x": 1, "D1[x]: x^3": -1, "D2[x,x]: 1": 0.5, "D2[x,x]: x^2": 0.2, "V[x,x]": 0.25}
    assert_terms(fit, truth, {name: 1.5 * plain[name].stderr for name in truth})


def named(function):
    return bases.Polynomial(1) + bases.Functions({"f": function})


def test_a_kink_is_fitted():
    process = Process(lambda x: -x[0] + 0.6 * abs(x[0]), lambda x: 1 + 0.3 * jnp.sin(x[0]))
    series = kmjax.simulate(process, LENGTH, DT, Noise(0.02, 0.5))
    fit = quiet_fit(series, DT, drift=named(lambda x: abs(x[0])), diffusion=SINE)
    truth = {"D1[x]: x": -1, "D1[x]: f": 0.6, "D2[x,x]: 1": 1, "D2[x,x]: sin x": 0.3}
    assert_terms(fit, truth, {"D1[x]: f": 0.07})


def test_a_pole_that_only_the_noise_reaches_does_no_harm():
    drift = bases.Polynomial(0) + bases.Functions({"f": lambda x: x[0] / (x[0] + 1)})
    process = Process(lambda x: 1 - 2 * x[0] / (x[0] + 1), lambda x: 0.3 * abs(x[0]))
    series = kmjax.simulate(process, 100_000, 0.05, Noise(0.36), initial=1.0)
    assert (series < -1).any()
    fit = quiet_fit(series, 0.05, drift=drift, diffusion_degree=1)
    truth = {"D1[x]: 1": 1, "D1[x]: f": -2, "D2[x,x]: x": 0.3, "V[x,x]": 0.36}
    assert_terms(fit, truth, {"D1[x]: f": 0.15, "D2[x,x]: x": 0.03})


def test_the_remedies_for_a_sharp_or_undefined_function_are_accepted():
    with pytest.raises(kmjax.InputError, match="too sharp") as refusal:
        kmjax.fit(bent(), DT, drift=named(lambda x: jnp.sign(x[0])), diffusion=SINE, method="integral")
    width = float(re.search(r"about ([\d.]+) in 'x'", str(refusal.value))[1])
    for function in (lambda x: jnp.tanh(x[0] / width), lambda x: jnp.sqrt(jnp.maximum(x[0], 0.01))):
        assert quiet_fit(bent(), DT, drift=named(function), diffusion=SINE)["D1[x]: f"].stderr < 0.2


def test_harmonics_that_the_noise_hides_are_held_at_zero_with_a_note():
    process = Process(lambda x: -0.1 * jnp.sin(x[0]), 0.1, period=TURN)
    fit = quiet_fit(kmjax.simulate(process, 3000, 1, Noise(0.6)), 1, period=TURN)
    assert fit["D1[x]: cos(3*x)"].stderr == fit["D1[x]: cos(3*x)"].value == 0
    assert "cos(3*x), sin(3*x)" in fit.settings["notes"][-1]
    assert_terms(fit, {"D1[x]: sin(x)": -0.1, "D2[x,x]: 1": 0.1, "V[x,x]": 0.6}, {"D1[x]: sin(x)": 0.05})


def never_called(x):
    raise AssertionError


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"drift": named(lambda x: jnp.log(x[0]))}, "'f' is not finite within the data"),
        ({"drift": named(lambda x: 1 / x[0])}, "'f' is too sharp"),
        ({"drift": named(lambda x: jnp.tanh(60 * x[0]))}, "'f' is too sharp"),
        ({"drift": named(lambda x: 2 * x[0])}, "not independent"),
        ({"drift": named(lambda x: x[1])}, "reads a variable that does not exist"),
        ({"drift": named(lambda x: np.tanh(x[0]))}, "Write it with jax.numpy"),
        ({"drift": bases.Functions({f"f{i}": never_called for i in range(90)})}, "it has 90 functions"),
        ({"drift": bases.Spline(32)}, "too fine"),
        ({"drift": bases.Spline(variables="t")}, "but the variables are 'x'"),
        ({"drift": bases.Fourier(2)}, "needs an angle"),
        ({"drift": "spline"}, "Give a basis from kmjax.bases"),
        ({"drift": bases.Spline(), "drift_degree": 2}, "exclude each other"),
        ({"drift": bases.Spline(), "method": "full"}, "Leave out method='full'"),
        ({"drift": bases.Spline(), "weights": kmjax.GaussianGrid(4)}, "Only polynomials take weights"),
        ({"period": [TURN, None]}, "Give one for each"),
        ({"period": -1}, "Give a positive number"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_anything_is_summed(keywords, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(bent(), DT, **{"method": "integral"} | keywords)


def test_three_variables_are_beyond_the_limit_of_waves():
    with pytest.raises(kmjax.InputError, match=r"it has 3 variables under a spline.* the limit is 2"):
        kmjax.fit(
            np.random.default_rng(0).normal(size=(5000, 3)), DT, drift=bases.Spline(), method="integral"
        )


def test_a_rotating_angle_gives_one_fit_whether_it_is_wrapped_or_not(tmp_path):
    washboard = Process(lambda x: 0.5 - jnp.sin(x[0]), 1.0, period=TURN)
    path, series = (kmjax.simulate(washboard, 50_000, 0.05, noise)[:, 0] for noise in (None, Noise(0.25)))
    form = {"drift_degree": 1, "diffusion_degree": 0}
    fit = quiet_fit(series, 0.05, period=TURN, **form)
    least = least_errors(np.column_stack([np.ones_like(path), np.cos(path), np.sin(path)]), 1, 2500)
    truth = {"D1[x]: 1": 0.5, "D1[x]: sin(x)": -1, "D2[x,x]: 1": 1, "V[x,x]": 0.25}
    assert_terms(
        fit, truth, {"D1[x]: 1": 1.5 * least[0], "D1[x]: sin(x)": 1.8 * least[2], "D2[x,x]: 1": 0.04}
    )
    assert codes(fit) == [] and fit.settings["period"] == TURN
    assert np.ptp(np.unwrap(series)) > 50 * TURN
    assert_agree(quiet_fit(np.unwrap(series) + 3 * TURN, 0.05, period=TURN, **form), fit, 0.02)

    degrees = quiet_fit(np.degrees(series) % 360, 0.05, period=360, **form)
    assert degrees["D1[x]: sin(2*pi*x/360)"].value == pytest.approx(np.degrees(fit.values[2]), rel=1e-3)
    file = tmp_path / "COLVAR"
    head = "#! FIELDS time x\n#! SET min_x -pi\n#! SET max_x pi"
    np.savetxt(
        file, np.column_stack([0.05 * np.arange(len(series)), series]), "%.6f", header=head, comments=""
    )
    assert_agree(quiet_fit(file, None, **form), fit, 0.02)


def test_a_period_in_a_header_is_left_alone_where_the_data_never_wrap():
    series = 0.3 * relaxing(50_000, 0.98, 1, 0)[:, None]
    recording = kmjax.Recording((series,), ("x",), DT, periods=(TURN,))
    np.testing.assert_array_equal(quiet_fit(recording, None).values, quiet_fit(series, DT).values)


def test_an_angle_stands_beside_an_ordinary_variable():
    process = Process(
        lambda x: jnp.array([0.5 - jnp.sin(x[0]) + x[1], -x[1] + 0.5 * jnp.cos(x[0])]),
        [[1.0, 0.2], [0.2, 0.5]],
        period=[TURN, None],
    )
    series = kmjax.simulate(process, 50_000, 0.04, Noise(np.diag([0.04, 0.01])))
    fit = quiet_fit(series, 0.04, period=[TURN, None], drift_degree=1, diffusion_degree=0, noise="white")
    truth = {"D1[x]: 1": 0.5, "D1[x]: sin(x)": -1, "D1[x]: y": 1, "D1[y]: y": -1, "D1[y]: cos(x)": 0.5}
    truth |= {"D2[x,x]: 1": 1, "D2[x,y]: 1": 0.2, "D2[y,y]: 1": 0.5}
    # On a path of 2000 time units, a term of variance 0.3 under D2 = 1 is known to 0.04.
    assert_terms(fit, truth, dict.fromkeys(truth, 0.08))
    assert codes(fit) == []
