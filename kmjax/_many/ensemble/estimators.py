"""The estimators of a study: keywords of `fit` or `fit_noise`, checked before any work is done."""

from collections.abc import Mapping
from functools import reduce
from inspect import signature
from math import inf
from operator import add
from typing import Any

from kmjax._data.roles import ColumnRoles
from kmjax._errors import InputError, UnsuitedError, true_or_false
from kmjax._fit.estimators import LIKELIHOOD, MomentsFirst, assumptions_in, pointing_to_likelihood
from kmjax._fit.results import Fit
from kmjax._model.assumptions import Assumptions
from kmjax._model.bases import Basis, Spline
from kmjax._model.bases.products import velocities
from kmjax._model.noise.finite import FiniteMemory
from kmjax._model.noise.registry import LONGEST_MEMORY, model_of, noise_names
from kmjax._model.process import Process
from kmjax._model.recording import TIME
from kmjax._moments.design.choice import design_for
from kmjax._moments.equations.noise_only import NoiseOnly
from kmjax._moments.options import FIT_KEYWORDS, FitOptions, fit_options, noise_options
from kmjax._moments.parameters import ParameterEstimator
from kmjax._moments.weights.family import Family
from kmjax._moments.weights.gaussian import GaussianGrid
from kmjax._moments.weights.registry import family_from_text
from kmjax._runtime.spelling import keyword
from kmjax._simulate.request import Request

_NOISE_KEYWORDS = frozenset(signature(noise_options).parameters)
_OF_BASES = {"drift", "diffusion", "drift_degree", "diffusion_degree"}


def _paper_procedure(dimension: int) -> dict[str, Any]:
    """The paper's settings for drift and diffusion."""
    weights = GaussianGrid(4 if dimension <= 2 else 3)
    return {"method": "free", "order": 2, "max_lag": 15, "weights": weights, "weighting": "uniform"}


def roles_of(request: Request, period: Any, inertia: Any) -> ColumnRoles:
    """The roles of the process's columns. A `period` can also declare an angle that the process does not."""
    process = request.process
    if inertia is not None and inertia != process.inertia:
        raise InputError(
            f"{keyword('inertia', inertia)} contradicts the process, which decides it. Leave it out, and "
            "give a second-order process as kmjax.Process(..., inertia=True)."
        )
    if period is None and process.periods:
        of_inputs = zip(process.inputs, process.periods[process.dimension :], strict=True)
        measured = (process.periods[axis] for axis in request.recorded)
        period = (*measured, *(each for name, each in of_inputs if name != TIME))
    return ColumnRoles.checked(period, process.inputs, process.inertia, request.times, request.errors)


def check_estimators(
    request: Request,
    length: int,
    roles: ColumnRoles,
    estimators: Any,
    noise_only: Any,
    shared: Mapping[str, Any],
) -> dict[str, Assumptions]:
    """The checked options of each estimator, by name. They are `FitOptions` for an estimator by moments.

    An estimator's own keywords take precedence over the shared ones.
    """
    noise_only = true_or_false(noise_only, "noise_only")
    if estimators is None:
        estimators = {"noise" if noise_only else "default": {}}
    if not (
        isinstance(estimators, Mapping)
        and estimators
        and all(isinstance(name, str) and isinstance(own, Mapping) for name, own in estimators.items())
    ):
        raise InputError(
            "estimators must map names to keywords of kmjax.fit, such as "
            "{'default': {}, 'linear': {'method': 'linear'}}."
        )
    checked = {}
    for name, own in estimators.items():
        try:
            checked[name] = _options(request, length, {**shared, **own}, noise_only)
        except InputError as error:
            raise InputError(f"Estimator {name!r}: {error}" if len(estimators) > 1 else str(error)) from None
    if roles.given and not all(options.method.fits_process for options in by_moments(checked).values()):
        raise InputError(
            "The noise cannot be fitted alone in a study with angles, inputs or inertia. Leave that "
            "estimator out: the others report the noise too."
        )
    return checked


def by_moments(estimators: Mapping[str, Assumptions]) -> dict[str, FitOptions]:
    return {name: own for name, own in estimators.items() if isinstance(own, FitOptions)}


def _options(request: Request, length: int, keywords: dict[str, Any], noise_only: bool) -> Assumptions:
    """One estimator's checked options. The default is the moments, unless the likelihood is needed."""
    method = keywords.get("method")
    is_likelihood = isinstance(method, str) and method == LIKELIHOOD and not noise_only
    if is_likelihood or method is None:
        keywords.pop("method", None)
    options = _as_moments(request, keywords, noise_only)
    needs = {
        keyword("times"): request.times is not None,
        keyword("errors"): request.errors is not None,
        "proportional noise": request.noise.shares.any()
        or not options.noise_model(request.noise.dimension).is_additive,
    }
    if options.model:
        needs["hidden variables"] = request.observed is not None or options.model.inertia
        needs["model that is no polynomial"] = not ParameterEstimator(options).is_polynomial
    elif request.observed is not None:
        raise InputError("The columns leave variables hidden, so only a model with parameters can be fitted.")
    lacking = " and no ".join(name for name, is_needed in needs.items() if is_needed)
    insists = method is not None or noise_only or bool(options.of_moments_alone)
    if is_likelihood or MomentsFirst(options, insists).yields(length) or (lacking and not insists):
        return assumptions_in(options)
    if lacking:
        raise pointing_to_likelihood(UnsuitedError(f"An ensemble by moments takes no {lacking}."), options)
    return options


