"""The conversion of a finished fit of sums to the `Estimate` that the rest of kmjax sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.stream import Stream
from kmjax._estimator import BlockStatistics, Estimate, FittedSeries, Standardised
from kmjax._estimator.estimate import DOUBTFUL
from kmjax._moments.doubts.checks import checks_of, misfit_matters
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.lag_shift import lag_shift
from kmjax._moments.estimate.penalty import effective_sizes
from kmjax._moments.estimate.units import covariance_root
from kmjax._moments.gmm.solver_identity import solver_label
from kmjax._result import Evidence, ModelTest
from kmjax._runtime.spelling import keyword


def reported(
    fitted: Fitted, sample: tuple[np.ndarray, ...], trajectories: int = 1, stream: Stream | None = None
) -> Estimate:
    """The complete `Estimate` of a fit, with its settings, its fit test and its checks.

    `sample` holds stretches of the fitted series, and `stream` all of it, unless only sums are at hand.
    """
    estimate = numbers_of(fitted.checked(), sample, trajectories, stream)
    plan, found, test = fitted.plan, fitted.estimate, fitted.estimate.goodness
    shift = lag_shift(plan, found) if estimate.is_doubted else None
    colour, lags = plan.frame.leading(plan.main.model.dimension).colour, plan.main.spec.lags
    residuals = (lags[plan.main.grid.chosen], np.asarray(test.misfit)) if plan.model.has_process else ()
    is_tested = plan.model.has_process and not np.isnan(p_value := float(fitted.p_value))
    noise_model = list(plan.model.noise.nested)[int(found.noise.candidate)]
    return replace(
        estimate,
        noise_model=noise_model,
        covariance_root=None if estimate.centred else covariance_root(fitted),
        settings=_settings(fitted, noise_model, stream, shift),
        evidence=Evidence(plan.sample, lags, colour @ found.z @ colour.T, *residuals),
        test=ModelTest(float(test.statistic), float(test.degrees), p_value) if is_tested else None,
        checks=checks_of(fitted),
        misfit_matters=misfit_matters(shift),
    )


def numbers_of(
    fitted: Fitted, sample: tuple[np.ndarray, ...], trajectories: int = 1, stream: Stream | None = None
) -> Estimate:
    """An `Estimate` without settings, fit test or checks. For a batch, the members lie along a first axis."""
    plan, found = fitted.plan, fitted.estimate
    main, observation, sampling = plan.main, plan.observation, plan.sampling
    angles = np.flatnonzero([bool(each) for each in observation.column_periods[: observation.measured]])
    by_block: Any = fitted.origins, found.raw, found.influence, found.goodness.shares, found.z[..., 0, :, :]
    fuller = keyword("method", "integral") if plan.model.has_process else "kmjax.fit"
    return Estimate(
        model=plan.model,
        variables=observation.variables,
        dt=plan.dt,
        values=fitted.values,
        covariance=fitted.covariance,
        centred=fitted.centred,
        assumptions=plan.options,
        series=FittedSeries(
            sample,
            trajectories,
            stream,
            sampling.duration(fitted.origins.sum(axis=-1), plan.dt),
            plan.has_single_steps,
            observation.keeps_samples,
            observation.if_rejected,
        ),
        standardised=Standardised(
            plan.frame,
            main.model,
            np.asarray(found.theta),
            np.asarray(found.covariance),
            main.max_lag,
            tuple(angles),
            None if main.grid.unexplained is None else main.grid.unexplained[0],
        ),
        blocks=BlockStatistics(main.block_length, *by_block),
        is_doubted=fitted.p_value < DOUBTFUL,
        lowest_variance=found.noise.lowest,
        noise_time=fitted.noise_time,
        noise_is_slow=(found.slowness > 0) | (fitted.noise_time > main.max_lag / 3),
        horizon=main.max_lag,
        fuller_method="" if main.equations.exact else fuller,
    )


def _settings(
    fitted: Fitted, noise_model: str, stream: Stream | None, shift: dict[str, tuple[float, float]] | None
) -> dict[str, Any]:
    plan, rival = fitted.plan, fitted.estimate.noise.rival
    main, options = plan.main, plan.options
    settings = {
        "method": options.method.name,
        "order": options.order or None,
        "noise": noise_model if options.known_noise is None else "known",
        "rival_noise": list(plan.model.noise.nested)[rival.candidate] if rival and rival.exists else None,
        "noise_memory": options.noise_memory,
        "exposure": plan.revision.exposure or options.exposure,
        "exposure_from_data": main.exposure_from_data or None,
        "lowpass": options.lowpass or None,
        "max_lag": main.max_lag,
        "lags": main.spec.lags.tolist(),
        "weights": main.equations.weights_name,
        "smoothing": main.spec.smoothing if main.equations.exact else None,
        "weighting": options.weighting,
        "equations": main.equation_count,
        "block_length": main.block_length,
        "blocks": int(np.count_nonzero(fitted.origins)),
        "pairs_cross_gaps": main.spec.across_gaps or None,
        "select": options.select or None,
        "solver": solver_label(options.solver),
        "precision": main.spec.layout.precision,
    }
    if plan.model.has_process:
        settings |= {"inputs": list(plan.model.inputs) or None} | plan.settings
        settings |= {
            f"{name}_effective_size": round(size, 1) for name, size in effective_sizes(fitted).items()
        }
        settings |= plan.observation.settings | plan.sampling.settings | _steps(fitted, stream)
        settings["lag_shift"] = shift and {name: list(pair) for name, pair in shift.items()}
    else:
        settings |= dict.fromkeys(("method", "weights", "weighting"))
    return {key: value for key, value in settings.items() if value is not None}


def _steps(fitted: Fitted, stream: Stream | None) -> dict[str, int]:
    """How many steps between successive samples the first lag holds, and how many it lacks."""
    used, spec = fitted.plan.main.pairs.steps_used(int(fitted.estimate.pairs[0])), fitted.plan.main.spec
    if spec.lags[0] > 1:
        return {}
    if stream is None:
        return {"steps_used": used}
    # If every time that could start a pair did, there is no gap, and the data need not be read again.
    is_whole = stream.extents.min() > spec.reach and (stream.extents - spec.reach).sum() == used
    steps = int((stream.extents - 1).sum()) if is_whole else stream.count_steps()
    return {"steps_used": used, "steps_unused": steps - used}
