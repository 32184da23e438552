"""Simulation at uneven times, with known errors and with a proportional noise, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import kmjax
from tests.fit.light_curve import light_curve, light_curve_fit

x = kmjax.variables("x")
RELAXING = kmjax.Process(3 - x, 2.0)
TIMES = 7 + np.array([0, 0.0003, 0.11, 0.5, 0.52, 1.9, 9])
APART = abs(TIMES[:, None] - TIMES)
PATHS = 1600
MANY = {"trajectories": PATHS, "burn_in": 8}  # a mean step is 1.5 relaxation times


def assert_gaussian(samples, mean, covariance):
    """Independent rows have this law. Whitening lets the shortest step count as much as the longest."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert abs(white.mean(axis=1)).max() < 4 / np.sqrt(len(samples))
    assert abs(white @ white.T / len(samples) - np.eye(len(white))).max() < 4 * np.sqrt(2 / len(samples))


def test_a_linear_process_has_its_law_with_correlated_noise_and_errors():
    noise, errors = kmjax.Noise(0.01) + kmjax.Noise(0.5, 0.6), np.linspace(0, 1, 7)
    series = kmjax.simulate(RELAXING, dt=0.2, noise=noise, times=TIMES, errors=errors, **MANY)
    expected = np.exp(-APART) + 0.5 * 0.6 ** (APART / 0.2) + np.diag(0.01 + errors**2)
    assert_gaussian(series[..., 0], 3, expected)
    alone = kmjax.simulate(
        RELAXING, dt=0.2, noise=noise, times=TIMES, errors=errors, burn_in=8, realization=21
    )
    np.testing.assert_allclose(alone, series[21], rtol=1e-9)


def test_a_process_with_inertia_has_its_law():
    q, v = kmjax.variables("q", "v")
    series = kmjax.simulate(kmjax.Process(-q - v, 1, inertia=True), times=TIMES, **MANY)
    slopes = np.array([[0, 1], [-1, -1]])
    stationary = solve_continuous_lyapunov(slopes, -np.diag([0, 1]))
    assert_gaussian(series[..., 0], 0, (expm(APART[..., None, None] * slopes) @ stationary)[..., 0, 0])


@pytest.mark.parametrize("rates", [[[3, -4], [4, 3]], [[3, -2], [0, 3]]], ids=["turning", "defective"])
def test_the_noise_takes_real_powers_of_its_matrix(rates):
    rates, V, times = np.array(rates), np.diag([1, 2]), np.array([0, 0.05, 0.31])
    still = kmjax.Process([0, 0], np.zeros((2, 2)), variables=["x", "y"])
    noise = kmjax.Noise(V, expm(-0.1 * rates))
    series = kmjax.simulate(still, dt=0.1, noise=noise, times=times, trajectories=PATHS // 2)
    blocks = [
        [expm((s - t) * rates) @ V if t >= s else V @ expm((t - s) * rates).T for s in times] for t in times
    ]
    assert_gaussian(series.reshape(-1, 6), 0, np.block(blocks))


def test_inputs_run_straight_between_the_samples_and_an_angle_wraps():
    drive = np.array([0, 1, -2, 5, 0, 1, 0.3])
    process = kmjax.Process(
        lambda p: p[1] + p[2] / 10 + 0 * jnp.sin(p[0]), 0, inputs=["u", "time"], period=[2.0, None, None]
    )
    angle = kmjax.simulate(process, times=TIMES, inputs={"u": drive}, initial=0.5)[:, 0]
    turned = np.append(0, np.cumsum(np.diff(TIMES) * (drive[1:] + drive[:-1]) / 2)) + (TIMES**2 - 49) / 20
    np.testing.assert_allclose(angle, (1.5 + turned) % 2 - 1, atol=1e-9)


def test_errors_and_a_proportional_noise_leave_the_path_as_it_is():
    clean, errors = kmjax.simulate(RELAXING, PATHS, 0.1), np.linspace(0.1, 2, PATHS)
    shares = kmjax.simulate(RELAXING, PATHS, 0.1, kmjax.Noise.proportional(0.2)) / clean - 1
    added = (kmjax.simulate(RELAXING, PATHS, 0.1, errors=errors) - clean) / errors[:, None]
    assert_gaussian(np.c_[shares, added, np.roll(added, 1)], 0, np.diag([0.04, 1, 1]))
    gapped = kmjax.simulate(RELAXING, 3, 0.1, errors=[0, np.nan, 0])
    np.testing.assert_array_equal(gapped[:, 0], clean[:3, 0] * [1, np.nan, 1])


def test_a_fit_by_likelihood_is_simulated_at_its_times():
    fit, star = light_curve_fit(), light_curve()
    series = kmjax.simulate(fit, **star.given)
    residuals = fit.residuals(series, **star.given)[1:]
    assert_gaussian(np.c_[residuals[1:], residuals[:-1]], 0, np.eye(2))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": TIMES[::-1]}, "rising"),
        ({"times": [TIMES, TIMES]}, "one rising array"),
        ({"n": 9}, "7 times for 9 samples"),
        ({"exposure": 0.5}, "only at even times"),
        ({"noise": kmjax.Noise.from_autocovariance([1, 0.3])}, "only at even times"),
        ({"noise": kmjax.Noise(1, -0.5)}, "no meaning at uneven times"),
        ({"errors": -1}, "negative"),
        ({"errors": [1, 2]}, "a number for each sample"),
        ({"errors": "magerr"}, "no columns"),
        ({"process": kmjax.Process(x + x**3, 1), "substeps": 5}, "blew up"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(kmjax.InputError, match=message):
        kmjax.simulate(**{"process": RELAXING, "times": TIMES} | keywords)
