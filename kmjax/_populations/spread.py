"""The data beside the populations: how D2 is spread over the tracks, and how long the steps are."""

from itertools import combinations

import numpy as np

from kmjax._populations.density import Densities
from kmjax._populations.mixture import parts
from kmjax._populations.steps import Steps
from kmjax._result.populations import Lengths, Spread

_BINS = 48
_MOST_TRACKS = 2**14  # the most tracks in the sample that the spread is taken from
_ROUNDS = 80  # rounds of expectation–maximisation
_DRAWS = 2**15  # steps that are simulated for each population
_LEAST_LEAD = 2  # the log-likelihood by which populations must beat a continuum, beyond what AIC asks


class Grid:
    """The likelihood of a sample of the tracks at the populations, and at evenly spaced values of ln D2."""

    def __init__(self, steps: Steps, densities: Densities, theta: np.ndarray) -> None:
        self._diffusions, noise, shares = parts(theta)
        self._fractions = np.exp(shares)
        highest = 3 * max(3 * self._diffusions[-1], np.quantile(steps.mean_squares, 0.999), 1)
        self._logs = np.linspace(np.log(self._diffusions[0] / 30 + noise / 1000), np.log(highest), _BINS)
        tracks = np.sort(np.random.default_rng(0).permutation(len(densities))[:_MOST_TRACKS])
        found = densities.values(np.append(np.exp(self._logs), self._diffusions), noise).take(tracks, axis=1)
        self._best = found[:_BINS].argmax(axis=0)
        self._table = np.exp(np.maximum(found - found.max(axis=0), -200))

    def _updated(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The mean membership of each row of the table under these weights, and their log-likelihood."""
        each = weights @ self._table
        return weights * (self._table @ (1 / each)) / len(each), float(np.log(each).sum())

    def spread(self, unit: float) -> Spread:
        """The distribution of D2 over the tracks. `unit` is the factor that takes D2 to the data's units."""
        weights = np.append(np.full(_BINS, 1 / _BINS), np.zeros(len(self._fractions)))
        for _ in range(_ROUNDS):
            weights = self._updated(weights)[0]
        own = np.bincount(self._best, minlength=_BINS) / len(self._best)
        return Spread(unit * np.exp(self._logs), own, weights[:_BINS])

    def continuum(self) -> range | None:
        """The longest run of populations that one log-normal distribution of D2 describes as well."""
        count = len(self._fractions)
        separate = self._updated(np.append(np.zeros(_BINS), self._fractions))[1]
        runs = (range(first, last + 1) for first, last in combinations(range(count), 2))
        for run in sorted(runs, key=len, reverse=True):
            if self._merged(run) + 2 * len(run) - 3 + _LEAST_LEAD > separate:
                return run
        return None

    def _merged(self, run: range) -> float:
        """The log-likelihood with a log-normal distribution in the place of these populations."""
        logs, masses = np.log(np.maximum(self._diffusions[run], np.exp(self._logs[0]))), self._fractions[run]
        others, best = self._fractions.copy(), -np.inf
        others[run] = 0
        for _ in range(_ROUNDS):
            centre = np.average(logs, weights=masses)
            variance = max(np.average((logs - centre) ** 2, weights=masses), np.diff(self._logs)[0] ** 2 / 4)
            bell = np.exp(-((self._logs - centre) ** 2) / variance / 2)
            weights, value = self._updated(np.append(bell * masses.sum() / bell.sum(), others))
            logs, masses, others, best = self._logs, weights[:_BINS], weights[_BINS:], max(best, value)
        return best


def step_lengths(steps: Steps, theta: np.ndarray, membership: np.ndarray) -> Lengths:
    """The histograms of the step lengths, as observed and as each population predicts them.

    The model's steps are simulated, with the durations and the errors of each population's own steps.
    """
    diffusions, noise, _ = parts(theta)
    lengths = np.linalg.norm(steps.moves, axis=0)
    low, high = np.quantile(lengths[lengths > 0], [0.002, 0.9995])
    edges = np.geomspace(low / 1.5, high * 1.5, _BINS + 1)

    def shares(lengths: np.ndarray) -> np.ndarray:
        return np.histogram(np.clip(lengths, edges[0], edges[-1]), edges)[0] / len(lengths)

    squares = np.random.default_rng(0).standard_normal((len(steps.moves), _DRAWS)) ** 2
    motion, pattern, predicted = steps.motion, steps.noise_pattern.sum(axis=0), []
    for diffusion, own in zip(diffusions, membership, strict=True):
        running = np.cumsum(np.repeat(own, steps.counts))
        drawn = np.searchsorted(running, (np.arange(_DRAWS) + 0.5) / _DRAWS * running[-1])
        variances = diffusion * motion[drawn] + noise * pattern[:, drawn]
        predicted.append(shares(np.sqrt((variances * squares).sum(axis=0))) * running[-1] / len(steps))
    return Lengths(edges * steps.unit, shares(lengths), np.array(predicted))
