"""Each option of the model under the likelihood, and what it refuses."""

import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from kmjax.bases import Functions, Spline
from tests.fit.cases import X, codes, quiet_fit, relaxing

LINEAR = {"method": "likelihood", "drift_degree": 1, "diffusion_degree": 0}


def assert_near(fit, expected):
    """`expected` gives each label its true value, and the largest error bar that would still be good."""
    for label, (value, error) in expected.items():
        assert abs(fit[label].value - value) < 3.5 * fit[label].stderr < 3.5 * error, fit[label]


def noisy(samples=4000, variance=0.2, memory=0.0, seed=0):
    """A rate of 1 and a D2 of 2, at dt = 0.05."""
    return relaxing(samples, np.exp(-0.05), 1.0, seed) + relaxing(samples, memory, variance, seed + 100)


@pytest.mark.parametrize(
    ("name", "variance", "memory"), [("none", 0, 0), ("white", 0.2, 0), ("correlated", 1, 0.5)]
)
def test_the_data_choose_the_noise(name, variance, memory):
    fit = quiet_fit(noisy(8000, variance, memory), 0.05, **LINEAR)
    assert fit.noise_model == name and not fit.warnings
    assert_near(fit, {"D1[x]: x": (-1, 0.25), "D2[x,x]: 1": (2, 0.5)})
    assert list(fit.held[-2:]) == [not variance, not memory]


def test_a_noise_too_faint_to_be_found_widens_the_errors_and_the_path():
    data = noisy(300, 0.002)
    chosen, without = (quiet_fit(data, 0.05, noise=noise, **LINEAR) for noise in ("auto", "none"))
    assert chosen.noise_model == "none" and chosen.values == pytest.approx(without.values, abs=1e-3)
    assert 1.05 < chosen.stderr[2] / without.stderr[2] < 2
    wide, exact = chosen.smooth(data), without.smooth(data)
    np.testing.assert_allclose(exact, [data[:, None]] * 3, atol=1e-6)
    assert 0.02 < np.mean(wide.upper - wide.estimate) / 1.96 < 0.15  # the true noise has 0.045


def test_of_two_relaxations_the_faster_is_the_noise():
    fit = quiet_fit(noisy(20_000, 1, np.exp(-0.01)), 0.05, noise="correlated", **LINEAR)
    assert_near(fit, {"D1[x]: x": (-0.2, 0.15), "M[x,x]": (np.exp(-0.05), 0.05)})
    assert fit.noise.relaxation_times[0] * 0.05 < -1 / fit["D1[x]: x"].value


def test_a_known_noise_comes_back_as_it_was_given():
    fit = quiet_fit(noisy(variance=0.5, memory=0.6), 0.05, noise=kmjax.Noise(0.5, 0.6), **LINEAR)
    assert list(fit.values[-2:]) == [0.5, 0.6] and fit.held[-2:].all()
    assert_near(fit, {"D1[x]: x": (-1, 0.16), "D2[x,x]: 1": (2, 0.2)})


def test_the_noisy_starts_of_many_short_tracks_are_not_taken_for_a_force():
    tracks = noisy(24_000, 0.5).reshape(-1, 4, 1)[np.random.default_rng(0).permutation(6000)]
    assert_near(
        quiet_fit(list(tracks), 0.05, noise="white", **LINEAR), {"D1[x]: x": (-1, 0.2), "V[x,x]": (0.5, 0.02)}
    )


def test_fifty_samples_are_enough():
    fit = quiet_fit(relaxing(50, np.exp(-0.6), 1.0, 1), 1.0, noise="none", **LINEAR)
    assert_near(fit, {"D1[x]: x": (-0.6, 0.35), "D2[x,x]: 1": (1.2, 0.5)})


def test_given_errors_weight_the_samples_and_follow_the_fit_to_other_calls():
    rng, signal = np.random.default_rng(1), relaxing(1000, np.exp(-0.05), 1.0, 1)
    errors = np.where(rng.random(1000) < 0.3, 3.0, 0.1)
    table = {"flux": signal + errors * rng.standard_normal(1000), "doubt": errors}
    fit = quiet_fit(table, 0.05, errors="doubt", drift_degree=1, diffusion_degree=0)
    assert fit.settings["method"] == "likelihood" and fit.variables == ("flux",)
    assert_near(fit, {"D2[flux,flux]: 1": (2, 0.25)})
    assert np.std(fit.smooth(table).estimate[:, 0] - signal) < 0.25
    assert np.array_equal(fit.smooth(table["flux"], errors=errors), fit.smooth(table))
    with pytest.raises(kmjax.InputError, match="made with known errors"):
        fit.smooth(table["flux"])


def test_stamps_on_a_grid_get_a_row_each_and_other_steps_are_converted():
    data = noisy()
    fit, kept = quiet_fit(data, 0.05, noise="white", **LINEAR), np.flatnonzero(np.arange(4000) % 5 != 2)
    gappy = np.where(np.arange(4000) % 5 != 2, data, np.nan)
    np.testing.assert_allclose(
        fit.smooth(data[kept], times=0.05 * kept), np.array(fit.smooth(gappy))[:, kept], atol=1e-7
    )
    halved = np.where(np.arange(4000) % 2, np.nan, data)
    np.testing.assert_allclose(
        fit.residuals(data[::2], times=0.1 * np.arange(2000)), fit.residuals(halved)[::2], atol=1e-6
    )


