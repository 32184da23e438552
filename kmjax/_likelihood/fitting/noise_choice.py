"""The first fit, with the noise that was asked for or that the data need."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._likelihood.filter.noise import parts_of
from kmjax._likelihood.fitting.constrained import triangular, whitening
from kmjax._likelihood.fitting.errors import lasting_residuals
from kmjax._likelihood.fitting.scoring import Maximum, Problem, maximum
from kmjax._likelihood.fitting.unknowns import Unknowns
from kmjax._likelihood.passes.likelihood import Likelihood
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.passes.tuning import data_points, resolving
from kmjax._model.assumptions import Assumptions
from kmjax._model.noise import Exponential
from kmjax._runtime.spelling import keyword

_LEVEL = 0.01  # the significance level at which a richer noise must be better
_SIGN = 0.2  # the level at which the residuals must show a memory for such a noise to be tried
_CERTAIN = 50  # the z² of a white noise above which no fit without noise is tried
_START_MEMORY = 0.5  # the step correlation M from which a correlated noise starts, at most
_LONGEST_MEMORY = 1 / 8  # the longest that the noise may take to relax, as a share of a mean trajectory


class Rivals(NamedTuple):
    """What the richer noises that were not chosen leave in doubt."""

    name: str | None  # the best one's name, if it is better by Akaike's criterion
    shifts: np.ndarray  # shifts of the process's part of θ, by which its errors widen
    unseen: np.ndarray | None  # the standardised variances of a white noise that may have escaped the test


class Choice(NamedTuple):
    name: str
    best: Maximum
    rivals: Rivals | None = None


def first_problem(unknowns: Unknowns, assumptions: Assumptions, series: Series) -> tuple[Problem, np.ndarray]:
    """The problem with the known noise or the simplest that may be fitted, and the θ to start from."""
    noise, known, process = unknowns.model.noise, assumptions.known_noise, unknowns.start
    if known is not None:
        problem, theta = _problem(
            unknowns, series, known._has_memory, process, noise.in_frame(known, series.frame)
        )
        return replace(problem, free=~_of_noise(problem)), theta
    variances = unknowns.guess.noise * (1 if series.variances is None else 0.1)
    if not noise.is_additive:
        variances = variances / (1 + (series.centre / series.scale) ** 2)
    is_plain = noise == Exponential(noise.dimension)
    simple = unknowns if is_plain or not noise.is_additive else _with_white_noise(unknowns)
    parts_of(noise, 0, True, series.is_even)  # refuses a noise that it lacks, before any work is done
    return _problem(simple, series, False, process, _start(simple, series, variances, 0))


def chosen_noise(unknowns: Unknowns, assumptions: Assumptions, series: Series) -> Choice:
    noise, known, wanted = unknowns.model.noise, assumptions.known_noise, assumptions.noise
    problem, theta = first_problem(unknowns, assumptions, series)
    if known is not None:
        return Choice(known.model, _first(problem, theta))
    if wanted == "none":
        return Choice("none", _without_noise(problem, theta, False))
    white = Choice("white" if noise.is_additive else noise.name, _first(problem, theta))
    if wanted == "white" or not noise.is_additive:
        return white
    if wanted is not None or noise != Exponential(noise.dimension):
        return Choice(noise.name, _with_memory(unknowns, white.best))
    return _chosen_among(*_candidates(unknowns, white))


def _candidates(unknowns: Unknowns, white: Choice) -> tuple[list[Choice], bool]:
    """The fits of the noises that are worth trying, simplest first, and whether a memory clearly shows.

    A noise with a memory is fitted only if the residuals give some sign of one.
    """
    from scipy.special import chdtri

    problem, theta, m = white.best.problem, white.best.theta, unknowns.model.noise.dimension
    own, candidates = _of_noise(problem), [white]
    variances = np.linalg.lstsq(problem.directions[own].T, theta * problem.directions[own].any(axis=0))[0]
    errors = np.linalg.pinv(problem.curvature(white.best.found), hermitian=True)[np.ix_(own, own)]
    if not variances @ np.linalg.pinv(errors, hermitian=True) @ variances > _CERTAIN:
        candidates.insert(0, Choice("none", _without_noise(problem, theta, True)))
    sign = lasting_residuals(white.best) + 2 * (white.best.value - candidates[0].best.value)
    if sign > chdtri(2 * m, _SIGN):
        candidates.append(Choice("correlated", _with_memory(unknowns, white.best, is_trial=True)))
    return [each for each in candidates if np.isfinite(each.best.value)], sign > chdtri(2 * m, _LEVEL)


def _chosen_among(candidates: list[Choice], shows_memory: bool) -> Choice:
    """The chosen noise. A richer one must pass a likelihood-ratio test against the choice so far."""
    from scipy.special import chdtri

    chosen, others = candidates[0], list[Choice]()
    for richer in candidates[1:]:
        more = richer.best.problem.free.sum() - chosen.best.problem.free.sum()
        is_better = 2 * (richer.best.value - chosen.best.value) > chdtri(more, _LEVEL)
        # A slow noise hides the process, whose terms can then mimic much else. The residuals must confirm it.
        if is_better and (_is_faster(richer.best) or shows_memory):
            chosen, others = richer, []
        elif is_better or _is_faster(richer.best):
            others.append(richer)
    if any(part.states for part in chosen.best.problem.likelihood.form.noise):  # it was only a rough trial
        return chosen._replace(best=maximum(chosen.best.problem, chosen.best.theta, is_near=True))
    return chosen._replace(rivals=_rivals(chosen.best, others)) if others else chosen


def _is_faster(best: Maximum) -> bool:
    """Whether the fit's noise is over twice as fast as the slowest rate that a noise may have."""
    likelihood = best.problem.likelihood
    (part,), model = likelihood.form.noise, likelihood.model
    time = model.noise.longest_time(part.reported(best.theta)[model.noise_part]) if part.states else 0
    return bool(time * best.problem.noise_rates[0] < 0.5)


