"""Linear models, for which the likelihood is exact, against a dense Gaussian."""

import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.stats import norm

import kmjax
from kmjax._fit.prediction import Given
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.prediction.fitted import checked_pass, likelihood_of
from kmjax._result.propagation import independent_errors
from kmjax._runtime.stage import standard_numerics
from tests.likelihood.dense import Linear, solved

LINEAR = {"method": "likelihood", "drift_degree": 1, "diffusion_degree": 0}
x, y, u = kmjax.variables("x", "y", "u")


class Case(NamedTuple):
    data: np.ndarray
    dt: Any
    given: dict  # the keywords that describe the data
    options: dict
    inputs: int = 0


def _even():
    (v,) = kmjax.variables("x")
    data = kmjax.simulate(kmjax.Process([3 - v], [[1.0]]), 150, 0.2, kmjax.Noise(0.2), seed=1)
    data[[0, 17, 18, 90]] = np.nan
    return Case(data[1:], 0.2, {}, {"noise": "white"})


def _everything_uneven():
    """Two variables with an input, correlated noise, known errors and missing channels."""
    rng = np.random.default_rng(2)
    process = kmjax.Process([-x + 0.5 * y + u, -0.7 * y], [[1, 0.2], [0.2, 0.6]], inputs=["u"])
    kept = np.sort(rng.choice(3000, 220, replace=False))
    drive = np.interp(np.arange(3000), kept, rng.standard_normal(len(kept)))
    noise = kmjax.Noise(np.diag([0.3, 0.2]), 0.85)
    data = kmjax.simulate(process, 3000, 0.02, noise, seed=2, inputs={"u": drive})[kept]
    errors = rng.uniform(0.05, 0.2, data.shape)
    data += errors * rng.standard_normal(data.shape)
    data[0, 1] = data[5::7, 0] = data[3::9, 1] = np.nan
    return Case(
        np.c_[data, drive[kept]],
        None,
        {"times": 0.02 * kept, "errors": errors},
        {"noise": "correlated", "inputs": 2},
        1,
    )


def _blurred_inertia():
    position, velocity = kmjax.variables("x", "x'")
    process = kmjax.Process([-position - 0.4 * velocity], [[0.8]], inertia=True)
    blur = {"exposure": 0.6, "lowpass": 0.5}
    data = kmjax.simulate(process, 200, 0.4, kmjax.Noise.from_autocovariance([0.05, 0.015]), seed=3, **blur)
    data[40:44] = np.nan
    return Case(data, 0.4, {}, {"inertia": True, "noise_memory": 1, **blur})


CASES = {"even": _even, "everything uneven": _everything_uneven, "blurred inertia": _blurred_inertia}


@cache
def fitted(name):
    case = CASES[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kmjax.FitWarning)
        fit = kmjax.fit(case.data, case.dt, **LINEAR, **case.given, **case.options)
    with standard_numerics():  # the law that velocities start from is the filter's own choice
        given = Given.of(fit, case.data, case.given.get("times"), case.given.get("errors"))
        constants = checked_pass(*likelihood_of(fit, Series.of(given.dataset))).likelihood.constants
    m = case.data.shape[1] - case.inputs
    scale, (mean, covariance) = constants.scale[m:, 0], constants.hidden
    hidden = mean[m:, 0] * scale, covariance[m:, m:, 0] * scale * scale[:, None]

    def reference(values=None, data=case.data, **given):
        return solved(
            Linear.of(fit, values), data[:, :m], inputs=data[:, m:], hidden=hidden, **case.given | given
        )

    return case, fit, reference


@pytest.mark.parametrize("name", CASES)
def test_the_log_likelihood_is_that_of_the_dense_gaussian(name):
    case, fit, reference = fitted(name)
    assert fit.log_likelihood == pytest.approx(reference()[0], abs=1e-6)
    assert fit.aic == pytest.approx(2 * np.count_nonzero(fit.stderr) - 2 * fit.log_likelihood)
    assert kmjax.compare({"it": fit}, case.data, **case.given).log_likelihood[0] == pytest.approx(
        fit.log_likelihood, abs=1e-6
    )


@pytest.mark.parametrize("name", ["even", "blurred inertia"])
def test_the_estimate_is_its_maximum_and_the_errors_are_its_width(name):
    _, fit, reference = fitted(name)
    free = np.flatnonzero(fit.stderr)
    shifts = np.zeros((len(free), len(fit.values)))
    shifts[:, free] = 0.01 * np.linalg.cholesky(fit.covariance[np.ix_(free, free)]).T
    up, down = (np.array([reference(fit.values + side * row)[0] for row in shifts]) for side in (1, -1))
    assert abs(up - down).max() / 0.02 < 0.01  # in standard errors
    # The curvature of one short series differs from its expectation by about its own sampling error.
    assert np.mean((2 * reference()[0] - up - down) / 0.01**2) == pytest.approx(1, abs=0.3)


def test_with_every_option_no_nearby_process_is_likelier():
    _, fit, reference = fitted("everything uneven")
    step = np.zeros(len(fit.values))
    step[:11] = 0.01 * fit.stderr[:11] * np.cos(np.arange(11))
    assert abs(reference(fit.values + step)[0] - reference(fit.values - step)[0]) / 0.02 < 0.01


@pytest.mark.parametrize("name", CASES)
def test_the_smoothed_path_is_the_conditional_law(name):
    case, fit, reference = fitted(name)
    band, (_, means, spreads) = fit.smooth(case.data, **case.given, level=0.9), reference()
    np.testing.assert_allclose(band.estimate, means, atol=1e-6)
    np.testing.assert_allclose(band.upper - band.lower, 2 * norm.ppf(0.95) * spreads, atol=1e-6)


def test_a_residual_is_the_error_of_predicting_a_sample_from_those_before():
    case, fit, reference = fitted("even")
    found, data = fit.residuals(case.data), case.data[:61].copy()
    assert np.array_equal(np.flatnonzero(np.isnan(found)), [0, 16, 17, 89])
    data[-1] = np.nan
    _, means, spreads = reference(data=data)
    expected = (case.data[60] - means[-1]) / np.sqrt(spreads[-1] ** 2 + fit.noise.covariance[0])
    assert found[60] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", ["even", "blurred inertia"])
def test_a_forecast_is_the_law_beyond_the_data_widened_by_the_errors_of_the_process(name):
    case, fit, reference = fitted(name)
    band, longer = fit.forecast(case.data, 40), np.pad(case.data, ((0, 40), (0, 0)), constant_values=np.nan)
    _, means, spreads = reference(data=longer)
    part = fit._model.process_part
    shifts = np.pad(independent_errors(fit.covariance[part, part]), ((0, 0), (0, fit._model.noise.size)))
    moved = np.array([reference(fit.values + 0.01 * row, longer)[1] for row in shifts])
    expected = np.sqrt(spreads**2 + np.sum((moved - means) ** 2, axis=0) / 0.01**2)[-40:]
    np.testing.assert_allclose(band.estimate, means[-40:], atol=1e-6)
    np.testing.assert_allclose(band.upper - band.estimate, norm.ppf(0.975) * expected, rtol=1e-3)
    assert (expected > 1.005 * spreads[-40:]).any()