def test_an_angle_that_turns_by_a_radian_in_each_step():
    rotor = kmjax.Process(lambda x: 10 - 2 * jnp.sin(x), 1.0, period=2 * np.pi)
    data = kmjax.simulate(rotor, 3000, 0.1, kmjax.Noise(0.04), 1)
    fit = quiet_fit(data, 0.1, period=2 * np.pi, noise="white", **LINEAR)
    assert_near(fit, {"D1[x]: 1": (10, 0.1), "D1[x]: sin(x)": (-2, 0.13), "D2[x,x]: 1": (1, 0.1)})
    assert not fit.warnings and abs(fit.smooth(data).estimate - data).max() < 1


def test_a_spline_follows_a_drift_that_no_cubic_does():
    data = kmjax.simulate(kmjax.Process(lambda x: -2 * jnp.tanh(2 * x), 2.0), 6000, 0.1, kmjax.Noise(0.09), 2)
    fit = quiet_fit(data, 0.1, method="likelihood", drift=Spline(), diffusion_degree=0, noise="white")
    points = np.linspace(-1.5, 1.5, 13)
    estimate, _, upper = (each[:, 0] for each in fit.drift_band(points))
    assert (abs(estimate + 2 * np.tanh(2 * points)) < 1.8 * (upper - estimate)).all() and (
        upper - estimate
    ).max() < 0.5
    assert 4 < fit.settings["effective_parameters"] < np.count_nonzero(fit.stderr)


def test_a_noise_in_proportion_and_a_diffusion_that_vanishes_at_zero():
    signal = kmjax.simulate(kmjax.Process([X - X**2], [[0.3 * X**2]]), 4000, 0.1, initial=1.0, seed=3)
    data = signal * (1 + 0.15 * np.random.default_rng(3).standard_normal(signal.shape))
    drift = Functions({"x": lambda x: x[0], "x^2": lambda x: x[0] ** 2})
    square = Functions({"x^2": lambda x: x[0] ** 2})
    fit = quiet_fit(data, 0.1, drift=drift, diffusion=square, noise="proportional")
    assert_near(
        fit,
        {
            "D1[x]: x": (1, 0.12),
            "D1[x]: x^2": (-1, 0.13),
            "D2[x,x]: x^2": (0.3, 0.025),
            "share[x]": (0.15, 0.005),
        },
    )
    assert fit.noise == kmjax.Noise.proportional(fit.values[-1]) and not fit.warnings


def test_selection_keeps_the_true_terms_beside_a_held_one():
    data = kmjax.simulate(kmjax.Process([X - X**3], [[0.5]]), 6000, 0.1, kmjax.Noise(0.09), 4)
    fit = quiet_fit(data, 0.1, method="likelihood", select=True, hold={"D1[x]: x": 1.0}, noise="white")
    assert [name for name, value in zip(fit.names, fit.values, strict=True) if value] == [
        "D1[x]: x",
        "D1[x]: x^3",
        "D2[x,x]: 1",
        "V[x,x]",
    ]
    assert_near(fit, {"D1[x]: x^3": (-1, 0.05), "D2[x,x]: 1": (0.5, 0.04)})


def test_the_diffusion_stays_positive_where_a_straight_line_would_not():
    process = kmjax.Process(lambda x: -x, lambda x: 0.01 + jnp.maximum(x + 0.2, 0))
    data = kmjax.simulate(process, 3000, 0.05, kmjax.Noise(0.004), 6)
    fit = quiet_fit(data, 0.05, noise="white", **LINEAR | {"diffusion_degree": 1})
    path = fit.smooth(data).estimate
    assert np.mean(fit.process.diffusion(path) < 0) < 0.02 and "diffusion-not-positive" not in codes(fit)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (noisy(20), {}, "too short"),
        (noisy(40), {"drift_degree": 9}, "needs 48"),
        (np.ones(100), {}, "constant"),
        (np.r_[noisy(99), np.inf], {}, "infinite"),
        (np.c_[noisy(99), noisy(99)], {}, "collinear"),
        (noisy(), {"max_lag": 5}, "Only the moments take max_lag"),
        (noisy(), {"errors": np.ones(7)}, "shaped like the data"),
        (noisy(), {"errors": -1.0}, "negative"),
        (noisy(), {"errors": "sigma"}, "no column"),
        (noisy(), {"noise": "none", "hold": ["D2[x,x]: 1"]}, "no variance"),
        (noisy(), {"noise_memory": 2, "times": np.arange(4000) ** 1.1}, "at uneven times"),
        (noisy(), {"exposure": 1.0, "times": np.arange(4000) ** 1.1}, "longer than the shortest step"),
        (np.random.default_rng(0).normal(size=(500, 10)), {"drift_degree": 3}, "too large"),
    ],
)
def test_what_cannot_be_fitted_is_refused(data, options, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(data, None if "times" in options else 0.05, **LINEAR | options)


def test_a_sample_far_from_its_prediction_is_named_at_uneven_times():
    kept = np.sort(np.random.default_rng(0).choice(4000, 800, replace=False))
    data, times = noisy(variance=0.02)[kept], 0.05 * kept
    data[[300, 301]] += 12
    (warning, *_) = quiet_fit(data, None, times=times, noise="white", **LINEAR).warnings
    assert warning.code == "outliers" and "300" in warning.message
    data[[300, 301]] = np.nan
    assert not quiet_fit(data, None, times=times, noise="white", **LINEAR).warnings
