"""Series with known answers. Fits of them share a few shapes, since each shape takes seconds to compile."""

import warnings
from functools import cache

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

import kmjax
from tests.moments.sums.literal import taps

DT = 0.04
X = kmjax.variables("x")
WELL = kmjax.Process([X - X**3], [[0.5 + 0.2 * X**2]])
NOISE = kmjax.Noise(0.09, 0.6)
# Drift to degree 3, diffusion to degree 2, V and M.
WELL_VALUES = np.array([0, 1, 0, -1, 0.5, 0, 0.2, 0.09, 0.6])
# The scatter of the fits of `well()`, as `assert_recovers` defines it. It falls as the root of the length.
WELL_SCATTER = np.array([0.017, 0.043, 0.018, 0.034, 0.014, 0.011, 0.018, 0.0017, 0.0054])
# A scatter from 60 seeds is uncertain by 9 %, and a reported error by about as much. This allows four times
# their joint uncertainty.
ERROR_MARGIN = 1.5


@cache
def well(length=200_000, noise=NOISE, seed=0):
    """A double well with state-dependent diffusion, as a read-only array (length,)."""
    series = kmjax.simulate(WELL, length, DT, noise, seed)[:, 0]
    series.flags.writeable = False
    return series


def relaxing(length, step, variance, seed):
    """An Ornstein–Uhlenbeck process, sampled exactly, with this correlation over one sample."""
    kicks = np.random.default_rng(seed).normal(size=length) * np.sqrt(variance)
    kicks[1:] *= np.sqrt(1 - step**2)
    return lfilter([1], [1, -step], kicks)


def quiet_fit(data, dt=DT, **options):
    """The fit, after checking that it raised exactly the warnings that it carries."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", kmjax.FitWarning)
        fit = kmjax.fit(data, dt, **options)
    assert [str(warning.message).partition(":")[0] for warning in raised] == codes(fit)
    return fit


def lead(fit):
    """How many samples come before the first that starts a pair."""
    return len(taps(fit.settings.get("smoothing", 0))) - 1


def codes(fit):
    return [caveat.code for caveat in fit.warnings]


def assert_errors_within(stderr, scatter):
    assert (stderr <= ERROR_MARGIN * np.asarray(scatter)).all(), f"errors {stderr}, scatter {scatter}"


def assert_recovers(fit, truth, scatter):
    """The truth is within the error bars, and these are no wider than the estimates really scatter.

    A right fit fails the first condition once in a thousand. `scatter` is the standard deviation of each
    estimate over 60 other seeds, measured with release 0.2.0, so it owes nothing to the reported errors.
    A case that is easier than a measured one, with less noise or with terms held, may use that one's.
    """
    assert_errors_within(fit.stderr, scatter)
    free = fit.stderr > 0
    np.testing.assert_array_equal(fit.values[~free], np.asarray(truth)[~free])
    scores = (fit.values - truth)[free] / fit.stderr[free]
    assert abs(scores).max() < norm.isf(5e-4 / len(scores)), scores.round(1)


def assert_agree(fit, other, errors):
    """Values differ by less than so many standard errors."""
    assert np.isfinite(other.stderr).all()
    assert (abs(fit.values - other.values) <= errors * other.stderr).all(), (fit.values, other.values)