def _rivals(best: Maximum, others: list[Choice]) -> Rivals:
    """The `Rivals` of the chosen fit, from the fits of the richer noises that were not chosen.

    A noise that is too faint to be chosen still shifts the process. That shift counts by Akaike's weight. A
    white noise adds half of its own variance too, since it may be stronger than it seems, but not negative.
    """
    gains = [_akaike(each.best) - _akaike(best) for each in others]
    shifts, unseen, part = [], None, best.problem.likelihood.model.process_part
    for (name, other, _), gain in zip(others, gains, strict=True):
        rows, problem = [other.theta[part] - best.theta[part]], other.problem
        if name == "white":
            moves = (
                triangular(whitening(problem.curvature(other.found))).T[_of_noise(problem)]
                @ problem.directions
            )
            noise = problem.likelihood.form.noise[0]
            rows += list(moves[:, part] * 0.5**0.5)
            unseen = np.diag(
                noise.covariance(other.theta) + np.linalg.norm(noise.covariance(moves.T), axis=-1) / 2
            )
        shifts += [row * np.sqrt((1 + np.tanh(gain / 2)) / 2) for row in rows]
    return Rivals(others[int(np.argmax(gains))].name if max(gains) > 0 else None, np.array(shifts), unseen)


def _akaike(best: Maximum) -> float:
    """The log-likelihood less the number of parameters, which is −½ AIC."""
    return best.value - best.problem.free.sum()


def _with_white_noise(unknowns: Unknowns) -> Unknowns:
    return replace(unknowns, model=replace(unknowns.model, noise=Exponential(unknowns.model.noise.dimension)))


def _of_noise(problem: Problem) -> np.ndarray:
    """Which of the likelihood's directions are the noise's."""
    return np.count_nonzero(problem.likelihood.directions[:, problem.likelihood.model.noise_part], axis=1) > 0


