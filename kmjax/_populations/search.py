"""The maximum of the likelihood for one, two and more populations, and the choice among those counts.

Each count starts from the one before, with a population split in two. The search is Newton's method within
a trust region. It moves u, where a variance is c sinh² u. That is a logarithm for a large variance, and lets
a small one reach zero without a bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kmjax._populations.density import Densities
from kmjax._populations.mixture import Mixture, Totals, joined, parts, totals
from kmjax._populations.steps import Steps

MOST_CHOSEN = 4
_ROUGH, _EXACT = 0.02, 1e-7  # the gain in log-likelihood that a search may leave
_MOST_ROUNDS, _FARTHEST = 200, 1.5  # the most steps of one search, and its longest step in u
_FAINT_NOISE = 0.05  # the scale c in V = c sinh² u
_ALL_SPLITS = 2**15  # the most tracks for which every population is tried as the one to split


class Maximum(NamedTuple):
    theta: np.ndarray  # with D2 ascending
    value: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    steps: Steps
    densities: Densities
    fits_noise: bool

    @property
    def penalty(self) -> float:
        """The gain in log-likelihood that BIC asks of a further population, which has two parameters."""
        return float(np.log(len(self.steps)))

    def chosen(self, count: int | None) -> tuple[Maximum, np.ndarray]:
        """The best fit with so many populations, and the log-likelihood of each count that was tried.

        One population more than was chosen is always tried, if there are enough tracks.
        """
        start = np.median(self.steps.mean_squares) / 2 + _FAINT_NOISE
        maxima = [self._climbed(np.array([start, start / 4, 0.0]), _ROUGH)]
        self._extend(maxima, count or MOST_CHOSEN)
        scores = [each.value - number * self.penalty for number, each in enumerate(maxima)]
        count = count or 1 + int(np.argmax(scores))
        maxima[count - 1] = self._climbed(maxima[count - 1].theta, _EXACT)
        self._extend(maxima, count + 1)
        return maxima[count - 1], np.maximum.accumulate([each.value for each in maxima])

    def _extend(self, maxima: list[Maximum], count: int) -> None:
        while len(maxima) < min(count, len(self.densities)):
            theta = maxima[-1].theta
            splits: range | list[int] = range(len(maxima))
            if len(self.densities) > _ALL_SPLITS:
                splits = [int(Mixture.of(self.densities, theta).dispersion.argmax())]
            tried = (self._climbed(_split(theta, each), _ROUGH) for each in splits)
            maxima.append(max(tried, key=lambda each: each.value))

    def _climbed(self, theta: np.ndarray, tolerance: float) -> Maximum:
        count, steps = len(theta) // 2, self.steps
        is_variance, free = np.arange(len(theta)) <= count, np.ones(len(theta), bool)
        free[count] = self.fits_noise
        scale = joined(np.full(count, float(steps.counts.max()) ** -2), _FAINT_NOISE, np.ones(count))
        least = np.zeros(len(theta))
        least[count] = max(steps.rounding, 0 if self.fits_noise else steps.known_noise)

        def at(u: np.ndarray) -> tuple[np.ndarray, Totals]:
            theta = np.where(is_variance, least + scale * np.sinh(u * is_variance) ** 2, u)
            slope = np.where(is_variance, scale * np.sinh(2 * u * is_variance), 1)
            bend = 2 * scale * np.cosh(2 * u * is_variance) * is_variance
            value, gradient, hessian = totals(self.densities, theta)
            hessian = hessian * np.outer(slope, slope) + np.diag(bend * gradient)
            return theta, Totals(value, (slope * gradient)[free], hessian[np.ix_(free, free)])

        u = free * np.where(is_variance, np.arcsinh(np.sqrt(np.maximum(theta - least, 0) / scale)), theta)
        (theta, found), radius = at(u), _FARTHEST
        for _ in range(_MOST_ROUNDS):
            step, gain = _best_step(found, radius)
            if gain < tolerance:
                break
            moved = u.copy()
            moved[free] += step
            other, tried = at(moved)
            share, length = (tried.value - found.value) / gain, float(np.linalg.norm(step))
            if share > 0:
                u, theta, found = moved, other, tried
            radius = min(max(radius, 2 * length), _FARTHEST) if share > 0.25 else length / 3
        diffusions, noise, shares = parts(theta)
        order = np.argsort(diffusions)
        return Maximum(joined(diffusions[order], noise, shares[order]), found.value, gain < tolerance)


def _split(theta: np.ndarray, population: int) -> np.ndarray:
    """θ with one population in two halves. The faster half moves even if the whole stood still."""
    diffusions, noise, shares = parts(theta)
    own = diffusions[population]
    diffusions, shares = np.append(diffusions, 1.5 * own + noise / 10), np.append(shares, shares[population])
    diffusions[population] = own / 2
    shares[[population, -1]] -= np.log(2)
    return joined(diffusions, noise, shares)


def _best_step(found: Totals, radius: float) -> tuple[np.ndarray, float]:
    """The step within the radius that the quadratic model favours, and the gain that this predicts."""
    bends, axes = np.linalg.eigh(-found.hessian)
    slopes = found.gradient @ axes
    dampings = (np.linalg.norm(slopes) / radius + 1e-100) * 0.7 ** np.arange(-1, 100)
    candidates = slopes / (bends - min(bends[0], 0) + dampings[:, None])
    step = candidates[np.linalg.norm(candidates, axis=1) <= radius][-1]
    if bends[0] < 0:  # away from a saddle, where there may be no slope
        step[0] = np.copysign(np.sqrt(max(radius**2 - step[1:] @ step[1:], 0)), slopes[0])
    return axes @ step, float(step @ slopes - bends @ step**2 / 2)
