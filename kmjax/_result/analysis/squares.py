"""An estimate and an interval for a squared length |μ|², from a normally distributed estimate of μ.

The square of the estimate is too large on average, by the sum of its variances, and is never zero. So the
limits come from its own distribution, which is close to a scaled noncentral χ².
"""

import numpy as np
from scipy import optimize, special, stats

from kmjax._result.propagation import quantile
from kmjax._result.records import Band

_NORMAL_BEYOND = 1e6  # the noncentrality from which χ² is normal to a thousandth, and slow to evaluate


def square_interval(square: float, variance: float, spread: np.ndarray, level: float) -> Band:
    """The estimate of |μ|² with its bias removed, and its limits, from the `square` of μ's estimate.

    `variance` is that of the square by the delta method. `spread` is the covariance of μ's estimate, or any
    matrix with the same eigenvalues.
    """
    tail, bias, scatter = special.ndtr(-quantile(level)), np.trace(spread), 2 * np.sum(spread * spread.T)
    if not np.isfinite([square, variance, bias]).all():
        return Band(*np.array([square, np.nan, np.nan]))
    if not (bias > 0 and square > 0):  # what would move μ was held
        reach = quantile(level) * np.sqrt(variance)
        return Band(*np.maximum(square + np.array([0, -reach, reach]), 0))
    # From here on the bias is the unit.
    found, scatter, growth = square / bias, scatter / bias**2, variance / square / bias

    def below(value: float, truth: float) -> float:
        """The chance of a square below `value` if |μ|² is `truth`, by a χ² of the same mean and variance."""
        scale = (scatter + growth * truth) / (2 + 4 * truth)
        if truth > _NORMAL_BEYOND * scale:
            return special.ndtr((value - 1 - truth) / np.sqrt(scatter + growth * truth))
        return stats.ncx2.cdf(value / scale, 1 / scale, truth / scale)

    def limit(value: float, chance: float) -> float:
        if below(value, 0) <= chance:
            return 0.0
        most = value
        while below(value, most) > chance:
            most *= 2
        return optimize.brentq(lambda truth: below(value, truth) - chance, 0, most)

    # A square that is small by chance must not make the upper limit smaller than a typical one would.
    estimate, lower, upper = max(found - 1, 0), limit(found, 1 - tail), limit(max(found, 1), tail)
    return Band(*bias * np.array([estimate, min(lower, estimate), max(upper, estimate)]))
