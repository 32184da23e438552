"""A result as strict JSON data. Each stored key is spelled out here, and `loading` reads it back."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from kmjax._model.named_model import NamedModel
from kmjax._model.noise import Exponential
from kmjax._model.noise.registry import to_document
from kmjax._output.saved import bases, own_equations
from kmjax._result import FitResult, ModelTest, Result
from kmjax._result.analysis.overview import Measured, Overview, overview
from kmjax._result.records import Centred, Motion, Portrait
from kmjax._runtime.atomic import atomic_write

NEWEST_FORMAT = 3  # the newest format of the file of one fit
TABLE_FORMAT = 1  # the format of the table of many fits, which kmjax writes and never reads


def write(document: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a document as JSON, atomically, with a line for each key."""
    entries = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, separators=(',', ':'))}"
        for key, value in document.items()
    )
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    with atomic_write(path) as file:
        file.write(text.encode())


def fit_document(fit: FitResult, version: str) -> dict[str, Any]:
    derived = overview(fit)
    counted = [way.passages for way in derived.transitions] if derived else []
    return {
        **_head(fit, "fit", version),
        "convention": "dX = D1 dt + sqrt(D2) dW",
        "drift_degree": fit.drift_degree,
        "diffusion_degree": fit.diffusion_degree,
        **({} if fit._model.is_overdamped_polynomial else {"model": _form(fit)}),
        "drift": _terms(fit, fit._model.drift_part),
        "diffusion": _terms(fit, fit._model.diffusion_part),
        **_parameters(fit),
        "noise": {**_noise(fit, fit.noise_model), "held": fit.held[fit._model.noise_part].tolist()},
        "test": fit.test and _test(fit.test),
        **(json_data({"log_likelihood": fit.log_likelihood, "aic": fit.aic}) if _format(fit) > 2 else {}),
        "derived": _derived(derived),
        **_tail(fit, [each or (None,) * 3 for each in counted] if any(counted) else None),
        "centred": fit.centred and _centred(fit._local),
        **({"covariance_root": json_data(fit._covariance_root)} if fit._needs_root else {}),
        "portrait": fit._portrait and _portrait(fit._portrait),
    }


def noise_fit_document(fit: Result, version: str) -> dict[str, Any]:
    return {**_head(fit, "noise_fit", version), "noise": _noise(fit, fit.noise.model), **_tail(fit)}


def _format(fit: Result) -> int:
    """The oldest format that holds the model, so that an older kmjax reads all that it can understand."""
    if isinstance(fit, FitResult) and (fit.log_likelihood is not None or isinstance(fit._model, NamedModel)):
        return 3
    model = fit._model
    as_released = (
        model.is_overdamped_polynomial
        and model.noise == Exponential(model.dimension)
        and not model.instrument.blurs
    )
    return 1 if as_released and not fit.settings.get("uneven") else 2


def _form(fit: FitResult) -> dict[str, Any]:
    if isinstance(model := fit._model, NamedModel):
        functions = own_equations.form_of(fit, model)
    else:
        functions = {
            "drift": bases.to_document(fit._bases[0], fit),
            "diffusion": bases.to_document(fit._bases[1], fit),
        }
    periods = model.periods or [None] * model.arguments
    return json_data(
        {
            **functions,
            "inputs": model.inputs,
            "periods": periods,
            "inertia": model.inertia,
        }
    )


def _parameters(fit: FitResult) -> dict[str, Any]:
    model = fit._model
    return (
        {"parameters": json_data(own_equations.parameters_of(fit, model))}
        if isinstance(model, NamedModel)
        else {}
    )


def _head(fit: Result, kind: str, version: str) -> dict[str, Any]:
    head = {
        "format": _format(fit),
        "kind": kind,
        "kmjax": version,
        "dt": fit.dt,
        "variables": list(fit.variables),
        "samples": fit.samples,
        "trajectories": fit.trajectories,
    }
    if _format(fit) > 1:
        instrument = fit._model.instrument
        head["instrument"] = {"exposure": float(instrument.exposure), "lowpass": float(instrument.lowpass)}
    return head


def _tail(fit: Result, passages: Any = None) -> dict[str, Any]:
    evidence = fit.evidence
    kept = {"times": evidence.times, "errors": evidence.errors, "passages": passages}
    return {
        "warnings": [{"code": caveat.code, "message": caveat.message} for caveat in fit.warnings],
        "settings": json_data(fit.settings),
        "covariance": _triangle(fit.covariance),
        "evidence": {
            "lags": json_data(evidence.lags),
            "z": json_data(evidence.z),
            "residual_lags": json_data(evidence.residual_lags),
            "residuals": json_data(evidence.residuals),
            **{key: json_data(value) for key, value in kept.items() if value is not None},
        },
    }


