"""From a finished estimate to the result that a user gets, with its settings and warnings."""

import warnings
from typing import Any, TypeVar

import numpy as np

from kmjax._checks import FitContext, caveats
from kmjax._errors import FitWarning
from kmjax._estimate.fitted import Fitted
from kmjax._estimate.penalty import effective_sizes
from kmjax._fit.results import Fit, NoiseFit
from kmjax._gmm.solver_identity import solver_label
from kmjax._model.bases import PlacedSpline
from kmjax._result import Evidence, ModelTest

_Result = TypeVar("_Result", Fit, NoiseFit)


def process_result(context: FitContext, more_settings: dict[str, Any]) -> Fit:
    fitted, plan, test = context.fitted, context.fitted.plan, context.fitted.estimate.goodness
    result, lags = fitted.result, plan.main.spec.lags
    tested = not np.isnan(result.p_value)
    return Fit(
        settings=_settings(fitted) | _form(fitted) | _steps(context) | _shift(fitted) | more_settings,
        evidence=Evidence(
            plan.derived.stretches if plan.derived else context.sample,
            lags,
            _z(fitted),
            lags[plan.main.grid.chosen],
            np.asarray(test.misfit),
        ),
        drift_degree=plan.model.degrees[0],
        diffusion_degree=plan.model.degrees[1],
        held=np.diag(result.covariance) == 0,
        noise_model=result.noise_model,
        test=ModelTest(float(test.statistic), float(test.degrees), result.p_value) if tested else None,
        centred=result.centred,
        _model=plan.model,
        **_shared(context),
    )


def noise_result(context: FitContext, more_settings: dict[str, Any]) -> NoiseFit:
    fitted, unused = context.fitted, ("method", "weights", "weighting")
    settings = {key: value for key, value in _settings(fitted).items() if key not in unused}
    evidence = Evidence(context.sample, fitted.plan.main.spec.lags, _z(fitted))
    return NoiseFit(settings=settings | more_settings, evidence=evidence, **_shared(context))


def _shared(context: FitContext) -> dict[str, Any]:
    fitted = context.fitted
    return {
        "variables": fitted.plan.names,
        "dt": fitted.plan.dt,
        "values": fitted.result.values,
        "covariance": fitted.result.covariance,
        "samples": int(fitted.origins.sum()),
        "trajectories": context.trajectories,
        "warnings": caveats(context),
    }


def _form(fitted: Fitted) -> dict[str, Any]:
    """What the model has beyond polynomials in evenly sampled variables."""
    plan, model, derived = fitted.plan, fitted.plan.model, fitted.plan.derived
    if derived is None:
        return {}
    settings: dict[str, Any] = {"inputs": list(model.inputs) or None}
    for name, basis in (("drift", model.drift), ("diffusion", model.diffusion)):
        assert basis is not None
        knots = [len(part.knots[0]) for part in basis.parts if isinstance(part, PlacedSpline)]
        settings |= {
            name: None if model.is_polynomial else repr(basis),
            f"{name}_size": max(knots, default=None),
        }
    settings |= {f"{name}_effective_size": round(size, 1) for name, size in effective_sizes(fitted).items()}
    if periods := model.periods[: model.noise.dimension]:
        settings["period"] = periods[0] if len(periods) == 1 else list(periods)
    if stencil := plan.options.stencil:
        free = [
            name
            for axis, name in enumerate(plan.names[: model.noise.dimension])
            if axis not in stencil.positions
        ]
        settings |= {"inertia": True, "stencil": stencil.steps + 1, "free_positions": free or None}
    if derived.stamps is not None:
        median = float(np.median(np.concatenate([np.diff(each) for each in derived.stamps])))
        settings |= {"uneven": True, "median_step": median}
    return {name: value for name, value in settings.items() if value is not None}


def _steps(context: FitContext) -> dict[str, int]:
    """How many steps between successive samples the first lag holds, and how many it lacks."""
    used, spec, stream = context.fitted.steps_used, context.plan.main.spec, context.stream
    if spec.lags[0] > 1:
        return {}
    if stream is None:
        return {"steps_used": used}
    # If every time that could start a pair did, there is no gap, and the data need not be read again.
    is_whole = spec.pooling is None and stream.extents.min() > spec.reach
    is_whole = is_whole and np.maximum(stream.extents - spec.reach, 0).sum() == used
    steps = int((stream.extents - 1).sum()) if is_whole else stream.count_steps()
    return {"steps_used": used, "steps_unused": steps - used}


def _shift(fitted: Fitted) -> dict[str, Any]:
    shift = fitted.lag_shift if fitted.has_low_p_value else None
    return {} if shift is None else {"lag_shift": {name: list(pair) for name, pair in shift.items()}}


def _z(fitted: Fitted) -> np.ndarray:
    colour = fitted.plan.main.spec.frame.leading(fitted.plan.main.model.dimension).colour
    return colour @ fitted.estimate.z @ colour.T


def _settings(fitted: Fitted) -> dict[str, Any]:
    main, options, rival = fitted.plan.main, fitted.plan.options, fitted.estimate.noise.rival
    has_rival = rival is not None and rival.exists
    settings = {
        "method": options.method.name,
        "order": options.order or None,
        "noise": fitted.result.noise_model if options.known_noise is None else "known",
        "rival_noise": list(fitted.plan.model.noise.nested)[rival.candidate] if rival and has_rival else None,
        "noise_memory": options.noise_memory,
        "exposure": options.exposure,
        "exposure_from_data": options.exposure_from_data or None,
        "lowpass": options.lowpass or None,
        "max_lag": main.max_lag,
        "lags": main.spec.lags.tolist(),
        "weights": repr(main.spec.layout.family) if main.model.is_polynomial else None,
        "smoothing": main.spec.smoothing if main.equations.exact else None,
        "weighting": options.weighting,
        "equations": main.equation_count,
        "block_length": main.block_length,
        "blocks": int(main.blocks.used.sum()),
        "pairs_cross_gaps": main.spec.bridge or None,
        "select": options.select or None,
        "solver": solver_label(options.solver),
        "precision": main.spec.layout.precision,
    }
    return {key: value for key, value in settings.items() if value is not None}


def raise_warnings(result: _Result) -> _Result:
    """Raise the result's warnings, as from the line that called the public function."""
    for caveat in result.warnings:
        warnings.warn(f"{caveat.code}: {caveat.message}", FitWarning, stacklevel=3)
    return result
