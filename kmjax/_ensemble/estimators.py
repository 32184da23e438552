"""The estimators of a study: keywords of `fit` or `fit_noise`, checked before any work is done."""

import ast
import re
from collections.abc import Mapping
from inspect import signature
from typing import Any

from kmjax._errors import InputError
from kmjax._fit.options import Options, fit_options, noise_options
from kmjax._model.process import Process
from kmjax._result import Fit, noise_parameters
from kmjax._weights.fourier import Fourier
from kmjax._weights.gaussian import GaussianGrid
from kmjax._weights.polynomial import Polynomials
from kmjax._weights.spline import BSplines

FIT_KEYWORDS = frozenset(signature(fit_options).parameters)
_NOISE_KEYWORDS = frozenset(signature(noise_options).parameters)
_FAMILIES = {family.__name__: family for family in (BSplines, Fourier, GaussianGrid, Polynomials)}


def paper_procedure(dimension: int) -> dict[str, Any]:
    """The paper's settings for drift and diffusion."""
    weights = GaussianGrid(4 if dimension <= 2 else 3)
    return {"method": "free", "order": 2, "max_lag": 15, "weights": weights, "weighting": "uniform"}


def check_estimators(
    process: Process, estimators: Any, noise_only: Any, shared: Mapping[str, Any]
) -> dict[str, Options]:
    """An estimator's own keywords take precedence over the shared ones."""
    if not isinstance(noise_only, bool):
        raise InputError(f"noise_only is {noise_only!r}. Give True or False.")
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
            checked[name] = _options(process, {**shared, **own}, noise_only)
        except InputError as error:
            raise InputError(f"Estimator {name!r}: {error}" if len(estimators) > 1 else str(error)) from None
    return checked


def _options(process: Process, keywords: dict[str, Any], noise_only: bool) -> Options:
    method = keywords.get("method", "noise" if noise_only else None)
    if isinstance(method, str) and method == "noise":
        keywords.pop("method", None)
        _check_keywords(keywords, _NOISE_KEYWORDS, "the fit of the noise alone")
        return noise_options(**keywords)
    if noise_only:
        raise InputError(f"noise_only fits no process, but method is {method!r}. Leave one of them out.")
    _check_keywords(keywords, FIT_KEYWORDS, "kmjax.ensemble or kmjax.fit")
    degrees = {"drift_degree": process.drift_degree, "diffusion_degree": process.diffusion_degree}
    options = fit_options(**(degrees | keywords))
    if options.select:
        raise InputError("An ensemble cannot select terms: all members share one model. Use `hold` instead.")
    return options


def _check_keywords(keywords: Mapping[str, Any], known: frozenset[str], owner: str) -> None:
    for key in keywords:
        if key not in known:
            raise InputError(
                f"{key!r} is no keyword of {owner}. An estimator takes {', '.join(sorted(known))}."
            )


def estimator_of(fit: Fit) -> dict[str, Any]:
    """The keywords that repeat a fit, with what it chose from its data taken as given."""
    settings, terms = fit.settings, len(fit.names) - len(noise_parameters(len(fit.variables)))
    keywords = {
        key: settings[key]
        for key in ("method", "order", "max_lag", "smoothing", "weighting", "precision")
        if key in settings
    }
    # Only the automatic choice holds the memory of some variables and not of others.
    in_part = fit.noise_model == "correlated" and fit.held[-len(fit.variables) :].any()
    model = "auto" if in_part else fit.noise_model
    return keywords | {
        "noise": fit.noise if settings.get("noise") == "known" else model,
        "weights": _family(settings["weights"]) if "weights" in settings else None,
        "max_equations": settings.get("equations"),
        "hold": {fit.names[i]: float(fit.values[i]) for i in range(terms) if fit.held[i]},
    }


def _family(text: Any) -> Any:
    """A family of weights from its repr, which is what a saved fit keeps. Only literals are read."""
    name = re.match(r"\w*", str(text))
    try:
        call: Any = ast.parse(text, mode="eval").body
        return _FAMILIES[name[0] if name else ""](**{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    except (SyntaxError, KeyError, AttributeError, TypeError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"The fit's weights, {text!r}, cannot be rebuilt from it. Pass them as `weights`, with the other "
            "keywords that the fit was made with."
        ) from None