def _terms(fit: FitResult, part: slice) -> list[dict[str, Any]]:
    columns = (json_data(column[part]) for column in (fit.values, fit.stderr, fit.held))
    names = (*fit.variables, *fit._model.inputs)
    return [
        {
            "component": list(term.component),
            "powers": list(term.powers),
            **({} if fit._model.is_overdamped_polynomial else {"term": term.term.name(names)}),
            "value": value,
            "stderr": error,
            "held": held,
        }
        for term, value, error, held in zip(fit._model.parameters[part], *columns, strict=True)
    ]


def _noise(fit: Result, name: str) -> dict[str, Any]:
    noise, model, part = fit.noise, fit._model.noise, fit._model.noise_part
    equation = None if fit.dt is None else noise.equation(fit.dt)
    document = {
        "model": name,
        **_noise_attributes(noise),
        "stderr": _noise_attributes(fit.noise_stderr),
        "eigendirections": _complex(noise.eigendirections),
        "principal_axes": noise.principal_axes,
        "equation": equation and {"A": equation[0], "B": equation[1]},
    }
    if _format(fit) > 1:
        document["terms"] = to_document(model)
        document["parameters"] = [
            {"matrix": entry.kind, "component": entry.component, "value": value, "stderr": error}
            for entry, value, error in zip(model.parameters, fit.values[part], fit.stderr[part], strict=True)
        ]
    return json_data(document)


def _noise_attributes(noise_or_errors: Any) -> dict[str, Any]:
    return {
        "covariance": noise_or_errors.covariance,
        "step_correlation": noise_or_errors.step_correlation,
        "relaxation_times": noise_or_errors.relaxation_times,
        "standard_deviations": noise_or_errors.standard_deviations,
    }


def _test(test: ModelTest) -> dict[str, Any]:
    return json_data(
        {"statistic": test.statistic, "degrees_of_freedom": test.degrees_of_freedom, "p_value": test.p_value}
    )


def _derived(found: Overview | None) -> dict[str, Any] | None:
    def measured(number: Measured | None) -> dict[str, float] | None:
        return number and {"value": number.value, "stderr": number.stderr}

    if found is None:
        return None
    points = [
        {
            "position": point.position,
            "stderr": point.stderr,
            "eigenvalues": _complex(point.eigenvalues),
            "stable": point.stable,
        }
        for point in found.fixed_points
    ]
    transitions = [
        {
            "from": way.start,
            "over": way.over,
            "to": way.end,
            **({"turns": way.turns} if way.turns else {}),
            "barrier": measured(way.barrier),
            "exit_time": measured(way.exit_time),
        }
        for way in found.transitions
    ]
    return json_data({"fixed_points": points, "transitions": transitions})


def _centred(centred: Centred) -> dict[str, Any]:
    centre, values, covariance = centred
    return {"centre": json_data(centre), "values": json_data(values), "covariance": _triangle(covariance)}


def _portrait(portrait: Portrait) -> dict[str, Any]:
    return json_data(
        {
            "samples": portrait.samples,
            "mean": portrait.mean,
            "limits": portrait.limits,
            "histograms": portrait.histograms,
            "plane": portrait.plane,
            "lags": portrait.lags,
            "autocorrelation": portrait.autocorrelation,
            "naive_drift": portrait.naive_drift,
            "naive_diffusion": portrait.naive_diffusion,
            "motion": portrait.motion and _motion(portrait.motion),
        }
    )


def _motion(motion: Motion) -> dict[str, Any]:
    return {
        "steps": motion.steps,
        "step_limits": motion.step_limits,
        "step_histograms": motion.step_histograms,
        "squared_displacement": motion.squared_displacement,
        "segments": motion.segments,
        "segment_length": motion.segment_length,
        "frequencies": motion.frequencies,
        "power": motion.power,
    }


def _complex(array: np.ndarray) -> dict[str, np.ndarray]:
    return {"real": array.real, "imaginary": array.imag}


def _triangle(matrix: np.ndarray) -> list[list[float | None]]:
    return [row[: index + 1] for index, row in enumerate(json_data(matrix))]


def json_data(value: Any) -> Any:
    """The value in built-in containers and numbers, with None for whatever is not finite."""
    if isinstance(value, Mapping):
        return {str(key): json_data(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind != "f" or np.isfinite(array).all():
            return array.tolist()
        value = array.tolist()
    if isinstance(value, list | tuple):
        return [json_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
