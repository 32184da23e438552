"""Reading a saved result, with every field checked."""

import json
import os
from dataclasses import replace
from math import prod
from typing import Any, NoReturn, TypeVar

import numpy as np

from kmjax._errors import InputError
from kmjax._model.bases import PolynomialBasis
from kmjax._model.instrument import LONGEST_LOWPASS, Instrument
from kmjax._model.model import Model
from kmjax._model.monomials import pairs
from kmjax._model.noise import Exponential, NoiseModel
from kmjax._model.noise.registry import from_document
from kmjax._output.saved import bases, own_equations, populations
from kmjax._output.saved.populations import P
from kmjax._output.saved.saving import NEWEST_FORMAT
from kmjax._result import FitResult, Result
from kmjax._result.fields import DamageError, Fields
from kmjax._result.records import Centred, Evidence, ModelTest, Motion, Portrait

_MAX_BYTES = 2**28
# The most samples in a portrait. A fit takes far fewer, and the diagnostics simulate as many.
_MOST_SAMPLES = 2**24

F = TypeVar("F", bound=FitResult)
R = TypeVar("R", bound=Result)


def read(
    path: str | os.PathLike[str], fit_class: type[F], noise_class: type[R], populations_class: type[P]
) -> F | R | P:
    """The result in a file, as an instance of the class for its kind."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    name = repr(os.fspath(path))
    try:
        document = Fields(_parse(path))
        version = document.integer("format", least=1)
        is_populations = "kind" in document and document.get("kind", str) == populations.KIND
        if version > (newest := populations.FORMAT if is_populations else NEWEST_FORMAT):
            raise InputError(
                f"{name} has format {version}, but this kmjax reads only up to format {newest}. "
                "Upgrade kmjax."
            )
        if is_populations:
            return populations.from_document(document, populations_class)
        if (kind := document.choice("kind", "fit", "noise_fit", "fits")) == "fits":
            raise InputError(
                f"{name} is the table of many fits, which holds no whole fit. Read it as JSON, or save one "
                "member, as in fits[0].save(path)."
            )
        if kind == "fit":
            return _fit(document, fit_class)
        return _noise(document, noise_class)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    except DamageError as error:
        raise InputError(
            f"{name} is damaged or is not a saved fit: {error}. Restore a copy, or fit the data again."
        ) from None


def _parse(path: str | os.PathLike[str]) -> Any:
    def refuse(constant: str) -> NoReturn:
        raise ValueError(f"it holds {constant}")

    try:
        with open(path, "rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) <= _MAX_BYTES:
            return json.loads(content, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise DamageError(f"it is not valid JSON ({error})") from None
    raise DamageError(f"it is larger than {_MAX_BYTES >> 20} MiB")


def _noise(document: Fields, make: type[R]) -> R:
    noise, values = _noise_model(document, len(document.names("variables")))
    return make(values=values, **_shared(document, Model(None, None, noise, _instrument(document)), None))


def _fit(document: Fields, make: type[F]) -> F:
    form = None if _is_format_1(document) or "model" not in document else document.section("model")
    n, inertia = len(document.names("variables")), bool(form and form.flag("inertia"))
    if inertia and n % 2:
        document.refuse("variables", "positions and their velocities")
    is_named = form is not None and document.integer("format") > 2 and "parameters" in document
    channels = len(own_equations.observed_in(form, n)) if form and is_named else n // (1 + inertia)
    (noise_model, noise_values), noise = _noise_model(document, channels), document.section("noise")
    model = Model(None, None, noise_model, _instrument(document), inertia=inertia)
    if form and is_named:
        parts = document.names("variables"), *_coordinates(form, n), noise_model, model.instrument
        model = own_equations.model_from(document, *parts)
    elif form:
        inputs, periods = _coordinates(form, n)
        drift, diffusion = (bases.from_document(form, key, periods) for key in ("drift", "diffusion"))
        model = replace(
            model, drift=drift, diffusion=diffusion, inputs=inputs, periods=periods * any(periods)
        )
    else:
        degrees = (
            document.integer(key, most=bases.MAX_DEGREE) for key in ("drift_degree", "diffusion_degree")
        )
        model = replace(model, drift=PolynomialBasis(next(degrees)), diffusion=PolynomialBasis(next(degrees)))
    assert model.drift and model.diffusion
    shapes = (n, model.drift.size(model.arguments)), (len(pairs(n)), model.diffusion.size(model.arguments))
    terms = [*document.sections("drift", prod(shapes[0])), *document.sections("diffusion", prod(shapes[1]))]
    for term, expected in zip(terms, model.parameters[: len(terms)], strict=True):
        term.choice("component", list(expected.component))
        term.choice("powers", list(expected.powers))
        if form:
            term.choice("term", expected.term.name((*document.names("variables"), *model.inputs)))
    terms += document.sections("parameters") if is_named else []
    held = [term.flag("held") for term in terms], np.array(noise.flags("held", noise_model.size))
    name = noise.choice("model", *noise_model.nested) if _is_format_1(document) else noise.get("model", str)
    fit = make(
        drift_degree=None,
        diffusion_degree=None,
        values=model.join([term.number("value") for term in terms], noise_values),
        held=model.join(*held),
        noise_model=name,
        test=_test(document.optional("test")),
        log_likelihood=document.number("log_likelihood", gaps=True)
        if document.integer("format") > 2 and not (is_named and document.is_null("log_likelihood"))
        else None,
        centred=None if form else _centred(document.optional("centred"), n, model.size),
        _covariance_root=document.array("covariance_root", (None, model.size))
        if "covariance_root" in document
        else None,
        **_shared(document, model, _portrait(document.optional("portrait"), model.arguments, *shapes)),
    )
    if fit.centred is not None and not _copies_agree(fit):
        document.section("centred").refuse("values", "the same model as drift and diffusion")
    return fit


def _coordinates(form: Fields, dimension: int) -> tuple[tuple[str, ...], bases.Periods]:
    """The inputs, and the period of each variable and input."""
    inputs = form.get("inputs", list)
    if not all(isinstance(name, str) for name in inputs):
        form.refuse("inputs", "a list of names")
    listed = form.array("periods", (dimension + len(inputs),), gaps=True)
    if (listed <= 0).any():
        form.refuse("periods", "positive")
    return tuple(inputs), tuple(None if np.isnan(period) else period for period in listed.tolist())


def _is_format_1(document: Fields) -> bool:
    return document.integer("format") == 1


def _instrument(document: Fields) -> Instrument:
    if _is_format_1(document):
        return Instrument()
    instrument = document.section("instrument")
    for key, most in (("exposure", 1), ("lowpass", LONGEST_LOWPASS)):
        if not 0 <= instrument.number(key) <= most:
            instrument.refuse(key, "within its range")
    return Instrument(instrument.number("exposure"), instrument.number("lowpass"))


def _noise_model(document: Fields, n: int) -> tuple[NoiseModel, np.ndarray]:
    """The model of the noise, and its values."""
    noise = document.section("noise")
    covariance = noise.array("covariance", (n, n))
    if not np.array_equal(covariance, covariance.T):
        noise.refuse("covariance", "symmetric")
    if _is_format_1(document):
        return Exponential(n), Exponential(n).pack((covariance, noise.array("step_correlation", (n, n))))
    try:
        model = from_document(noise.get("terms", list), n)
    except ValueError:
        noise.refuse("terms", "a noise model that this kmjax knows (a newer one may)")
    entries = noise.sections("parameters", model.size)
    for entry, expected in zip(entries, model.parameters, strict=True):
        entry.choice("matrix", expected.kind)
        entry.choice("component", list(expected.component))
    return model, np.array([entry.number("value") for entry in entries])


def _copies_agree(fit: FitResult) -> bool:
    """Whether both sets of coefficients give the same functions, as bands and `process` assume."""
    centre, local, _ = fit._local
    reach = np.abs(centre) + 1 if fit._portrait is None else np.abs(fit._portrait.limits).max(axis=1)
    point = reach * np.cos(1 + np.arange(len(centre)))  # any point at which no monomial vanishes
    with np.errstate(all="ignore"):
        for basis, first, second in zip(fit._bases, *map(fit._model.split, (fit.values, local)), strict=True):
            direct, shifted, bulk = basis.values(np.array([point, point - centre, reach + np.abs(centre)]))
            sizes = np.abs(second) @ bulk  # a component that was held at zero has the rounding of the others
            if (np.abs(first @ direct - second @ shifted) > 1e-6 * sizes + 1e-10 * sizes.max()).any():
                return False
    return True


def _shared(document: Fields, model: Model, portrait: Portrait | None) -> dict[str, Any]:
    variables = document.names("variables")
    dt = None if document.is_null("dt") else document.number("dt")
    if dt is not None and dt <= 0:
        document.refuse("dt", "positive")
    return {
        "_model": model,
        "variables": variables,
        "dt": dt,
        "covariance": document.triangle("covariance", model.size),
        "samples": document.integer("samples"),
        "trajectories": document.integer("trajectories"),
        "settings": document.get("settings", dict),
        "warnings": document.caveats("warnings"),
        "evidence": _evidence(document.section("evidence"), model.noise.dimension, portrait),
    }


def _test(test: Fields | None) -> ModelTest | None:
    if test is None:
        return None
    keys = ("statistic", "degrees_of_freedom", "p_value")
    return ModelTest(*(test.number(key, gaps=True) for key in keys))


def _centred(centred: Fields | None, dimension: int, size: int) -> Centred | None:
    if centred is None:
        return None
    centre, values = centred.array("centre", (dimension,)), centred.array("values", (size,))
    return Centred(centre, values, centred.triangle("covariance", size))


def _evidence(evidence: Fields, dimension: int, portrait: Portrait | None) -> Evidence:
    lags = evidence.counts("lags", (None,))
    z = evidence.array("z", (len(lags), dimension, dimension), gaps=True)
    residual_lags = residuals = None
    if not evidence.is_null("residual_lags"):
        residual_lags = evidence.counts("residual_lags", (None,))
    if not evidence.is_null("residuals"):
        size = 0 if residual_lags is None else len(residual_lags)
        residuals = evidence.array("residuals", (2, size), gaps=True)
    times = evidence.array("times", (None,)) if "times" in evidence else None
    if times is not None and not (len(times) > 1 and (np.diff(times) > 0).all()):
        evidence.refuse("times", "rising")
    errors = evidence.array("errors", (None, dimension), gaps=True) if "errors" in evidence else None
    passages = evidence.array("passages", (None, 3), gaps=True) if "passages" in evidence else None
    if passages is not None and (passages < 0).any():
        evidence.refuse("passages", "counts and times")
    return Evidence((), lags, z, residual_lags, residuals, portrait, times, errors, passages)


def _portrait(
    portrait: Fields | None, arguments: int, drift: tuple[int, int], diffusion: tuple[int, int]
) -> Portrait | None:
    if portrait is None:
        return None
    dimension = drift[0]
    limits, lags = _limits(portrait, "limits", arguments), portrait.counts("lags", (None,))
    if not len(lags) or lags.max() > _MOST_SAMPLES:
        portrait.refuse("lags", "a list of lags")
    naive = {"naive_drift": drift, "naive_diffusion": diffusion}
    return Portrait(
        samples=portrait.integer("samples", least=1, most=_MOST_SAMPLES),
        mean=portrait.array("mean", (arguments,)),
        limits=limits,
        histograms=portrait.counts("histograms", (arguments, None)),
        plane=None if portrait.is_null("plane") else portrait.counts("plane", (None, None)),
        lags=lags,
        autocorrelation=portrait.array("autocorrelation", (len(lags), dimension), gaps=True),
        motion=_motion(portrait.optional("motion"), dimension, len(lags)) if "motion" in portrait else None,
        **{
            key: None if portrait.is_null(key) else portrait.array(key, shape) for key, shape in naive.items()
        },
    )


def _motion(motion: Fields | None, dimension: int, lags: int) -> Motion | None:
    if motion is None:
        return None
    frequencies = motion.array("frequencies", (None,))
    length = motion.integer("segment_length", 2, _MOST_SAMPLES)
    return Motion(
        steps=motion.integer("steps", least=1),
        step_limits=_limits(motion, "step_limits", dimension),
        step_histograms=motion.counts("step_histograms", (dimension, None)),
        squared_displacement=motion.array("squared_displacement", (lags, dimension), gaps=True),
        segments=motion.integer("segments", most=_MOST_SAMPLES // length),
        segment_length=length,
        frequencies=frequencies,
        power=motion.array("power", (len(frequencies), dimension), gaps=True),
    )


def _limits(fields: Fields, key: str, dimension: int) -> np.ndarray:
    limits = fields.array(key, (dimension, 2))
    if not (limits[:, 0] < limits[:, 1]).all():
        fields.refuse(key, "rising")
    return limits
