"""The maximum of the likelihood, by Fisher scoring within the models that can exist."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kmjax._likelihood.fitting.constrained import Region
from kmjax._likelihood.fitting.edges import Edges
from kmjax._likelihood.passes.likelihood import Likelihood, Pass
from kmjax._likelihood.passes.tuning import retuned

# The gain in log-likelihood at which the search stops. The correction of a nonlinear fit takes up the rest.
_EXACT, _APPROXIMATE, _ROUGH = 1e-7, 1e-2, 0.5
_NEAR_ENOUGH = 0.03  # the gain that a converged search may leave, which is a quarter of an error in θ
_MOST_PASSES, _ROUNDS = 60, 6
_TRIAL, _TRIAL_PASSES = 0.1, 15
_NEAR = 2.0  # the gain below which past steps correct the curvature
_PRELIMINARY = 2**14  # the number of ticks on which a much longer series is fitted first


@dataclass(frozen=True, eq=False)
class Problem:
    """The log-likelihood less ½ |penalty θ|², along the `free` ones among the likelihood's directions."""

    likelihood: Likelihood
    free: np.ndarray
    penalty: np.ndarray  # (rows, θ)
    points: np.ndarray  # the states at which the diffusion must be positive
    noise_rates: tuple[float, float] = (0.0, np.inf)  # the least and the most rate of the noise's decay
    anchor: np.ndarray | None = None  # see `Edges`

    @cached_property
    def edges(self) -> Edges:
        return Edges(self.likelihood, self.points, self.anchor)

    @property
    def directions(self) -> np.ndarray:
        return self.likelihood.directions[self.free]

    def with_all_free(self) -> "Problem":
        return replace(self, free=np.count_nonzero(self.likelihood.directions, axis=1) > 0)

    def region(self, theta: np.ndarray) -> Region:
        likelihood, directions = self.likelihood, self.directions
        fitted = [
            each for each in likelihood.form.noise if directions[:, each.first : each.first + each.size].any()
        ]
        diffusion = self.edges.limits(theta)
        bounds = np.where(directions.any(axis=0), likelihood.model.bounds, np.nan)

        def limits(step: np.ndarray) -> list[np.ndarray]:
            moved = theta + step @ directions
            noise = [stack for part in fitted for stack in part.limits(moved, self.noise_rates)]
            return [diffusion(moved), *noise, *_room(moved, bounds)]

        return Region(limits, len(directions))

    @property
    def stiffness(self) -> np.ndarray:
        """The curvature of the penalty."""
        slopes = self.penalty @ self.directions.T
        return slopes.T @ slopes

    def pull(self, theta: np.ndarray) -> np.ndarray:
        """The gradient of −½ |penalty θ|², along the free directions."""
        return -self.directions @ (self.penalty.T @ (self.penalty @ theta))

    def value(self, found: Pass) -> float:
        is_finite = np.isfinite(found.log_likelihood) and np.isfinite(found.information).all()
        prior = self.edges.value(found.theta) - np.sum((self.penalty @ found.theta) ** 2) / 2
        return found.log_likelihood + prior if is_finite else -np.inf

    def derivatives(self, found: Pass) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the curvature of `value`, along the free directions."""
        (slope, bend), free = self.edges.derivatives(found.theta), self.free
        gradient = (found.score + slope)[free] + self.pull(found.theta)
        return gradient, (found.information + bend)[np.ix_(free, free)] + self.stiffness

    def curvature(self, found: Pass) -> np.ndarray:
        return self.derivatives(found)[1]


def _room(theta: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The distance to each finite bound, as a stack of one 1 × 1 matrix."""
    return ((theta - bounds) * [[1], [-1]])[np.isfinite(bounds)].reshape(-1, 1, 1, 1)


class Maximum(NamedTuple):
    problem: Problem
    found: Pass
    converged: bool

    @property
    def theta(self) -> np.ndarray:
        return self.found.theta

    @property
    def value(self) -> float:
        return self.problem.value(self.found)


def maximum(problem: Problem, theta: np.ndarray, is_near: bool = False, is_trial: bool = False) -> Maximum:
    """Search from θ, and again whenever the result shows that the filter should be run otherwise.

    A trial is a candidate that will probably be dropped, and is worth only a rough search.
    """
    likelihood, theta = problem.likelihood, problem.edges.restored(theta)
    if not is_near and (share := _PRELIMINARY / len(likelihood.schedule.ticks.resets)) < 0.4:
        theta = _climbed(problem, likelihood.run(theta, likelihood.lanes_of(share)), _ROUGH).theta
    enough, off = (_EXACT, 1e-4) if likelihood.form.is_exact else (_APPROXIMATE, 0.02)
    enough, passes = (_TRIAL, _TRIAL_PASSES) if is_trial else (enough, _MOST_PASSES)
    best = _climbed(
        problem, likelihood.run(theta), enough if is_near else _ROUGH * (1 + problem.free.sum()), passes
    )
    for count in range(1 if is_trial else _ROUNDS):
        if not np.isfinite(best.value) or (
            (better := retuned(best.found, off)) is None and (count or is_near)
        ):
            break
        problem = replace(problem, likelihood=better or problem.likelihood, points=best.found.all_around)
        theta = problem.edges.restored(best.theta)
        is_same = better is None and np.array_equal(theta, best.theta)
        best = _climbed(problem, best.found if is_same else problem.likelihood.run(theta), enough, passes)
        if count and not best.converged:
            break
    # Lanes that start too late can feign a gain, so a trial is judged by lanes that agree.
    for _ in range(_ROUNDS * is_trial):
        if not np.isfinite(best.value) or (better := retuned(best.found, off)) is None:
            break
        best = Maximum(replace(problem, likelihood=better), better.run(best.theta), False)
    return best


def _climbed(problem: Problem, found: Pass, tolerance: float, passes: int = _MOST_PASSES) -> Maximum:
    """The maximum uphill of a pass, by Fisher scoring. Marquardt's damping shortens steps after a failure."""
    lanes, damping, history = found.lanes, 0.0, list[tuple[np.ndarray, np.ndarray]]()
    if not np.isfinite(value := problem.value(found)) or not problem.free.any():
        return Maximum(problem, found, bool(np.isfinite(value)))
    region, gain = problem.region(found.theta), np.inf
    for _ in range(passes):
        gradient, information = problem.derivatives(found)
        curvature = _corrected(information, history)
        step = region.best_step(curvature, gradient)
        if (gain := step @ gradient - step @ curvature @ step / 2) < tolerance or damping > 1e6:
            break
        if damping:
            step = region.best_step(curvature + damping * np.diag(np.diag(curvature)), gradient)
        tried = problem.likelihood.run(found.theta + step @ problem.directions, lanes)
        reached = problem.value(tried)
        if gain < _NEAR and np.isfinite(reached):
            history = [*history[-4:], (step, gradient - problem.derivatives(tried)[0])]
        if reached > value:
            found, value, region = tried, reached, problem.region(tried.theta)
            damping = damping / 8 * (damping > 1e-4)
        elif gain < _NEAR_ENOUGH / 100:  # what is left is rounding
            break
        else:
            damping = max(8 * damping, 0.03)
    return Maximum(problem, found, bool(gain < max(tolerance, _NEAR_ENOUGH)))


def _corrected(curvature: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Fisher's information with BFGS updates along the last steps, as it is the curvature only on average."""
    for step, change in history:
        expected = curvature @ step
        if 0.05 * (step @ expected) < step @ change:
            curvature = curvature + np.outer(change, change / (step @ change))
            curvature = curvature - np.outer(expected, expected / (step @ expected))
    return curvature
