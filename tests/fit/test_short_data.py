"""Short tracks, short series and free diffusion."""

import numpy as np
import pytest

import kmjax
from kmjax._data.stream import Stream
from kmjax._moments.options import fit_options
from kmjax._moments.pilot.pilot import Pilot
from tests.fit.cases import codes, quiet_fit, relaxing
from tests.fit.planning import make_plan
from tests.forms.known import assert_terms

FREE = {"drift_degree": 0, "diffusion_degree": 0}


def tracks(lengths, diffusions, noise=0.3):
    rng = np.random.default_rng(0)
    return [
        rng.uniform(0, 500) + np.cumsum(np.sqrt(d) * rng.normal(size=n)) + noise * rng.normal(size=n)
        for n, d in zip(lengths, np.broadcast_to(diffusions, len(lengths)), strict=True)
    ]


def test_every_step_of_short_tracks_counts():
    lengths = 1 + np.random.default_rng(1).geometric(0.25, 3000)
    fit = quiet_fit(tracks(lengths, 1.0), 1, **FREE)
    assert (fit.settings["steps_used"], fit.settings["steps_unused"]) == ((lengths - 1).sum(), 0)
    # The covariance estimator's variance, for steps of variance 1.18 whose neighbours covary by −0.09.
    steps, pairs = (lengths - 1).sum(), (lengths - 2).sum()
    least = np.sqrt(2 * 1.18**2 / steps + 4 * 1.18**2 / pairs - 16 * 1.18 * 0.09 / steps)
    assert_terms(fit, {"D2[x,x]: 1": 1, "V[x,x]": 0.09}, {"D2[x,x]: 1": 1.15 * least})
    assert codes(fit) == []


def test_a_noise_too_faint_to_prove_is_still_taken_out_of_short_tracks():
    """It adds 18 % to the mean square of a step, and a test would miss it in more than half of the sets."""
    own, plain = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        paths = rng.normal(size=(60, 20)).cumsum(axis=1) + rng.normal(50 * rng.random((60, 1)), 0.3, (60, 20))
        steps = np.diff(paths)
        plain.append(np.mean(steps**2) + 2 * np.mean(steps[:, 1:] * steps[:, :-1]) - 1)
        own.append(quiet_fit(list(paths), 1, drift_degree=0, diffusion_degree=0)["D2[x,x]: 1"].value - 1)
    # The covariance estimator has the error 0.08 and no bias. The two differ by about half of that in one
    # set.
    assert abs(np.mean(own) - np.mean(plain)) < 3 * 0.04 / np.sqrt(len(own))
    assert np.std(own) < 1.5 * np.std(plain)


def test_fast_particles_count_though_they_are_lost_sooner():
    lengths, diffusions = np.repeat([3, 30], [4000, 150]), np.repeat([2.0, 0.2], [4000, 150])
    fit = quiet_fit(tracks(lengths, diffusions, 0), 1, **FREE)
    assert_terms(fit, {"D2[x,x]: 1": np.average(diffusions, weights=lengths - 1)}, {"D2[x,x]: 1": 0.15})
    assert "trajectories-differ" in codes(fit)


def test_a_random_walk_carries_no_warning():
    fit = quiet_fit(tracks([30_000], 1.0)[0], 1, **FREE)
    assert_terms(fit, {"D2[x,x]: 1": 1, "V[x,x]": 0.09}, {"D2[x,x]: 1": 0.02})
    assert codes(fit) == []


def test_a_short_clean_series_gives_the_plain_regression():
    u = kmjax.variables("x")
    series = kmjax.simulate(kmjax.Process([u - u**3], [[1.0]]), 3000, 0.01)[:, 0]
    fit = quiet_fit(series, 0.01, diffusion_degree=0)
    functions = series[:-1, None] ** np.arange(4)
    plain = np.linalg.lstsq(functions, np.diff(series) / 0.01)[0]
    errors = np.sqrt(np.diag(np.linalg.inv(0.01 * functions.T @ functions)))
    assert (abs(fit.values[:4] - plain) < 0.4 * errors).all()
    np.testing.assert_allclose(fit.stderr[:4], errors, rtol=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_a_thousand_noisy_samples_get_a_fit_with_wide_errors(seed):
    series = relaxing(1000, np.exp(-0.1), 0.5, seed) + np.random.default_rng(9 + seed).normal(size=1000)
    fit = quiet_fit(series, 1, drift_degree=1, diffusion_degree=0, noise="white")
    assert_terms(fit, {"D1[x]: x": -0.1, "D2[x,x]: 1": 0.1, "V[x,x]": 1}, {"D2[x,x]: 1": 0.15, "V[x,x]": 0.2})
    assert "series-too-short" in codes(fit)


def test_a_short_visit_to_another_well_does_not_keep_few_samples_from_the_regression():
    x, y, z = kmjax.variables("x", "y", "z")
    lorenz = kmjax.Process([20 * (y - x), 8 * x - y - x * z, x * y - 2 * z], 10 * np.eye(3))
    pilots = [Pilot(Stream([path]), "xyz") for path in kmjax.simulate(lorenz, 2000, 0.005, trajectories=30)]
    heavy = [pilot for pilot in pilots if pilot.has_heavy_tails]
    assert heavy and all(
        make_plan(pilot.stream, fit_options(drift_degree=2), "xyz", 0.005).main.regression for pilot in heavy
    )


def test_a_linear_model_of_very_few_noisy_samples_keeps_to_its_own_weights():
    series = np.array([relaxing(2000, np.exp(-0.1), 1, seed) for seed in range(2)]).T
    series += 0.5 * np.random.default_rng(2).normal(size=series.shape)
    fit = quiet_fit(series, 1, drift_degree=1, diffusion_degree=0)
    truth = {"D1[x]: x": -0.1, "D1[y]: y": -0.1, "D2[x,x]: 1": 0.2, "D2[y,y]: 1": 0.2}
    # Whittle's likelihood has the errors 0.013 and 0.02.
    assert_terms(fit, truth, {name: 0.026 if name[1] == "1" else 0.04 for name in truth})
    assert fit.settings["weights"] == repr(kmjax.Polynomials(0))


def test_the_lags_of_a_short_series_reach_to_where_a_strong_noise_lets_the_diffusion_show():
    noise = 0.6 * relaxing(14_000, np.exp(-1 / 2), 1, 1)
    fit = quiet_fit(relaxing(14_000, np.exp(-0.003), 1, 0) + noise, 1, drift_degree=1, diffusion_degree=0)
    # Whittle's likelihood has the error 0.0007.
    assert_terms(fit, {"D1[x]: x": -0.003, "D2[x,x]: 1": 0.006}, {"D2[x,x]: 1": 2 * 0.0007})
    assert fit.settings["max_lag"] >= 48


def test_sums_say_that_they_leave_short_tracks_out():
    pieces = np.split(relaxing(60_000, 0.9, 1, 0), range(50_000, 60_000, 5))
    with pytest.warns(kmjax.FitWarning, match="which here hold 17% of the data"):
        kmjax.Sums(pieces, 1, drift_degree=1, diffusion_degree=0, max_lag=12)
