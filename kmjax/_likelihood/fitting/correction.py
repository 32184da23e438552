"""The bias of the Gaussian filter for a nonlinear model, removed by indirect inference.

The filter's maximum θ̂ is where the data's score vanishes. The estimate is the θ whose simulated series have
the same mean score at θ̂ as the data. `docs/likelihood.md` has the reasons and the errors.
"""

from typing import NamedTuple

import numpy as np

from kmjax._likelihood.fitting.constrained import triangular, whitening
from kmjax._likelihood.fitting.errors import Scores, beyond_chance
from kmjax._likelihood.fitting.scoring import Maximum
from kmjax._likelihood.passes.replicas import Replicas

_BUDGET = 2**22  # the ticks of all replicas times the parameters, as far as the next two limits allow
_FEWEST_COPIES, _MOST_COPIES = 4, 16
_SLIGHT = 0.04  # a relative bias below which the response is taken as the identity
_DISTANCE = 4.0  # how far to each side the response is measured, in standard errors of the simulated scores
_MOST_CHANGE = 0.3  # the relative change of the process at which that distance is cut short
_LEFT = 0.15  # how far the last step may miss, in standard errors of each parameter
_MOST_STEPS = 6
_COARSEST = 0.12  # the largest product of the fastest rate and a substep of the simulation
_RUNAWAY = 20  # a lane has run away if its score changes by more than this times the median
_FEWEST_LANES = 4  # the fewest lanes for each direction of the response
_HOPELESS = 5.0  # a relative change that is no correction, as for a model that does not suit the data


class Correction(NamedTuple):
    theta: np.ndarray
    response: np.ndarray  # the derivative of θ̂ by θ, along the free directions
    replicas: Scores | None = None
    copies: float = np.inf
    size: float = 0.0  # the relative change of the drift or the diffusion, less the simulation's own error
    converged: bool = True


