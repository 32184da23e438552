"""From a rough start of named parameters to the neighbourhood of the maximum.

Far from the maximum, a Newton step sends some parameter to zero or to infinity, where it has no effect and
so never returns. Here each changes by a bounded factor in a step, and a weak prior holds it near its start.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kmjax._likelihood.filter.form import State
from kmjax._likelihood.fitting.scoring import Problem

_TICKS = 4096  # the most ticks of the series that this rough search uses
_OTHERS, _FACTOR = 24, 3.0  # the starts that are tried beside the user's, and the largest factor from it
_FEW, _MANY = 2, 16  # climbs from the best other starts; many if one of them is better than the user's
_PRIOR = 1.0  # the curvature of the prior, in the logarithms
_LONGEST_STEP, _MOST_STEPS = 0.7, 40
_ENOUGH = 0.3  # the gain in log-likelihood at which a climb ends


class _Place(NamedTuple):
    value: float
    logs: np.ndarray
    theta: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


def approached(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """A θ near the highest maximum around this one. The problem's directions must lie along the axes."""
    search = _Search(_knowing_less(problem), theta)
    if not (count := len(search.places)):
        return theta
    generator = np.random.default_rng(0)
    is_process = search.places < problem.likelihood.model.process_part.stop
    spread = generator.permuted(np.tile(np.linspace(-1, 1, _OTHERS)[:, None], count), axis=0)
    first = search.at(np.zeros(count))
    others = sorted(map(search.at, spread * np.log(_FACTOR) * is_process), key=lambda each: -each.value)
    best = search.climbed(first)
    for start in others[: _FEW if first.value > others[0].value else _MANY]:
        if (found := search.climbed(start)).value > best.value + 2 * _ENOUGH:
            best = found
    return best.theta


def _knowing_less(problem: Problem) -> Problem:
    """The problem with a much wider start for the hidden variables, whose place is only a rough guess."""
    constants = problem.likelihood.constants
    mean, covariance = constants.hidden
    wider = np.where(covariance.any(axis=1), 2 + abs(constants.offset / constants.scale), 1)
    constants = constants._replace(hidden=State(mean, covariance * wider**2), box=constants.box * wider)
    return replace(problem, likelihood=replace(problem.likelihood, constants=constants))


class _Search:
    """A search in the logarithms of the parameters over their start. A start of zero moves linearly."""

    def __init__(self, problem: Problem, theta: np.ndarray) -> None:
        likelihood, self._problem, self._start = problem.likelihood, problem, theta
        places = abs(likelihood.directions).argmax(axis=1)
        self._rows = np.flatnonzero(
            problem.free & ((theta[places] != 0) | (places < likelihood.model.process_part.stop))
        )
        self.places, self._sizes = places[self._rows], likelihood.directions[self._rows].sum(axis=1)
        self._lanes = likelihood.lanes_of(min(1, _TICKS / len(likelihood.schedule.ticks.resets)))
        bounds = likelihood.model.bounds
        self._bounds = bounds + np.where(np.isfinite(bounds), theta - bounds, 0) / 100
        self._negative = self._negative_share(theta)

    def _negative_share(self, theta: np.ndarray) -> float:
        """The share of the points at which the diffusion is not positive."""
        diffusion = self._problem.likelihood.diffusion(theta, self._problem.points[::4])
        values = np.linalg.eigvalsh(np.nan_to_num(diffusion, posinf=0, neginf=0))
        return float(np.mean(values[:, 0] < -1e-9 * values[:, -1]))

    @np.errstate(all="ignore")
    def at(self, logs: np.ndarray) -> _Place:
        theta, start = self._start.copy(), self._start[self.places]
        theta[self.places] = wanted = np.where(start, start * np.exp(logs), self._sizes * logs)
        theta = theta.clip(*self._bounds)
        own = theta[self.places]
        logs = np.where(start, np.log(own / start), own / self._sizes)
        found = self._problem.likelihood.run(theta, self._lanes)
        slopes = np.where(start, own / self._sizes, 1)
        gradient = found.score[self._rows] * slopes - _PRIOR * logs
        slopes = slopes * ~((own != wanted) & (gradient * (wanted - own) * slopes > 0))  # a bound holds it
        curvature = found.information[np.ix_(self._rows, self._rows)] * np.outer(slopes, slopes)
        value = self._problem.value(found) - _PRIOR * logs @ logs / 2
        is_sound = np.isfinite(value + curvature.sum()) and self._negative_share(theta) <= self._negative
        return _Place(value if is_sound else -np.inf, logs, theta, gradient * (slopes != 0), curvature)

    def climbed(self, place: _Place) -> _Place:
        """The maximum uphill of a place, by Levenberg's method with a limit on the length of a step."""
        radius = _LONGEST_STEP
        for _ in range(_MOST_STEPS * int(np.isfinite(place.value))):
            strengths, axes = np.linalg.eigh(place.curvature)
            strengths, pull = np.maximum(strengths, 0) + _PRIOR, place.gradient @ axes
            dampings = np.append(0, np.geomspace(1e-4, 1, 40) * np.linalg.norm(pull) / radius + 1e-300)
            steps = pull / (strengths + dampings[:, None])
            step = steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius * (1 + 1e-9))]
            if step @ pull - step**2 @ strengths / 2 < _ENOUGH:
                break
            if (tried := self.at(place.logs + axes @ step)).value > place.value:
                place, radius = tried, min(2 * radius, _LONGEST_STEP)
            else:
                radius = float(np.linalg.norm(step)) / 4
        return place
