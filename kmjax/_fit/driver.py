"""A whole fit on the host: plan, sum, estimate, look at the outcome, and report."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from kmjax._errors import FitWarning, InputError
from kmjax._fit.case import Case, noise_time
from kmjax._fit.caveats import caveats
from kmjax._fit.options import Options
from kmjax._fit.pipeline import Outcome, run
from kmjax._fit.plan import Plan, plan_from
from kmjax._fit.selection import narrowed
from kmjax._fit.shapes import check_model
from kmjax._fit.tables import take_tables
from kmjax._fit.units import Reading, in_data_units
from kmjax._model.noise import Noise
from kmjax._result import Evidence, Fit, ModelTest, NoiseFit
from kmjax._series.pilot import LADDER, Pilot
from kmjax._series.stream import Stream
from kmjax._solve.problem import NOISE_MODELS, NONE
from kmjax._stage import standard_numerics

_NOISE_TIMES = 8  # that the lags should span


def fit_stream(
    stream: Stream, options: Options, names: Sequence[str], dt: float | None, progress: bool | None
) -> Fit | NoiseFit:
    return finish(*survey(stream, options, names, dt, progress), stream.trajectories)


def survey(
    stream: Stream, options: Options, names: Sequence[str], dt: float | None, progress: bool | None
) -> tuple[Plan, list[np.ndarray], Outcome, tuple[np.ndarray, ...]]:
    """The plan that suits a stream, its tables and outcome, and a sample of the stream."""
    check_model(stream.dimension, options)
    pilot = Pilot(stream, names)
    plan = plan_from(pilot, options, dt)
    tables = take_tables(plan, stream, progress)
    plan, outcome = estimate(plan, tables)
    if longer := lag_wanted(plan, outcome):
        plan = plan_from(pilot, options, dt, at_least=longer)
        tables = take_tables(plan, stream, progress)
        plan, outcome = estimate(plan, tables)
    return plan, tables, outcome, pilot.stretches


def lag_wanted(plan: Plan, outcome: Outcome) -> int:
    """The pilot cannot tell slow noise from the process. A fit can, and asks for this lag; 0 if content."""
    reach, wanted = plan.passes[0].max_lag, _NOISE_TIMES * noise_time(plan, outcome)
    if not plan.may_lengthen or 1.3 * reach >= min(wanted, plan.lag_limit):
        return 0
    return next((lag for lag in LADDER if lag >= min(wanted, 4 * reach)), LADDER[-1])


def estimate(plan: Plan, tables: Sequence[np.ndarray]) -> tuple[Plan, Outcome]:
    """The outcome, and the plan with its blocks arranged as the tables turned out."""
    plan = replace(
        plan, passes=tuple(step.filled(table[:, 0]) for step, table in zip(plan.passes, tables, strict=True))
    )
    for step, table in zip(plan.passes, tables, strict=True):
        if not (pairs := table[:, 1 : 1 + len(step.recipe.lags)].sum(axis=0)).all():
            raise InputError(
                f"The gaps leave no pair of samples at lag {step.recipe.lags[pairs.argmin()]}. Lower "
                "max_lag, or pass the stretches between the gaps as trajectories."
            )
    with standard_numerics():
        return plan, jax.device_get(run(plan, jax.device_put(list(tables))))


def finish(
    plan: Plan,
    tables: Sequence[np.ndarray],
    outcome: Outcome,
    sample: tuple[np.ndarray, ...],
    trajectories: int,
) -> Fit | NoiseFit:
    """Select terms if that was asked for, and build the result."""
    reading = _checked(plan, outcome)
    samples = int(tables[-1][:, 0].sum())
    while plan.options.select and (fewer := narrowed(plan, reading, samples)) is not None:
        plan, outcome = estimate(fewer, tables)
        reading = _checked(plan, outcome)

    step = plan.passes[-1]
    colour, lags, chosen = step.recipe.frame.colour, step.recipe.lags, step.design.grid.chosen
    z = colour @ outcome.z @ colour.T
    common: dict[str, Any] = {
        "variables": plan.names,
        "dt": plan.dt,
        "values": reading.values,
        "covariance": reading.covariance,
        "samples": samples,
        "trajectories": trajectories,
        "settings": _settings(plan, outcome, reading),
        "warnings": caveats(Case(plan, tables[-1], outcome, reading, sample, trajectories)),
    }
    if plan.options.method == "noise":
        return NoiseFit(evidence=Evidence(sample, lags, z), **common)
    test = outcome.goodness
    return Fit(
        evidence=Evidence(sample, lags, z, lags[chosen], np.asarray(test.misfit)),
        drift_degree=plan.options.drift_degree,
        diffusion_degree=plan.options.diffusion_degree,
        held=np.diag(reading.covariance) == 0,
        noise_model=reading.noise_model,
        test=None
        if np.isnan(reading.p_value)
        else ModelTest(float(test.statistic), float(test.degrees), reading.p_value),
        centred=reading.centred,
        **common,
    )


def _checked(plan: Plan, outcome: Outcome) -> Reading:
    reading = in_data_units(plan, outcome)
    if not (np.isfinite(outcome.theta).all() and np.isfinite(outcome.covariance).all()):
        raise InputError(
            "The data do not determine this model: the fit gave no finite result. Look for outliers and for "
            "variables that do not fluctuate, or lower the degrees."
        )
    if not (np.isfinite(reading.values).all() and np.isfinite(reading.covariance).all()):
        raise InputError(
            "The coefficients overflow in the data's units. Use units in which the data and dt are nearer 1."
        )
    return reading


def _settings(plan: Plan, outcome: Outcome, reading: Reading) -> dict[str, Any]:
    step, options, rival = plan.passes[-1], plan.options, outcome.rival
    settings = {
        "method": options.method,
        "order": options.order or None,
        "noise": "known" if isinstance(options.noise, Noise) else reading.noise_model,
        "rival_noise": None if rival is None or rival.model == NONE else NOISE_MODELS[rival.model],
        "max_lag": step.max_lag,
        "lags": step.recipe.lags.tolist(),
        "weights": repr(step.recipe.layout.family),
        "smoothing": None if step.recipe.layout.products else step.recipe.smoothing,
        "weighting": options.weighting,
        "equations": step.equation_count,
        "block_length": step.block_length,
        "blocks": int(step.design.groups.sum()),
        "pairs_cross_gaps": step.recipe.bridge or None,
        "select": options.select or None,
        "solver": None if options.solver is None else "optax",
        "precision": options.precision,
    }
    unused = ("method", "weights", "weighting") if options.method == "noise" else ()
    return {key: value for key, value in settings.items() if value is not None and key not in unused}


def announced(result: Fit | NoiseFit) -> Fit | NoiseFit:
    """Raise the result's warnings, as from the line that called the public function."""
    for caveat in result.warnings:
        warnings.warn(f"{caveat.code}: {caveat.message}", FitWarning, stacklevel=3)
    return result
