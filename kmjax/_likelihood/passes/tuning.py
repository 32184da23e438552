"""How the filter is run for a θ: the length of its ticks, the run-up of its lanes, and its start."""

from dataclasses import replace
from math import ceil, floor, log

import numpy as np

from kmjax._likelihood.filter.form import COUNTED, State
from kmjax._likelihood.passes.likelihood import Likelihood, Pass, spread_over

# How far a lane's state may be off when its own stretch begins, in standard deviations. The ticks of a
# nonlinear field are themselves no more exact than its tolerance.
_LINEAR, _NONLINEAR = 1e-8, 1e-3
_TICK = 0.4  # the length of a tick, as a share of the time in which a nonlinear process changes
_SHORTEST_TICK = 1 / 16  # in samples. A process that needs less has forgotten one sample by the next.
_LONGEST_RUN_UP = 2**14
_SAME_START = 0.02  # the relative change in the hidden variables' law that no longer matters
_MARGIN = 0.15  # how far past the states a nonlinear field is evaluated, as a share of their range
_ROUNDS = 8


def slopes(likelihood: Likelihood, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The Jacobian of the drift at each point."""
    steps = 1e-5 * np.eye(likelihood.form.variables, points.shape[1])
    later, earlier = likelihood.drift(theta, points[:, None] + np.array([steps, -steps])[:, None])
    return np.nan_to_num((later - earlier).mT / 2e-5)


def rates(likelihood: Likelihood, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The rate per sample at each point: the drift's fastest, or that of crossing the data's spread."""
    fastest = abs(np.linalg.eigvals(slopes(likelihood, theta, points))).max(axis=1)
    spreading = np.diagonal(likelihood.diffusion(theta, points), 0, 1, 2).max(axis=1) / 2
    return np.fmax.reduce([fastest, spreading, abs(likelihood.drift(theta, points)).max(axis=1) / 2])


def data_points(likelihood: Likelihood) -> np.ndarray:
    """Samples that stand for the states before there is a pass. Hidden variables are drawn at random."""
    ticks, form = likelihood.schedule.ticks, likelihood.form
    chosen = spread_over(np.flatnonzero((ticks.status == COUNTED).any(axis=1)))
    states = np.random.default_rng(0).standard_normal((len(chosen), form.variables))
    states[:, form.observed] = ticks.values[chosen]
    return np.hstack([states, ticks.inputs[chosen, 1]])


def resolving(
    likelihood: Likelihood, theta: np.ndarray, points: np.ndarray, margin: float = _MARGIN
) -> Likelihood:
    """The likelihood with ticks short enough for θ and a box around the points, if its field is nonlinear."""
    if likelihood.form.field.is_linear:
        return likelihood
    wanted = max(_TICK / max(np.sqrt(np.mean(rates(likelihood, theta, points) ** 2)), 1e-9), _SHORTEST_TICK)
    longest = 1 / ceil(1 / wanted) if wanted < 1 else 2.0 ** floor(log(wanted, 2))
    constants = likelihood.constants._replace(box=_box(likelihood, theta, points, margin)[..., None])
    return replace(likelihood, longest=longest, constants=constants)


def _box(likelihood: Likelihood, theta: np.ndarray, points: np.ndarray, margin: float) -> np.ndarray:
    """The lowest and the highest state (2, N) at which a nonlinear field is evaluated.

    It keeps a polynomial from running away, and the filter from where a function has no value.
    """
    form, values, some = likelihood.form, likelihood.series.values, points[::16]
    inner = np.array([points.min(axis=0), points.max(axis=0)])[:, : form.variables]
    outer = inner * 2
    outer[:, form.observed] = np.fmin.reduce(values), np.fmax.reduce(values)
    box = inner.copy()
    zero = -(likelihood.constants.offset + likelihood.origin[:, None]) / likelihood.constants.scale
    for side, axis in np.ndindex(box.shape):
        edge = outer[side, axis] + margin * (outer[side, axis] - outer[1 - side, axis])
        nearly_zero = np.clip(
            (inner[side, axis] + 99 * zero[axis, 0]) / 100, *sorted([edge, inner[side, axis]])
        )
        for tried in (edge, nearly_zero, outer[side, axis]):
            moved = np.where(np.arange(points.shape[1]) == axis, tried, some)
            with np.errstate(all="ignore"):
                if all(
                    np.isfinite(each(theta, moved)).all() for each in (likelihood.drift, likelihood.diffusion)
                ):
                    box[side, axis] = tried
                    break
    box[:, likelihood.model.angles] = [[-np.inf], [np.inf]]
    return box


def retuned(found: Pass, tolerance: float) -> Likelihood | None:
    """The likelihood with the ticks, run-up and start that this pass calls for, or None if it has them."""
    likelihood = found.likelihood
    finer = resolving(likelihood, found.theta, found.points)
    run_up = _run_up(found, tolerance)
    start = _start(found)
    before = likelihood.constants.hidden.covariance
    is_same = abs(start.covariance - before).max() <= _SAME_START * before.max()
    is_finer = finer.longest < min(likelihood.longest, likelihood.schedule.ticks.duration.max())
    if is_same and not is_finer and run_up == likelihood.run_up:
        return None
    longest = min(finer.longest, likelihood.longest)
    run_up = ceil(run_up * (likelihood.schedule.ticks.duration.mean() / longest if is_finer else 1))
    is_due = not is_same and run_up <= likelihood.run_up  # lanes that disagree would give another start
    constants = finer.constants._replace(hidden=start) if is_due else finer.constants
    return replace(likelihood, longest=longest, run_up=max(run_up, likelihood.run_up), constants=constants)


def _run_up(found: Pass, tolerance: float) -> int:
    """The run-up after which each lane agrees with the one before. Their difference decays exponentially."""
    lanes, given = found.lanes, found.likelihood.run_up
    (means, right), (variances, reference) = map(
        lanes.overlaps, (found.by_lane.means, found.by_lane.variances)
    )
    if not len(means) or lanes.run_up >= _LONGEST_RUN_UP:
        return given
    off, angles = means - right, found.likelihood.model.angles
    off[:, angles] = (off[:, angles] + np.pi) % (2 * np.pi) - np.pi
    steps = np.diff(found.by_lane.means[:, lanes.run_up - 1 :], axis=1)
    unit = abs(reference) + np.mean(steps**2, axis=(0, 1)) / 100 + np.finfo(float).tiny
    mismatch = np.sqrt(np.mean(off**2 / unit + ((variances - reference) / unit) ** 2))
    if not mismatch > tolerance:
        return given
    return min(ceil(lanes.run_up * min(1.2 * log(tolerance) / log(min(mismatch, 0.5)), 8)), _LONGEST_RUN_UP)


def _start(found: Pass) -> State:
    """The start of the hidden variables: their mean and covariance over the whole filtered series."""
    likelihood, track = found.likelihood, found.track
    is_hidden = ~np.isin(np.arange(likelihood.form.variables), likelihood.form.observed)
    if not is_hidden.any():
        return likelihood.constants.hidden
    counted = (likelihood.schedule.ticks.status == COUNTED).any(axis=1)
    means, variances = track.means[counted] * is_hidden, track.variances[counted] * is_hidden
    covariance = np.cov(means.T, bias=True) + np.diag(variances.mean(axis=0))
    return State(means.mean(axis=0)[:, None], covariance[..., None])


def tuned_pass(likelihood: Likelihood, theta: np.ndarray) -> Pass:
    """A pass whose lanes are as exact as one long run, and which depends on nothing but θ and the data."""
    found = resolving(likelihood, theta, likelihood.defined(theta, data_points(likelihood))).run(theta)
    for _ in range(_ROUNDS):
        if (
            not np.isfinite(found.log_likelihood)
            or (better := retuned(found, _LINEAR if likelihood.form.field.is_linear else _NONLINEAR)) is None
        ):
            break
        found = better.run(theta)
    return found