def _as_moments(request: Request, keywords: dict[str, Any], noise_only: bool) -> FitOptions:
    method = keywords.get("method", NoiseOnly.name if noise_only else None)
    if isinstance(method, str) and method == NoiseOnly.name:
        keywords.pop("method", None)
        _check_keywords(keywords, _NOISE_KEYWORDS, "the fit of the noise alone")
        return noise_options(**keywords)
    if noise_only:
        raise InputError(f"noise_only fits no process, but method is {method!r}. Leave one of them out.")
    if isinstance(method, str) and method == "paper":
        keywords = _paper_procedure(request.process.dimension) | keywords | {"method": "free"}
    _check_keywords(keywords, FIT_KEYWORDS, "kmjax.ensemble or kmjax.fit")
    degrees = _true_form(request, keywords)
    options = fit_options(**(degrees | keywords))
    options = fit_options(**(degrees | _truth(request, options, keywords) | keywords))
    if options.select:
        raise InputError("An ensemble cannot select terms: all members share one model. Use `hold` instead.")
    return options


def _true_form(request: Request, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The model, the degrees or the bases that suit the process, where the keywords give none."""
    process, found = request.process, dict[str, Any]()
    if keywords.get("model") or (process.parameters and not keywords.keys() & _OF_BASES):
        return {"model": process, "observed": [process.variables[axis] for axis in request.recorded]}
    degrees = process._formulation.degrees if process._formulation else (inf, inf)
    for name, basis, degree in zip(("drift", "diffusion"), process._bases, degrees, strict=True):
        if keywords.get(name) is not None or f"{name}_degree" in keywords:
            continue
        if basis.total_degree is not None or degree < inf:
            found[f"{name}_degree"] = int(degree) if degree < inf else basis.total_degree
        elif request.fitted and not process._formulation:
            found[name] = basis_as_given(basis, process)
        elif not process.periods:  # the default for an angle is a Fourier series already
            found[name] = Spline()
    return found


def basis_as_given(basis: Basis, process: Process) -> Basis:
    """A basis of a fitted process, without the velocities that the fit has added for x' = v."""
    added = velocities(process.dimension // 2, process.dimension + len(process.inputs))
    return reduce(add, (part for part in basis.parts if part != added))


def _truth(request: Request, options: FitOptions, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for the true instrument, and for a true noise model that a fit would not try itself."""
    truth: dict[str, Any] = {}
    if request.instrument.blurs and options.method.exact:
        truth |= {"exposure": request.instrument.exposure, "lowpass": request.instrument.lowpass}
    noise = model_of(request.noise)
    if not keywords.keys() & {"noise", "noise_memory"} and len(noise.nested) == 1:
        if noise.name in noise_names():
            truth["noise"] = noise.name
        elif isinstance(noise, FiniteMemory) and noise.memory <= LONGEST_MEMORY:
            truth["noise_memory"] = noise.memory
    return truth


def _check_keywords(keywords: Mapping[str, Any], known: frozenset[str], owner: str) -> None:
    for key in keywords:
        if key not in known:
            raise InputError(
                f"{key!r} is no keyword of {owner}. An estimator takes {', '.join(sorted(known))}."
            )


def estimator_of(fit: Fit) -> dict[str, Any]:
    """The keywords that repeat a fit, with what it chose from its data taken as given."""
    settings, model = fit.settings, fit._model
    keywords: dict[str, Any] = {
        key: settings[key]
        for key in ("method", "order", "max_lag", "smoothing", "weighting", "precision", "noise_memory")
        if key in settings
    }
    # Only the automatic choice holds the memory of some variables and not of others.
    in_part = (fit.held[model.noise_part] & model.noise.nested[fit.noise_model])[
        model.noise.parts[0].stop :
    ].any()
    name = "auto" if in_part or "noise_memory" in settings else fit.noise_model
    if settings.get("exposure_from_data") and not fit.noise.covariance.any():
        name = "white"  # it stands for the error of the exposure
    held = [i for i in range(model.size)[model.process_part] if fit.held[i]]
    keywords |= {
        "noise": fit.noise if settings.get("noise") == "known" else name,
        "hold": {fit.names[i]: float(fit.values[i]) for i in held},
    }
    if fit.log_likelihood is not None:
        return keywords
    if not design_for(model).is_free_of_units:  # the pilot of the study then chooses the lags and weights
        return {key: value for key, value in keywords.items() if key not in ("max_lag", "smoothing")}
    return keywords | {
        "weights": _family(settings["weights"]) if "weights" in settings else None,
        "max_equations": settings.get("equations"),
    }


def _family(text: Any) -> Family:
    if (family := family_from_text(text)) is None:
        raise InputError(
            f"The fit's weights, {text!r}, cannot be rebuilt from it. Pass them as `weights`, with the other "
            "keywords that the fit was made with."
        )
    return family
