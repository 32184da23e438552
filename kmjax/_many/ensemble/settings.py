"""All that decides a study's members, as JSON data. A folder is resumed only with the same settings."""

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kmjax._data.roles import ColumnRoles
from kmjax._fit.estimators import LIKELIHOOD
from kmjax._many.ensemble.sums import Series
from kmjax._model.assumptions import Assumptions
from kmjax._model.bases import Basis
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._moments.gmm.solver_identity import fingerprint
from kmjax._moments.options import FitOptions
from kmjax._moments.weights.custom import Custom
from kmjax._moments.weights.family import Family
from kmjax._simulate.request import Request
from kmjax._simulate.source import Source
from kmjax._version import __version__


def settings_of(
    request: Request, series: Series, form: ColumnRoles, estimators: Mapping[str, Assumptions]
) -> dict[str, Any]:
    process, instrument, source = request.process, request.instrument, series.source
    return {
        "kmjax": __version__,
        "process": {
            "variables": list(process.variables),
            "origin": list(request.origin),
            "drift": process._drift.tolist(),
            "diffusion": process._diffusion.tolist(),
        },
        **_beyond_polynomials(request, form, source),
        "noise": _noise(request.noise),
        **(
            {"instrument": {"exposure": instrument.exposure, "lowpass": instrument.lowpass}}
            if instrument.blurs
            else {}
        ),
        "n": series.length,
        "dt": request.dt,
        "seed": series.seed,
        "initial": _numbers(request.initial),
        "bounds": _numbers(request.bounds),
        "burn_in": source.burn_in,
        "substeps": int(source.dynamics.substeps),
        "estimators": {name: _keywords(each, request, source) for name, each in estimators.items()},
    }


def _beyond_polynomials(request: Request, form: ColumnRoles, source: Source) -> dict[str, Any]:
    """The settings for bases, angles, inertia, inputs, times and errors, where a study has them.

    Folders of earlier releases lack these keys.
    """
    process = request.process
    found = {
        "bases": not process._is_polynomial and [_basis(each, request, source) for each in process._bases],
        "period": _numbers(form.period),
        "inertia": form.inertia,
        "inputs": request.inputs
        and [*process.inputs, sha256(request.inputs.values.astype("<f4").tobytes()).hexdigest()],
        **{
            name: values is not None and sha256(values.astype("<f8").tobytes()).hexdigest()
            for name, values in (("times", request.times), ("errors", request.errors))
        },
    }
    return {key: value for key, value in found.items() if value}


def _basis(basis: Any, request: Request, source: Source) -> list[str]:
    """A basis as text: its name, and some values of those of its functions that are known before the data."""
    points = _points(source, request.process.dimension + len(request.process.inputs))
    if not isinstance(basis, Basis):  # a function of the process
        return [f"{value:.6g}" for value in basis.values(points).ravel()]
    values = (part.values(points).ravel() for part in basis.parts if part.is_placed)
    return [repr(basis), *(f"{value:.6g}" for part in values for value in part)]


def _points(source: Source, coordinates: int) -> np.ndarray:
    """Three points within the process's range. Coordinates that are not recorded get values of order one."""
    points = np.sin(np.arange(1, 1 + 3 * coordinates)).reshape(3, coordinates)
    recorded = slice(len(source.scale))
    points[:, recorded] = source.centre + source.scale * points[:, recorded]
    return points


def _keywords(options: Assumptions, request: Request, source: Source) -> dict[str, Any]:
    keywords = {
        "drift_degree": options.degrees[0],
        "diffusion_degree": options.degrees[1],
        "noise": _noise(options.noise) if isinstance(options.noise, Noise) else options.noise or "auto",
        "hold": _numbers(options.hold),
        "select": options.select,
        **(_of_moments(options, source) if isinstance(options, FitOptions) else {"method": LIKELIHOOD}),
    }
    # Folders of earlier releases lack these keys, and must compare equal.
    newer = {
        **{
            name: _basis(getattr(options, name), request, source)
            for name in options.not_polynomial
            if not options.model
        },
        "model": options.model and _model(options.model, request, source),
        "smoothing": getattr(options, "smoothing", None),
        "noise_memory": options.noise_memory,
        "exposure": options.exposure,
        "lowpass": options.lowpass or None,
    }
    return keywords | {key: value for key, value in newer.items() if value is not None}


def _model(model: Process, request: Request, source: Source) -> dict[str, Any]:
    assert model._formulation
    return {
        "parameters": model.parameters,
        "bounds": _numbers(model._formulation.bounds),
        "observed": request.recorded,
        "equations": [repr(model), *(_basis(each, request, source) for each in model._bases)],
    }


def _of_moments(options: FitOptions, source: Source) -> dict[str, Any]:
    return {
        "method": options.method.name,
        "order": options.order,
        "max_lag": options.max_lag,
        "weights": _weights(options.weights, source),
        "weighting": options.weighting,
        "block_length": options.block_length,
        "max_equations": options.max_equations,
        "solver": None if options.solver is None else f"optax: {fingerprint(options.solver)}",
        "precision": options.precision,
    }


def _numbers(value: Any) -> Any:
    """Nested tuples as lists. JSON has no infinity, so that is spelled out."""
    if isinstance(value, tuple):
        return [_numbers(entry) for entry in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


def _noise(noise: Noise) -> Any:
    """A noise as JSON data, which is a list if the noise is a sum."""
    if noise.shares.any():
        return {"shares": noise.shares.tolist()}
    if len(noise.parts) > 1:
        return [_noise(part) for part in noise.parts]
    if noise._memory:
        return {"autocovariance": noise.autocovariance(range(noise._memory + 1)).tolist()}
    return {"covariance": noise.covariance.tolist(), "step_correlation": noise.step_correlation.tolist()}


def _weights(weights: Family | None, source: Source) -> Any:
    if isinstance(weights, Custom):
        return {"function": _probed(weights, source)}
    return None if weights is None else repr(weights)


def _probed(weights: Custom, source: Source) -> list[str]:
    """The values of the user's weight function at a few points, which identify it. It cannot be stored."""
    dimension = len(source.scale)
    points = _points(source, dimension)
    with jax.enable_x64(True):
        weights._count(dimension)  # refuses a function that does not work
        return [f"{value:.6g}" for point in points for value in np.asarray(weights._flat(jnp.asarray(point)))]
