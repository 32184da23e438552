import jax.numpy as jnp
import numpy as np
import pytest

import kmjax
from tests.fit.cases import (
    DT,
    NOISE,
    WELL,
    WELL_SCATTER,
    WELL_VALUES,
    assert_agree,
    assert_recovers,
    lead,
    quiet_fit,
    well,
)


@pytest.fixture(scope="module")
def plain():
    return kmjax.fit(well(), DT)


@pytest.mark.parametrize(
    "options", [{"max_lag": 12}, {"max_lag": 100}, {"block_length": 777}, {"smoothing": 7.5}]
)
def test_a_given_choice_is_used_and_reported(plain, options):
    fit = kmjax.fit(well(), DT, **options)
    settings = fit.settings
    assert options.items() <= settings.items()
    assert not options.items() <= plain.settings.items()
    assert settings["lags"][-1] == settings["max_lag"] == len(well()) - fit.samples - lead(fit)
    assert settings["blocks"] == -(-fit.samples // settings["block_length"])
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)


def test_smoothing_follows_the_noise_and_pays_where_it_is_strong(plain):
    assert kmjax.fit(well(noise=None), DT).settings["smoothing"] == 0
    series = well(1_000_000, kmjax.Noise(0.8, 0.5))
    smoothed, raw = quiet_fit(series), quiet_fit(series, smoothing=0)
    assert smoothed.settings["smoothing"] > 2 * plain.settings["smoothing"]
    scatter = [0.021, 0.094, 0.025, 0.072, 0.044, 0.025, 0.062, 0.003, 0.0014]
    assert_recovers(smoothed, [*WELL_VALUES[:7], 0.8, 0.5], scatter)
    assert smoothed.stderr[3] < 0.8 * raw.stderr[3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"smoothing": time}, "Give a time from 0 to 32") for time in (-1, 33, np.nan, True, "2")),
        ({"smoothing": 2, "method": "full"}, "takes its weights at single samples"),
        ({"smoothing": 30}, "Lower max_lag or smoothing"),
    ],
)
def test_a_smoothing_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.fit(list(well().reshape(-1, 50)), DT, **options)


def test_a_limit_on_the_equations_is_kept(plain):
    fit = kmjax.fit(well(), DT, max_equations=30)
    assert 20 < fit.settings["equations"] <= 30 < plain.settings["equations"]
    assert fit.test.degrees_of_freedom <= fit.settings["equations"] - len(fit.values)
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)


def test_the_reported_choices_give_the_same_fit_again(plain):
    choices = {
        name: plain.settings[name] for name in ("max_lag", "smoothing", "block_length", "noise", "method")
    }
    assert_agree(kmjax.fit(well(), DT, **choices), plain, 1e-3)


def test_holding_terms_moves_the_others_as_their_covariance_says(plain):
    hold, index = {"D1[x]: x^2": 0, "D1[x]: x^3": -1, "D2[x,x]: 1": 0.5}, [2, 3, 4]
    fit = kmjax.fit(well(), DT, hold=hold)
    assert fit.values[index].tolist() == list(hold.values())
    assert np.flatnonzero(fit.held).tolist() == np.flatnonzero(fit.stderr == 0).tolist() == index
    gain = plain.covariance[:, index] @ np.linalg.inv(plain.covariance[np.ix_(index, index)])
    expected = plain.values + gain @ (fit.values - plain.values)[index]
    assert (abs(fit.values - expected) < 0.5 * plain.stderr).all()
    assert fit.stderr[1] < 0.7 * plain.stderr[1]


def test_terms_are_held_in_the_datas_own_coordinates_and_units():
    """With u = 2 (x + 3), the drift is 48 − 26 u + 4.5 u² − u³ / 4."""
    fit = kmjax.fit(2 * (well() + 3), DT, hold={"D1[x]: 1": 48, "D1[x]: x^2": 4.5})
    scatter = [0, 0.0086, 0, 0.00016, 0.6, 0.2, 0.017, 0.0065, 0.0054]
    assert_recovers(fit, [48, -26, 4.5, -0.25, 9.2, -2.4, 0.2, 0.36, 0.6], scatter)
    points = np.linspace(3, 9, 5)
    np.testing.assert_allclose(fit.drift_band(points).estimate, fit.process.drift(points), atol=1e-9)


def test_with_the_whole_process_held_only_the_noise_is_fitted(plain):
    fit = kmjax.fit(well(), DT, hold=dict(zip(plain.names[:7], WELL_VALUES, strict=False)))
    assert fit.process.drift(2.0) == WELL.drift(2.0)
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)


def test_selection_keeps_the_true_terms_and_refits():
    fit = kmjax.fit(well(), DT, select=True)
    assert (fit.held == (WELL_VALUES == 0)).all()
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)
    assert_agree(kmjax.fit(well(), DT, hold=["D1[x]: 1", "D1[x]: x^2", "D2[x,x]: x"]), fit, 0.01)


def test_selection_leaves_a_held_value_alone():
    fit = kmjax.fit(well(), DT, select=True, hold={"D1[x]: 1": 1e-3})
    assert fit.values[:3].tolist() == [1e-3, pytest.approx(1, abs=4 * WELL_SCATTER[1]), 0]


def test_a_users_function_serves_as_weights(plain):
    fit = kmjax.fit(well(), DT, weights=lambda x: jnp.tanh(x / 2) ** jnp.arange(6))
    assert_recovers(fit, WELL_VALUES, WELL_SCATTER)
    assert (fit.stderr < 1.3 * plain.stderr).all()


def test_a_function_with_a_kink_is_refused():
    with pytest.raises(kmjax.InputError, match="too rough"):
        kmjax.fit(well(), DT, weights=lambda x: abs(x - jnp.linspace(-1, 1, 5)))


def test_a_function_that_is_not_finite_on_the_data_is_refused():
    with pytest.raises(kmjax.InputError, match="not finite near sample"):
        kmjax.fit(well(), DT, weights=lambda x: jnp.log(x + jnp.arange(5)))


def test_full_recovers_a_finely_sampled_process_which_linear_does_not():
    series = kmjax.simulate(WELL, 4_000_000, DT / 8, NOISE)
    full = kmjax.fit(series, DT / 8, method="full", noise=NOISE, max_lag=12)
    assert_recovers(full, WELL_VALUES, WELL_SCATTER / np.sqrt(2.5))  # it lasts 2.5 times as long as well()
    linear = quiet_fit(series, DT / 8, method="linear", noise=NOISE, max_lag=12)
    assert abs((linear.values - WELL_VALUES)[:7] / linear.stderr[:7]).max() > 5


def test_a_term_is_held_by_the_label_that_the_summary_prints():
    fit = quiet_fit({"force (pN)": well()}, hold={"D1[x]: x^2": 0.01})
    assert fit["D1[force (pN)]: force (pN)^2"][1:3] == (pytest.approx(0.01), 0)
