"""From a solution of the likelihood to the `Estimate` that the rest of kmjax sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.angles import unwrapped
from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._errors import InputError
from kmjax._estimator import BlockStatistics, Estimate, FittedSeries, Standardised
from kmjax._estimator.estimate import DOUBTFUL
from kmjax._likelihood.doubts import checks_of, is_noise_slow, lowest_variance
from kmjax._likelihood.fitting.solution import Solution
from kmjax._likelihood.passes.hidden import frame_of
from kmjax._likelihood.passes.likelihood import Likelihood
from kmjax._likelihood.passes.tuning import tuned_pass
from kmjax._model.assumptions import Assumptions
from kmjax._model.bases.fitted import in_frame
from kmjax._model.coordinates import Frame, block_diagonal
from kmjax._model.model import Model
from kmjax._model.named_model import NamedModel
from kmjax._result import Evidence

_BLOCKS = 64
_MOST_KEPT = 2**16  # the most rows for which a result keeps the times and the errors


def in_data_units(solution: Solution, centred: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The reported values, and independent shifts of them. If `centred`, they are about the origin of θ."""
    unknowns, series = solution.unknowns, solution.best.problem.likelihood.series
    process = np.eye(len(unknowns.to_reported)) if centred else unknowns.to_reported
    matrix = block_diagonal(process, unknowns.model.noise.from_frame(series.frame))
    values, shifts = (each @ matrix.T for each in solution.standardised)
    # What was given comes back as it was given, without the rounding of two changes of coordinates.
    given = {at: value for at, value in unknowns.given.items() if not centred or at >= len(process)}
    values[list(given)], shifts[:, list(given)] = list(given.values()), 0
    return values, shifts


def reported(solution: Solution, data: Dataset, assumptions: Assumptions) -> Estimate:
    unknowns, likelihood = solution.unknowns, solution.best.problem.likelihood
    model, series, (values, shifts) = unknowns.model, likelihood.series, in_data_units(solution)
    if not np.isfinite(values).all() or not np.isfinite(covariance := shifts.T @ shifts).all():
        raise InputError(
            "The data do not determine this model: the fit gave no finite result. Look for outliers and for "
            f"variables that do not fluctuate, or {model.simpler}."
        )
    states, is_recorded = _states(solution)
    stream, (standardised, to_frame) = Stream(states), _standardised(solution)
    local, local_shifts = in_data_units(solution, centred=True)
    is_plain = is_recorded and series.variances is None and model.noise.is_additive
    noise, stretches = values[model.noise_part], stream.stretches()
    missing = np.concatenate([np.isnan(each) for each in data.variables.trajectories])
    return Estimate(
        model=model,
        variables=unknowns.variables,
        dt=series.dt,
        values=values,
        covariance=covariance,
        covariance_root=shifts,
        centred=(unknowns.origin, local, local_shifts.T @ local_shifts)
        if model.about_centre(series.frame)
        else None,
        noise_model=solution.noise,
        settings=_settings(solution, data, missing, assumptions),
        evidence=_evidence(stretches, data, missing),
        test=solution.test,
        log_likelihood=_log_likelihood(solution),
        assumptions=assumptions,
        series=FittedSeries(
            stretches,
            len(states),
            stream,
            series.times[-1],
            series.is_even and is_plain,
            is_recorded,
        ),
        standardised=standardised,
        blocks=_blocks(solution, np.concatenate(states)[:, model.observed], to_frame),
        innovations=solution.best.found.by_row(solution.best.found.track.residuals),
        is_doubted=solution.test is not None and solution.test.p_value < DOUBTFUL,
        lowest_variance=lowest_variance(solution) if assumptions.known_noise is None else 0.0,
        noise_time=model.noise.longest_time(noise) if assumptions.known_noise is None else 0.0,
        noise_is_slow=is_noise_slow(solution),
        horizon=len(series) / len(states) / 8,
        checks=checks_of(solution),
    )