def _problem(
    unknowns: Unknowns, series: Series, has_memory: bool, process: np.ndarray, noise: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """The problem with all of the noise free, and the θ for a process and a standardised noise."""
    model = unknowns.model
    likelihood = Likelihood.of(model, unknowns.origin, series, unknowns.frame, has_memory)
    theta, sizes = likelihood.theta_of(process, noise), np.zeros(model.size)
    for part in likelihood.form.noise:
        sizes[part.first : part.first + part.size] = abs(theta[part.first]) or unknowns.guess.noise.mean()
    directions = np.vstack(
        [np.pad(unknowns.directions, ((0, 0), (0, model.noise.size))), np.diag(sizes)[sizes > 0]]
    )
    points = data_points(likelihood)
    points[:, likelihood.form.observed] *= unknowns.guess.signal
    points = likelihood.defined(theta, points)
    likelihood = replace(resolving(likelihood, theta, points), directions=directions)
    penalty = np.vstack([np.zeros((0, model.size)), *(rows for rows, _ in unknowns.roughness)])
    return Problem(likelihood, np.ones(len(directions), bool), penalty, points, anchor=unknowns.anchor), theta


def _first(problem: Problem, theta: np.ndarray) -> Maximum:
    if not np.isfinite((best := maximum(problem, theta)).value):
        raise InputError(
            "The likelihood cannot be evaluated for this model: its diffusion and its noise leave some "
            f"sample no variance. Look at the terms that {keyword('hold')} fixes, or allow for a noise."
        )
    return best


def _without_noise(problem: Problem, theta: np.ndarray, is_optional: bool) -> Maximum:
    """The maximum with the noise held at zero. It shares the compiled filter of white noise."""
    theta = theta.copy()
    theta[problem.likelihood.model.noise_part] = 0
    return (maximum if is_optional else _first)(replace(problem, free=~_of_noise(problem)), theta)


def _with_memory(unknowns: Unknowns, white: Maximum, is_trial: bool = False) -> Maximum:
    """The fit of the model's whole noise. That must stay faster than the process, which it could mimic.

    The process under white noise is a blend of the true one and the noise's memory, so its rate lies between.
    """
    before = white.problem.likelihood
    series, points = before.series, white.found.points
    slowest = max(
        slowest_rate(before, white.theta, points), series.labels[-1] / series.times[-1] / _LONGEST_MEMORY
    )
    steps = series.steps[np.isfinite(series.steps)]
    rates = min(slowest, 2.0), 2.0 + 8 / np.quantile(steps, 0.1)
    variances = np.diag(before.form.noise[0].covariance(white.theta))

    def started_at(variances: np.ndarray, memory: float) -> Maximum:
        values = _start(unknowns, series, variances, memory)
        problem, theta = _problem(unknowns, series, True, white.theta[before.model.process_part], values)
        return maximum(
            replace(problem, points=white.problem.points, noise_rates=rates), theta, is_trial=is_trial
        )

    best = started_at(variances + unknowns.guess.noise / 4, min(_START_MEMORY, np.exp(-3 * rates[0])))
    if is_trial or best.value > white.value - 1:
        return best
    nearly_white = started_at(variances + unknowns.guess.noise / 1e3, np.exp(-min(0.9 * rates[1], 15)))
    return max(best, nearly_white, key=lambda each: each.value)  # the first has ended in a lower maximum


def _start(unknowns: Unknowns, series: Series, variances: np.ndarray, memory: float) -> np.ndarray:
    """Starting values for the model's noise, whose parts share these variances equally."""
    parts = parts_of(unknowns.model.noise, 0, True, series.is_even)
    return np.concatenate([part.start(variances / len(parts), memory) for part in parts])


def slowest_rate(likelihood: Likelihood, theta: np.ndarray, points: np.ndarray) -> float:
    """The least rate per sample at which the diffusion fills the spread of the variables that it drives."""
    if not likelihood.model.degrees[0]:
        return 0.0
    diffusion = likelihood.diffusion(theta, points).mean(axis=0)
    states, driven = points[:, : len(diffusion)].copy(), np.flatnonzero(np.diag(diffusion) > 0)
    angles = likelihood.model.angles
    states[:, angles] = (states[:, angles] + np.pi) % (2 * np.pi) - np.pi
    spread = np.atleast_2d(np.cov(states[:, driven].T))
    rates = np.linalg.eigvals(np.linalg.lstsq(spread, diffusion[np.ix_(driven, driven)])[0]).real
    return float(abs(rates).min() / 2) if len(driven) else 0.0
