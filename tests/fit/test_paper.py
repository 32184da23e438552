"""The paper's procedure, against its literal form in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kmjax
from benchmarks import numpy_reference as reference
from kmjax._data.stream import Stream
from kmjax._moments.options import fit_options
from tests.fit.cases import assert_errors_within, assert_recovers, quiet_fit
from tests.fit.planning import make_plan

PROCESS, NOISE, DT = kmjax.system("paper-2d")
PAPER = {"drift_degree": 2, "max_lag": 15, "weights": kmjax.GaussianGrid(4), "weighting": "uniform"}
NOISE_SCATTER = np.array([0.00078, 0.0014, 0.0041, 0.0039, 0.011, 0.0024, 0.0051])  # of V and M from Z


def flat(covariance, step):
    return np.r_[covariance[np.triu_indices(2)], step.ravel()]


@pytest.fixture(scope="module")
def series():
    return kmjax.simulate(PROCESS, 10**6, DT, NOISE)


@pytest.fixture(scope="module")
def plan(series):
    return make_plan(Stream([series]), fit_options(method="linear", **PAPER), ("x", "y"), DT)


@pytest.fixture(scope="module")
def scale(plan):
    frame = plan.fits[-1].spec.frame
    return reference.Scale(frame.centre, np.diag(frame.colour))


@pytest.fixture(scope="module")
def sums(series, scale):
    return reference.grid_sums(series, scale=scale)


@pytest.fixture(scope="module")
def noise_fit(series, plan):
    return kmjax.fit_noise(series, DT, max_lag=plan.fits[0].max_lag)


def test_a_long_series_takes_eight_lags_and_its_reported_choices_repeat_them(series):
    def recipe(length, **options):
        options = fit_options(drift_degree=2, **options)
        return make_plan(Stream([series[:length]]), options, ("x", "y"), DT).fits[0].spec

    long, short = recipe(10**6), recipe(400_000)
    assert (len(long.lags), len(short.lags)) == (8, 12)
    assert recipe(10**6, max_lag=long.lags[-1]).lags.tolist() == long.lags.tolist()
    assert len(recipe(10**6, max_lag=2 * long.lags[-1]).lags) == 12


def test_the_grid_lies_where_the_paper_puts_it(series, scale):
    exact = reference.scale_of(series)
    assert_allclose(scale, exact, atol=0.02 * exact.spread.min())


def test_z_agrees_to_rounding(series, noise_fit):
    lags = noise_fit.evidence.lags
    expected = reference.increment_correlation(series, lags[-1], series[: -lags[-1]].mean(axis=0))
    assert_allclose(noise_fit.evidence.z, expected[lags - 1], atol=1e-6)


def test_the_noise_agrees_and_is_the_true_one(series, scale, noise_fit):
    """kmjax adds a weak prior on M, so the two differ by a small part of the sampling error."""
    expected = flat(*reference.fit_noise(series, noise_fit.settings["max_lag"], scale=scale))
    assert (abs(noise_fit.values - expected) < 0.1 * noise_fit.stderr).all()
    assert_recovers(noise_fit, flat(NOISE.covariance, NOISE.step_correlation), NOISE_SCATTER)


def test_the_quadratic_fit_agrees_in_float64(series, sums):
    fit = quiet_fit(series, DT, method="free", order=2, noise=NOISE, precision="float64", **PAPER)
    expected = reference.fit_process(sums, NOISE.covariance, NOISE.step_correlation, DT, order=2)
    # The solver stops at a χ² of 10⁻⁶.
    assert (abs(fit.values[:30] - expected.ravel()) < 2e-3 * fit.stderr[:30]).all()


def test_the_whole_linear_procedure_agrees_and_has_the_papers_bias(series, sums, noise_fit):
    fit = quiet_fit(series, DT, method="linear", **PAPER)
    assert (abs(fit.values[30:] - noise_fit.values) < 1e-3 * noise_fit.stderr).all()
    assert_allclose(fit.stderr[30:], noise_fit.stderr, rtol=0.05)
    expected = reference.fit_process(sums, fit.noise.covariance, fit.noise.step_correlation, DT, order=1)
    assert (abs(fit.values[:30] - expected.ravel()) < 0.01 * fit.stderr[:30]).all()
    index = fit.names.index("D2[x,x]: y")
    assert fit.values[index] == pytest.approx(-0.1663, abs=3.3 * fit.stderr[index])
    # The paper's spread at ten times the length, from ten series, is itself uncertain by a quarter.
    assert fit.stderr[index] == pytest.approx(0.0097 * np.sqrt(10), rel=0.5)


@pytest.mark.parametrize(
    "noise", [kmjax.Noise(NOISE.covariance), kmjax.Noise(np.zeros((2, 2)))], ids=["white", "none"]
)
def test_the_fit_of_z_tells_white_noise_and_none(plan, noise):
    fit = kmjax.fit_noise(kmjax.simulate(PROCESS, 10**6, DT, noise), max_lag=plan.fits[0].max_lag)
    assert fit.noise.model == noise.model
    assert_errors_within(fit.stderr, NOISE_SCATTER)
    assert abs(fit.noise.covariance - noise.covariance).max() <= 3.6 * fit.stderr.max()