def _evidence(stretches: tuple[np.ndarray, ...], data: Dataset, missing: np.ndarray) -> Evidence:
    """The sample of the states, and the times and errors that simulate the trajectories end to end."""
    recording, (rows, m) = data.variables, missing.shape
    is_kept = rows <= _MOST_KEPT
    times = errors = None
    if recording.times and is_kept:
        first, *others = (each for each in recording.times if len(each))
        steps = (np.diff(each, prepend=each[0] - recording.dt) for each in others)
        times = np.append(first, first[-1] + np.cumsum(np.concatenate([[], *steps])))
    if data.errors.names and is_kept:
        errors = np.where(missing, np.nan, np.concatenate(data.errors.trajectories))
    return Evidence(stretches, np.zeros(0, int), np.zeros((0, m, m)), times=times, errors=errors)


def _log_likelihood(solution: Solution) -> float:
    """The log-likelihood at the estimate as `kmjax.compare` finds it, whatever way the search has taken."""
    own = solution.best.problem.likelihood
    frame = frame_of(own.model, solution.correction.theta, own.series)
    fresh = Likelihood.of(own.model, own.origin, own.series, frame, own.form.size > own.form.moving)
    fresh = replace(fresh, directions=own.directions[: 0 if own.is_long else None], run_up=2 * own.run_up)
    found = tuned_pass(fresh, solution.correction.theta)
    return (
        float(np.nansum(found.likelihood.log_densities(found)))
        if np.isfinite(found.log_likelihood)
        else -np.inf
    )


def _states(solution: Solution) -> tuple[list[np.ndarray], bool]:
    """Each trajectory's variables and inputs in the data's units, and whether they are the recording's own.

    Hidden variables come from the filter. So do missing channels, if few samples are whole.
    """
    found, likelihood = solution.best.found, solution.best.problem.likelihood
    series, form, of_rows = likelihood.series, likelihood.form, likelihood.schedule.of_rows
    missing = np.isnan(series.values)
    is_empty = missing.all(axis=1) | (of_rows < 0)
    is_recorded = likelihood.model.is_fully_measured and missing[~is_empty].any(axis=1).mean() < 0.5
    z = found.track.means[of_rows] * (np.nan if is_recorded else 1)
    hidden = likelihood.model.hidden
    spreads = np.sqrt(abs(found.track.variances[of_rows][:, hidden]))  # the means alone would vary too little
    z[:, hidden] += spreads * np.random.default_rng(0).standard_normal(spreads.shape)
    z[:, form.observed] = np.where(missing, z[:, form.observed], series.values)
    z[is_empty | np.isnan(z).any(axis=1)] = np.nan
    centre, scale = solution.unknowns.frame
    rows = np.split(
        np.hstack([centre + scale * z, series.inputs]), np.flatnonzero(np.isinf(series.steps))[1:]
    )
    periods = likelihood.model.periods[: form.variables]
    return unwrapped(rows, periods) if any(periods) else rows, bool(is_recorded)


def _standardised(solution: Solution) -> tuple[Standardised, np.ndarray]:
    """The estimate for the checks, and the matrix from θ to it. They see a process only if it is measured."""
    unknowns, likelihood = solution.unknowns, solution.best.problem.likelihood
    model, series, size = unknowns.model, likelihood.series, unknowns.model.process_part.stop
    fixed = np.zeros(0)
    if not model.is_fully_measured:
        model, process = Model(None, None, model.noise, model.instrument, size, model.inputs), np.eye(size)
    else:
        inputs = len(model.inputs)
        scales = np.pad(series.scale, (0, inputs), constant_values=1)
        frame = Frame.of_axes(np.pad(series.centre - unknowns.origin, (0, inputs)), scales)
        if isinstance(model, NamedModel):  # its process is a sum with fixed coefficients
            summed, fixed, _ = model.expansion(solution.correction.theta, np.zeros((0, model.size)))
            model, fixed = replace(summed, noise=model.noise, nuisance=size), fixed[summed.process_part]
        drift, diffusion = (each and in_frame(each, frame) for each in (model.drift, model.diffusion))
        model = replace(model, drift=drift, diffusion=diffusion)
        process = model.process_to_frame(frame) * series.dt
        if len(fixed):
            fixed, process = process @ fixed, np.eye(size)
    matrix = np.pad(block_diagonal(process, np.eye(model.noise.size)), ((len(fixed), 0), (0, 0)))
    theta, shifts = (each @ matrix.T for each in solution.standardised)
    theta[: len(fixed)] = fixed
    angles = tuple(np.flatnonzero(series.angles).tolist())
    return Standardised(series.frame, model, theta, shifts.T @ shifts, angles=angles), matrix


