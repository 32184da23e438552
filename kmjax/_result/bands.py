"""The fitted drift and diffusion at given points, with their confidence bands."""

import numpy as np
from numpy.typing import ArrayLike

from kmjax._model.monomials import symmetric_index
from kmjax._model.process import as_points
from kmjax._result.expansion import expanded
from kmjax._result.fit import FitResult
from kmjax._result.propagation import interval, linear_errors
from kmjax._result.records import Band


def drift_band(fit: FitResult, points: ArrayLike, level: float = 0.95) -> Band:
    return interval(*_components(fit, 0, points), level)


def diffusion_band(fit: FitResult, points: ArrayLike, level: float = 0.95) -> Band:
    entries = interval(*_components(fit, 1, points), level)
    return Band(*(side[..., symmetric_index(len(fit.variables))] for side in entries))


def diffusion_errors(fit: FitResult, points: ArrayLike) -> np.ndarray:
    return _components(fit, 1, points)[1][..., symmetric_index(len(fit.variables))]


def mean_diffusion(fit: FitResult) -> np.ndarray:
    """D2 averaged over the data's histograms, (N, N), or D2 at the centre if the fit has no histograms."""
    centre = np.append(fit._local.centre, np.zeros(len(fit._model.inputs)))
    points = centre[None] if fit._portrait is None else fit._portrait.typical_points()
    return diffusion_band(fit, points).estimate.mean(axis=0)


def _components(fit: FitResult, which: int, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Each component of the drift (`which` is 0) or of the diffusion (1) on the last axis, and its error."""
    centre, values, _ = (fit := expanded(fit))._local
    origin = np.append(centre, np.zeros(len(fit._model.inputs)))
    table = fit._bases[which].values(as_points(points, len(origin)) - origin)
    places = fit._model.split(np.arange(len(values)))[which]
    errors = [linear_errors(table, fit._band_shifts[:, row]) for row in places]
    return table @ values[places].T, np.stack(errors, axis=-1)
