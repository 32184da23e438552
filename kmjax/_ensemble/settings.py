"""All that decides a study's members, as JSON data. A folder is resumed only with the same."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kmjax import __version__
from kmjax._ensemble.sums import Series
from kmjax._fit.options import Options
from kmjax._model.noise import Noise
from kmjax._simulate.request import Request
from kmjax._simulate.source import Source
from kmjax._weights.custom import Custom
from kmjax._weights.family import Family


def settings_of(request: Request, series: Series, estimators: Mapping[str, Options]) -> dict[str, Any]:
    process, source = request.process, series.source
    return {
        "kmjax": __version__,
        "process": {
            "variables": list(process.variables),
            "origin": list(request.origin),
            "drift": process._drift.tolist(),
            "diffusion": process._diffusion.tolist(),
        },
        "noise": _plain(request.noise, source),
        "n": series.length,
        "dt": request.dt,
        "seed": series.seed,
        "initial": _plain(request.initial, source),
        "bounds": _plain(request.bounds, source),
        "burn_in": source.burn_in,
        "substeps": int(source.dynamics.substeps),
        "estimators": {name: _keywords(each, source) for name, each in estimators.items()},
    }


def _keywords(options: Options, source: Source) -> dict[str, Any]:
    keywords = {field.name: _plain(getattr(options, field.name), source) for field in fields(options)}
    if options.smoothing is None:  # folders of release 0.1 have no such key, and must compare equal
        del keywords["smoothing"]
    return keywords


def _plain(value: Any, source: Source) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry, source) for entry in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Noise):
        return {"covariance": value.covariance.tolist(), "step_correlation": value.step_correlation.tolist()}
    if isinstance(value, Custom):
        return {"function": _probed(value, source)}
    return repr(value) if isinstance(value, Family) else "optax"


def _probed(weights: Custom, source: Source) -> list[str]:
    """A function cannot be stored. Its values at a few points of the process's range tell it from another."""
    dimension = len(source.scale)
    points = source.centre + source.scale * np.sin(np.arange(1, 1 + 3 * dimension)).reshape(3, dimension)
    with jax.enable_x64(True):
        weights._count(dimension)  # refuses a function that does not work
        return [f"{value:.6g}" for point in points for value in np.asarray(weights._flat(jnp.asarray(point)))]
