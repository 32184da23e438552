"""A short series without noise is fitted best by a regression of its steps on the model's own functions.

An estimated weighting of many equations costs such a series more than it gains. So its weights are bare
polynomials, and if no noise is found, only the equations of the regression are kept.
"""

import numpy as np

from kmjax._moments.pilot.pilot import SHORT_SERIES, Pilot

# How far successive steps may be anticorrelated by chance: this many standard errors, plus half of one for
# each variable.
_CHANCE = 3.0
_VERY_HEAVY = 8.0  # the kurtosis of very heavy tails. One short visit to another well can give 6.


def suits_regression(pilot: Pilot, samples: float, few: bool) -> bool:
    """Whether the series is short, has no heavy tails, and shows no sign of noise.

    Noise makes successive steps oppose each other, beyond what a linear drift explains. Where samples are
    `few`, an estimated weighting would do more harm than all but very heavy tails.
    """
    if samples > SHORT_SERIES or (pilot.kurtosis > _VERY_HEAVY if few else pilot.has_heavy_tails):
        return False
    triples = pilot.stream.take(pilot.times, np.arange(3))
    triples = triples[:, np.isfinite(triples).all(axis=(0, 2))]
    count, n = triples.shape[1:]
    if count <= (1 + n) * _CHANCE**2:
        return False
    z = np.array([pilot.frame.of(points) for points in triples])
    regressors = np.concatenate([np.ones((2, count, 1)), z[:-1]], axis=2).reshape(2 * count, -1)
    steps = np.diff(z, axis=0).reshape(2 * count, n)
    first, second = (steps - regressors @ np.linalg.lstsq(regressors, steps)[0]).reshape(2, count, n)
    correlation = np.linalg.lstsq(first.T @ first, (first.T @ second + second.T @ first) / 2)[0]
    return bool(np.linalg.eigvals(correlation).real.min() > -(_CHANCE + n / 2) / np.sqrt(count))
