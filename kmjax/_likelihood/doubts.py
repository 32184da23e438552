"""The warnings that only the likelihood can give: on its search, and on the range in which it holds."""

from collections.abc import Callable

import numpy as np

from kmjax._checks import FitContext
from kmjax._checks.brevity import too_little
from kmjax._errors import listed
from kmjax._likelihood.filter.form import COUNTED
from kmjax._likelihood.fitting.constrained import whitening
from kmjax._likelihood.fitting.noise_choice import slowest_rate
from kmjax._likelihood.fitting.solution import Solution
from kmjax._likelihood.passes.tuning import slopes
from kmjax._runtime.spelling import keyword, spelled

# The limits within which `python -m benchmarks.random_systems likelihood` finds that the intervals cover.
_FASTEST = {True: 2.0, False: 1.3}  # the rate times the median step, for a linear model and for any other
_MOST_CORRECTION = 0.6
_FEWEST_TIMES, _PER_PARAMETER = 15, 10  # the fewest relaxation times, and values for each parameter
_TIMES_EACH = 3  # the fewest relaxation times for each parameter of one variable's equation
_BESIDE_PROCESS = 0.5  # the longest that the noise's time may be, as a share of the process's
# A combination of parameters is undetermined if the others leave it less than this share of its information.
_OPEN = 1e-9


def checks_of(solution: Solution) -> dict[str, Callable[[FitContext], str | None]]:
    return {
        "no-convergence": lambda _: _not_converged(solution),
        "not-identified": lambda _: _not_identified(solution),
        "sampling-too-coarse": lambda _: _too_coarse(solution),
        "noise-too-slow": lambda _: _slow_noise(solution),
        "series-too-short": lambda context: _too_short(solution, context),
    }


def lowest_variance(solution: Solution) -> float:
    """The lowest variance along any axis that the data ask of the first noise part, in standard errors."""
    best, replicas = solution.best, solution.correction.replicas
    likelihood = best.problem.likelihood
    part, directions = likelihood.form.noise[0], likelihood.directions
    if not part.is_gaussian or likelihood.series.variances is not None:  # given errors may be too large
        return 0.0
    problem = best.problem.with_all_free()
    score = best.found.score - (0 if replicas is None else replicas.total[: len(directions)])
    root = whitening(problem.curvature(best.found))
    step = root @ (root.T @ (score[problem.free] + problem.pull(best.theta)))
    values, axes = np.linalg.eigh(part.covariance(best.theta + step @ problem.directions))
    shifts = np.einsum("i,ijk,j", axes[:, 0], part.covariance(problem.directions.T @ root), axes[:, 0])
    return float(values[0] / np.linalg.norm(shifts))


def _not_converged(solution: Solution) -> str | None:
    if solution.best.converged and solution.correction.converged:
        return None
    cause = (
        "The correction of the filter's bias did not settle"
        if solution.best.converged
        else "The search stopped short of the maximum"
    )
    return (
        f"{cause}, so values and errors may be far off. Try a simpler model: "
        f"{solution.unknowns.model.simpler}, or use {keyword('noise', 'white')}."
    )


def _not_identified(solution: Solution) -> str | None:
    """A warning if some change of the process leaves the likelihood as it is."""
    problem, unknowns = solution.best.problem, solution.unknowns
    curvature, part = problem.curvature(solution.best.found), unknowns.model.process_part
    scale = np.sqrt(np.maximum(np.diag(curvature), 1e-8))
    strengths, axes = np.linalg.eigh(curvature / scale / scale[:, None])
    spreads = (
        (axes / np.sqrt(np.maximum(strengths, _OPEN / 1e3))).T / scale @ problem.directions[:, part]
    ) @ unknowns.to_reported.T
    open_ones = (spreads[strengths < _OPEN] ** 2).sum(axis=0) > 100 * (spreads[strengths >= _OPEN] ** 2).sum(
        axis=0
    )
    names = [
        name
        for name, is_open in zip(unknowns.model.labels(unknowns.variables), open_ones, strict=False)
        if is_open
    ]
    if not names:
        return None
    return (
        f"The data do not determine {listed(names, 8)}: some change of them leaves the likelihood as it is, "
        f"so their values and errors mean nothing. Fix one with {keyword('hold')}, or fit a simpler model."
    )


def _rates(solution: Solution) -> np.ndarray:
    """The rates of relaxation or of turning, per sample, at each of the data's states."""
    likelihood, points = solution.best.problem.likelihood, solution.best.found.points
    return abs(np.linalg.eigvals(slopes(likelihood, solution.correction.theta, points)))


def _too_coarse(solution: Solution) -> str | None:
    is_linear = solution.best.problem.likelihood.form.field.is_linear
    if (rate := _rates(solution).max(axis=1).mean()) > _FASTEST[is_linear]:
        return (
            f"The process changes within {1 / rate:.2g} samples, so it is hardly resolved, and may be mixed "
            "up with the noise. Sample faster."
        )
    if solution.correction.size > _MOST_CORRECTION:
        return (
            f"Noise and sampling hide the process so much that the fit had to be corrected by "
            f"{solution.correction.size:.0%}, and its errors are rough. Sample faster, or "
            f"{solution.unknowns.model.simpler}."
        )
    return None


def _noise_time(solution: Solution) -> float:
    model, problem = solution.unknowns.model, solution.best.problem
    is_fitted = problem.directions[:, model.noise_part].any()
    return float(model.noise.longest_time(solution.standardised[0][model.noise_part])) if is_fitted else 0.0


def _slowest_rate(solution: Solution) -> float:
    return slowest_rate(
        solution.best.problem.likelihood, solution.correction.theta, solution.best.found.points
    )


def is_noise_slow(solution: Solution) -> bool:
    time = _noise_time(solution)
    return (
        time * _slowest_rate(solution) > _BESIDE_PROCESS or time * solution.best.problem.noise_rates[0] > 0.95
    )


def _slow_noise(solution: Solution) -> str | None:
    if not is_noise_slow(solution):
        return None
    known = spelled("as noise=kmjax.Noise(V, M)", "with --noise-sd and --noise-time")
    return (
        f"The noise relaxes in {_noise_time(solution):.3g} samples, which is not short beside the process, "
        f"so the two may be mixed up. Measure the noise apart and give it {known}, or use "
        f"{keyword('noise', 'white')}."
    )


def _too_short(solution: Solution, context: FitContext) -> str | None:
    problem = solution.best.problem
    values, count = np.count_nonzero(problem.likelihood.schedule.ticks.status == COUNTED), problem.free.sum()
    rate, model = _slowest_rate(solution), solution.unknowns.model
    if context.estimate.assumptions.model:  # its few parameters show in each cycle, however slowly it mixes
        rate = np.inf if context.never_relaxes else max(rate, _rates(solution).min(axis=1).mean())
    times = rate * problem.likelihood.series.times[-1]
    of_process = problem.directions[:, model.process_part].any(axis=1).sum()
    channels = len(problem.likelihood.form.observed)
    if values < _PER_PARAMETER * count:
        cause = f"The series has only {values} usable values for {count} parameters"
    elif model.degrees[0] and times < max(_FEWEST_TIMES, _TIMES_EACH * of_process / channels):
        cause = f"The series spans only about {times:.2g} relaxation times"
    else:
        return None
    return too_little(context, cause, f"Record more, or {model.simpler}.")