def corrected(best: Maximum) -> Correction:
    problem, likelihood, count = best.problem, best.problem.likelihood, int(best.problem.free.sum())
    found = Correction(best.theta, np.eye(count))
    if likelihood.form.is_exact or not count:
        return found
    work = len(likelihood.schedule.ticks.resets) * max(count, 16)
    copies = int(np.clip(_BUDGET // work, _FEWEST_COPIES, _MOST_COPIES))
    replicas, free = Replicas(best.found, copies, _substep(best)), np.flatnonzero(problem.free)
    gradient, is_measured = problem.derivatives(best.found)[0], False
    for _ in range(_MOST_STEPS):
        scores = Scores.of(replicas.lanes, *likelihood.probe(best.theta, replicas.at(found.theta)))
        if not np.isfinite(scores.information).all():
            break
        curvature = scores.information[np.ix_(free, free)] + problem.stiffness
        missing = gradient + problem.pull(found.theta - best.theta) - scores.total[free]
        step = _step(best, found, curvature, missing)
        total = np.linalg.lstsq(problem.directions.T, found.theta - best.theta)[0] + step
        certain = np.sqrt(max(0, 1 - count / copies / max(total @ curvature @ total, 1e-300)))
        size = _relative_change(best, found.theta + step @ problem.directions) * float(certain)
        if not size < _HOPELESS:
            break
        if size > _SLIGHT and not is_measured:
            halfway = found.theta + step @ problem.directions / 2
            found, is_measured = found._replace(response=_response(best, halfway, curvature, copies)), True
            step = _step(best, found, curvature, missing)
        found = Correction(found.theta + step @ problem.directions, found.response, scores, copies, size)
        # The step is off by about the share by which the response is.
        if np.sqrt(step @ curvature @ step / count) * (0.2 if is_measured else 2 * _SLIGHT) < _LEFT:
            return found
    return found._replace(converged=False)


def _step(best: Maximum, found: Correction, curvature: np.ndarray, missing: np.ndarray) -> np.ndarray:
    response = found.response
    return best.problem.region(found.theta).best_step(response.T @ curvature @ response, response.T @ missing)


def _substep(best: Maximum) -> float:
    """The rate times a substep at which the scheme's error, a sixth of that squared, is too small to see."""
    problem = best.problem
    whole = np.linalg.lstsq(problem.directions.T, best.theta)[0]
    precision = np.sqrt(whole @ problem.curvature(best.found) @ whole + 1)
    return min(_COARSEST, np.sqrt(2 / precision))


def _relative_change(best: Maximum, theta: np.ndarray) -> float:
    """The relative change of D1 or D2 from the maximum to θ, whichever is larger, over the data's states."""
    likelihood, points = best.problem.likelihood, best.found.points
    drift, moved = likelihood.drift(best.theta, points), likelihood.drift(theta, points)
    diffusion, changed = likelihood.diffusion(best.theta, points), likelihood.diffusion(theta, points)
    size = np.linalg.norm(diffusion) + 1e-300
    return float(
        max(
            np.linalg.norm(moved - drift) / max(np.linalg.norm(drift), size / 4),
            np.linalg.norm(changed - diffusion) / size,
        )
    )


def _response(best: Maximum, theta: np.ndarray, curvature: np.ndarray, copies: int) -> np.ndarray:
    """The derivative of the filter's maximum θ̂ by the true θ, along the free directions.

    It takes differences over several standard errors, since paths that hop between wells have no usable
    derivative. Each lane is moved along one direction, to either side and with the same random numbers.
    """
    problem, count, width = best.problem, len(curvature), best.problem.likelihood.width
    groups = np.array_split(np.arange(count), -(-_FEWEST_LANES * count // width))
    share = min(copies / count, 2)  # copies of the series for each direction
    replicas = Replicas(best.found, max(round(share * len(groups[0])), 1), _COARSEST)
    root = triangular(whitening(curvature))  # so that a noise on its limit hinders only its own columns
    region, moves, ends = problem.region(theta), root.T @ problem.directions, np.zeros((2, count))
    for index, column in enumerate(root.T):
        change = _relative_change(best, best.theta + moves[index])
        distance = min(_DISTANCE / np.sqrt(share), _MOST_CHANGE / max(change, 1e-9))
        own = [side * region.reach(side * column) for side in (distance, -distance)]
        ends[:, index] = own if own[0] - own[1] > distance / 2 else 0
    excess, chance = np.zeros((count, count)), 0.0
    sizes = replicas.lanes.sizes.sum(axis=1) / replicas.lanes.count
    expected = np.eye(count) - root.T @ problem.stiffness @ root
    for group in groups:
        of_lanes = np.resize(group, width)
        above, below = (
            _scores(best, replicas, (theta + end[of_lanes, None] * moves[of_lanes]).T) for end in ends
        )
        widths = (ends[0] - ends[1])[of_lanes]
        changes = (
            root.T @ (above - below) / np.where(widths > 0, widths, np.nan) - expected[:, of_lanes] * sizes
        )
        # A path that has run away from the data says nothing about them, and would outweigh all others.
        norms = np.linalg.norm(changes, axis=0)
        is_sound = norms <= _RUNAWAY * np.median(np.append(norms[norms > 0], 0))
        for index in group:
            if (lanes := is_sound & (of_lanes == index) & (sizes > 0)).sum() > 1:
                own = changes[:, lanes] / sizes[lanes].sum()
                excess[:, index] = own.sum(axis=1)
                chance = chance + own.var(axis=1, ddof=1).sum() * lanes.sum()
    return np.eye(count) + root @ beyond_chance(excess, chance) @ np.linalg.inv(root)


def _scores(best: Maximum, replicas: Replicas, thetas: np.ndarray) -> np.ndarray:
    """Each lane's score at the filter's maximum, for replicas that are simulated with `thetas`."""
    for *_, sums in best.problem.likelihood.chunks(best.theta, replicas.at(thetas)):
        last = sums
    return np.asarray(last.score)[best.problem.free]