def _blocks(solution: Solution, measured: np.ndarray, to_frame: np.ndarray) -> BlockStatistics:
    found, likelihood, problem = solution.best.found, solution.best.problem.likelihood, solution.best.problem
    series, length = likelihood.series, -(-len(likelihood.series) // _BLOCKS)
    edges, z = np.arange(0, len(series), length), series.frame.of(measured)
    is_whole = ~np.isnan(z).any(axis=1)
    rows = np.column_stack([is_whole, np.nan_to_num(z)])
    moments = np.array([each.T @ each for each in np.split(rows, edges[1:])])
    squares = np.add.reduceat(np.nansum(found.by_row(found.track.residuals) ** 2, axis=1), edges)
    taken = np.maximum.accumulate(likelihood.schedule.of_rows)
    owners = np.searchsorted(taken, likelihood.lanes.first_ticks.ravel()).clip(max=len(series) - 1) // length
    scores = np.zeros((len(edges), problem.free.sum()))
    np.add.at(scores, owners, found.probed[0][..., np.flatnonzero(problem.free)].reshape(len(owners), -1))
    influence = scores @ solution.influence
    for part in likelihood.form.noise:  # the checks see other parameters than these
        influence[:, part.first : part.first + part.size] *= not part.states and part.is_gaussian
    paired = is_whole[1:] & is_whole[:-1] & np.isfinite(series.steps[1:])
    step = np.diff(z, axis=0)[paired].T @ z[:-1][paired] / max(paired.sum(), 1)
    return BlockStatistics(
        length, moments[:, 0, 0], moments, influence @ to_frame.T, squares / squares.sum(), step
    )


def _settings(
    solution: Solution, data: Dataset, missing: np.ndarray, assumptions: Assumptions
) -> dict[str, Any]:
    model = solution.unknowns.model
    likelihood = solution.best.problem.likelihood
    correction = solution.correction
    periods, rivals = data.variables.periods or (), solution.rivals
    unseen = rivals and rivals.unseen
    settings = {
        "method": "likelihood",
        "noise": solution.noise if assumptions.known_noise is None else "known",
        "rival_noise": rivals and rivals.name,
        "unseen_noise": None if unseen is None else (np.sqrt(unseen) * likelihood.series.scale).tolist(),
        "noise_memory": assumptions.noise_memory,
        "errors": list(data.errors.names) or None,
        "exposure": assumptions.exposure,
        "lowpass": assumptions.lowpass or None,
        "select": assumptions.select or None,
        "inputs": list(model.inputs) or None,
        "period": periods[0] if len(periods) == 1 else list(periods) or None,
        "inertia": model.inertia or None,
        "uneven": not likelihood.series.is_even or None,
        "effective_parameters": round(solution.effective_size, 1)
        if len(solution.best.problem.penalty)
        else None,
        "replicas": None if correction.replicas is None else correction.copies,
        "correction": None if correction.replicas is None else round(correction.size, 3),
    }
    for name, basis in (("drift", model.drift), ("diffusion", model.diffusion)):
        settings |= basis.settings(name) if basis else {}
    settings["incomplete_samples"] = int(np.count_nonzero(missing.any(axis=1) & ~missing.all(axis=1))) or None
    return {key: value for key, value in settings.items() if value is not None}
