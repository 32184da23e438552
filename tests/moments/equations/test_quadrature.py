import numpy as np
import pytest
from numpy.testing import assert_allclose

from kmjax._moments.equations.lag_grid import spread_lags
from kmjax._moments.equations.quadrature import quadrature

GRIDS = [
    (1, 2, 3, 4, 5, 6),
    tuple(range(1, 13)),
    (1, 2, 3, 4, 6, 8, 12, 16, 24, 32),
    (1, 2, 3, 5, 8, 12, 18, 27, 40, 59, 87, 128),
    (1, 2, 3, 5, 8, 13, 21, 35, 58, 96, 160, 266, 443, 738, 1229, 2048),
]


def integral_error(lags, rate):
    """For the mode exp(−rate u), relative to the integral of its modulus."""
    found = quadrature(lags) @ np.exp(-rate * np.r_[0, lags])
    exact = -np.expm1(-rate * np.array(lags)) / rate
    return abs((found - exact) * rate.real / np.expm1(-rate.real * np.array(lags))).max()


@pytest.mark.parametrize("lags", [(1,), (1, 2), *GRIDS])
def test_a_constant_is_integrated_exactly(lags):
    assert_allclose(quadrature(lags).sum(axis=1), lags, rtol=1e-8)


@pytest.mark.parametrize("lags", GRIDS)
def test_modes_as_slow_as_the_lags_are_chosen_for(lags):
    """The bias must stay below a tenth of the sampling error of such an integral at 10⁷ samples."""
    for rate in np.outer([0.01, 0.3, 0.8], np.exp(1j * np.array([0, 0.8, 1.55]))).ravel() / lags[-1]:
        assert integral_error(lags, rate) < 0.1 * np.sqrt(lags[-1] / 1e7)


@pytest.mark.parametrize("time", [64, 96, 128])
def test_eight_lags_serve_half_of_the_processes_time(time):
    lags = spread_lags(time // 2, 8)
    for rate in np.outer([0.01, 0.3, 0.8], np.exp(1j * np.array([0, 0.8, 1.55]))).ravel() / time:
        assert integral_error(lags, rate) < 0.1 * np.sqrt(lags[-1] / 1e7)
    assert max(integral_error(lags, rate) for rate in np.geomspace(1 / time, 1, 40)) < 1e-2


@pytest.mark.parametrize("lags", GRIDS)
def test_fast_modes_are_integrated_to_a_percent(lags):
    assert max(integral_error(lags, rate) for rate in np.geomspace(1 / lags[-1], 1, 40)) < 1e-2


@pytest.mark.parametrize("lags", GRIDS)
def test_sampling_error_is_not_much_amplified(lags):
    assert (abs(quadrature(lags)).sum(axis=1) / lags).max() < 10
