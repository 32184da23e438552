"""The hidden state beyond the last sample, with the uncertainty of the parameters.

Each lane has its own θ, and filters the end of the data. A linear model then goes on by its exact Gaussian
law, and any other by simulation.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from kmjax._likelihood.filter.form import COUNTED, FIRST, MISSING, State, Ticks
from kmjax._likelihood.filter.replicas import simulated
from kmjax._likelihood.filter.scores import Sums, filtered
from kmjax._likelihood.passes.lanes import CHUNK
from kmjax._likelihood.passes.likelihood import Likelihood, Pass
from kmjax._likelihood.passes.replicas import draws_for
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.passes.tuning import resolving
from kmjax._likelihood.prediction.fitted import checked_pass, likelihood_of
from kmjax._likelihood.prediction.path import in_data_units
from kmjax._result import FitResult
from kmjax._result.propagation import interval
from kmjax._result.records import Band

_PATHS = 4096
_SMALL_STEP = 0.01  # the step, in standard errors, by which a linear forecast is differenced
_MARGIN = 10  # how far past the data a forecast follows the model as it is, in ranges of the data
_SUBSTEP = 0.1  # a substep of the simulation, times the fastest rate


def forecast(fit: FitResult, series: Series, inputs: np.ndarray, level: float) -> Band:
    """The forecast with its band, one step ahead for each row of `inputs`.

    `series` is one trajectory that ends in a sample.
    """
    found = checked_pass(*likelihood_of(fit, series))
    likelihood = resolving(found.likelihood, found.theta, found.points, _MARGIN)
    likelihood = replace(likelihood, series=series.extended(inputs), every_row=True)
    last, *wanted = likelihood.schedule.of_rows[len(series) - 1 :]
    if np.isnan(fit._shifts).any():
        return Band(*np.full((3, len(inputs), len(fit.variables)), np.nan))
    make = _exact if likelihood.form.field.is_linear else _simulated
    rows = np.concatenate(list(make(likelihood, found, fit._shifts, last + 1, level)), axis=1)
    return Band(*in_data_units(likelihood, rows[:, np.array(wanted) - last - 1]))


def _chunks(likelihood: Likelihood, start: int, stop: int, lanes: int) -> Iterator[Ticks]:
    """The ticks from `start` to `stop` as chunks, alike in all lanes. Places before 0 repeat tick 0."""
    ticks = likelihood.prepared[1]
    for first in range(start, stop, CHUNK):
        places = np.arange(first, first + CHUNK).clip(0, len(ticks.resets) - 1)
        chunk = ticks._replace(owned=ticks.resets)
        yield jax.tree.map(lambda each, at=places: np.repeat(each[at][..., None], lanes, axis=-1), chunk)


def _filtered(likelihood: Likelihood, thetas: np.ndarray, state: State, ticks: Ticks) -> tuple[State, Any]:
    lanes = thetas.shape[1]
    carry = (
        state,
        likelihood.empty_state(lanes, 0),
        Sums(np.zeros(()), np.zeros((0, lanes)), np.zeros((0, 0))),
    )
    carry, chunk = filtered(
        likelihood.form, likelihood.prepared[0], thetas, likelihood.directions, carry, ticks
    )
    return carry[0], chunk.track


def _last_state(likelihood: Likelihood, thetas: np.ndarray, stop: int) -> State:
    """The state before the tick `stop`, from a run-up of as many samples as the lanes need ticks."""
    sampled = np.flatnonzero(np.isin(likelihood.prepared[1].status[:stop], (FIRST, COUNTED)).any(axis=1))
    start = stop - CHUNK * ((stop - sampled[-likelihood.run_up :][0]) // CHUNK + 1)
    state = likelihood.empty_state(thetas.shape[1])
    for number, ticks in enumerate(_chunks(likelihood, start, stop, thetas.shape[1])):
        if not number:
            ticks.resets[0] = True
            ticks.status[0][ticks.status[0] == COUNTED] = FIRST
        state = _filtered(likelihood, thetas, state, ticks)[0]
    return state


def _exact(
    likelihood: Likelihood, found: Pass, shifts: np.ndarray, start: int, level: float
) -> Iterator[np.ndarray]:
    """The Gaussian band of a linear model at each tick, chunk by chunk."""
    thetas = (found.theta + _SMALL_STEP * np.pad(shifts, ((1, -(1 + len(shifts)) % 16), (0, 0)))).T
    state = _last_state(likelihood, thetas, start)
    for ticks in _chunks(likelihood, start, len(likelihood.schedule.ticks.resets), thetas.shape[1]):
        state, track = _filtered(likelihood, thetas, state, ticks)
        means, variances = np.asarray(track.means), np.asarray(track.variances)[..., 0]
        of_parameters = np.sum((means - means[..., :1]) ** 2, axis=-1) / _SMALL_STEP**2
        yield np.array(interval(means[..., 0], np.sqrt(abs(variances) + of_parameters), level))


def _simulated(
    likelihood: Likelihood, found: Pass, shifts: np.ndarray, start: int, level: float
) -> Iterator[np.ndarray]:
    """The band of a nonlinear model at each tick, chunk by chunk, from simulated paths.

    The limits are quantiles of the paths. The estimate is their mean, with the farthest few pulled in.
    """
    generator, form = np.random.default_rng(0), likelihood.form
    thetas = (
        (found.theta + generator.standard_normal((_PATHS, len(shifts))) @ shifts)
        .clip(*likelihood.model.bounds)
        .T
    )
    mean, covariance = (
        np.nan_to_num(np.moveaxis(each, -1, 0))
        for each in jax.device_get(_last_state(likelihood, thetas, start))
    )
    strengths, axes = np.linalg.eigh(covariance[:, : form.variables, : form.variables])
    mean[:, : form.variables] += np.einsum(
        "lij,lj->li", axes, np.sqrt(abs(strengths)) * generator.standard_normal(strengths.shape)
    )
    carry = likelihood.empty_state(_PATHS)._replace(mean=mean.T), np.int64(0)
    draws = draws_for(replace(found, likelihood=likelihood), _PATHS, _SUBSTEP)
    unused = np.zeros((2, CHUNK, form.variables, 1))
    for ticks in _chunks(likelihood, start, len(likelihood.schedule.ticks.resets), _PATHS):
        ticks = ticks._replace(status=np.full_like(ticks.status, MISSING))
        carry, (_, paths) = simulated(
            form, likelihood.prepared[0], thetas, draws, carry, ticks, tuple(unused)
        )
        low, lower, upper, high = np.quantile(
            paths, [0.0005, (1 - level) / 2, (1 + level) / 2, 0.9995], axis=-1
        )
        yield np.array(
            [np.clip(np.asarray(paths), low[..., None], high[..., None]).mean(axis=-1), lower, upper]
        )
