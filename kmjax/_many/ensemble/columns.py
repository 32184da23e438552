"""What a study reports of each member: its parameters, and the paper's scalars that describe the noise."""

from collections.abc import Mapping, Sequence

import numpy as np

from kmjax._many.ensemble.records import Columns
from kmjax._model.model import Model
from kmjax._model.noise import Noise, NoiseModel
from kmjax._result.noise_errors import noise_errors
from kmjax._result.propagation import propagate
from kmjax._simulate.request import Request

_ROUNDING = 1e-9  # the relative size of what a least-squares fit leaves of an exact zero
_DISTINCT = 1e-6  # the relative difference from which two eigenvalues have directions of their own


def columns_of(
    request: Request,
    model: Model,
    variables: Sequence[str],
    sample: Sequence[np.ndarray],
    held: Mapping[int, float],
) -> Columns:
    """A model's parameters in the order of its result, then the noise's scalars.

    `sample` has stretches of the pilot's points, and `held` the values that are not fitted, by their place.
    """
    scalars = noise_scalars(request.noise)
    if (coefficients := model.truncated(request.process, request.origin)) is None:
        coefficients = _projected(request, model, np.concatenate(sample), held)
    truth = model.join(coefficients, model.noise.values_of(request.noise))
    names = model.labels(variables)
    apart = (name + " of the noise" * (name in names) for name in scalars)  # a parameter may be "beta" too
    return Columns((*names, *apart), np.array([*truth, *scalars.values()]))


def _projected(request: Request, model: Model, points: np.ndarray, held: Mapping[int, float]) -> np.ndarray:
    """The coefficients of any bases that match the process best over the pilot's data."""
    process, points = request.process, points[np.isfinite(points).all(axis=1)]
    local, parts = points - np.pad(request.origin, (0, len(process.inputs))), []
    bases, tables = (model.drift, model.diffusion), (process._drift, process._diffusion)
    for basis, own, table in zip(bases, process._bases, tables, strict=True):
        assert basis is not None
        if basis != own or any(request.origin):
            functions, true = basis.values(points), own.values(local) @ table.T
            known = np.isfinite(functions).all(axis=1) & np.isfinite(true).all(axis=1)
            sizes = np.linalg.norm(functions[known], axis=0).clip(np.finfo(float).tiny)
            found = np.linalg.lstsq(functions[known] / sizes, true[known])[0].T
            table = np.where(abs(found) > _ROUNDING * abs(found).max(axis=1, keepdims=True), found, 0) / sizes
        parts.append(table.ravel())
    truth = np.concatenate(parts)
    for place, value in held.items():
        if place < len(truth) and np.isclose(truth[place], value, _ROUNDING, 0):
            truth[place] = value
    return truth


def _angles(noise: Noise) -> dict[str, float]:
    """In the plane, the directions of M's eigenvectors and V's first axis, in degrees, where they exist."""
    if noise.dimension != 2:
        return {}
    vectors, times, sigmas = {}, noise.relaxation_times, noise.standard_deviations
    if noise.covariance.any() and times[0] < times[1] * (1 - _DISTINCT):
        vectors["alpha1"], vectors["alpha2"] = noise.eigendirections.real.T
    if sigmas[0] < sigmas[1] * (1 - _DISTINCT):
        vectors["beta"] = noise.principal_axes[:, 0]
    return {name: float(_near(np.degrees(np.arctan2(y, x)), 0.0)) for name, (x, y) in vectors.items()}


def _near(angles: np.ndarray | float, reference: float) -> np.ndarray | float:
    """The angles, moved by multiples of 180° to lie nearest the reference, so that means make sense."""
    return reference + 90 - (reference + 90 - angles) % 180


def _numbered(symbol: str, values: np.ndarray) -> dict[str, float]:
    return {f"{symbol}{index}": float(value) for index, value in enumerate(values, 1)}


def noise_scalars(noise: Noise) -> dict[str, float]:
    """The paper's alpha_i, T_i (in samples), beta and sigma_i, in that order, where the noise has them."""
    angles = _angles(noise)
    return {
        **{name: angle for name, angle in angles.items() if name != "beta"},
        **(
            _numbered("T", noise.relaxation_times)
            if noise.step_correlation.any() and noise.covariance.any()
            else {}
        ),
        **{name: angle for name, angle in angles.items() if name == "beta"},
        **(_numbered("sigma", noise.standard_deviations) if noise.covariance.any() else {}),
    }


def estimated_scalars(
    truth: Noise, model: NoiseModel, values: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Estimates and errors (2, scalars) of the true noise's times, strengths and angles, or else NaN."""
    wanted, noise, errors = noise_scalars(truth), model.noise(values), noise_errors(model, values, covariance)
    found = _numbered("T", noise.relaxation_times) | _numbered("sigma", noise.standard_deviations)
    stderr = _numbered("T", errors.relaxation_times) | _numbered("sigma", errors.standard_deviations)
    angles = {
        name: float(_near(angle, wanted[name])) for name, angle in _angles(noise).items() if name in wanted
    }

    def turned(values: np.ndarray) -> np.ndarray:
        moved = _angles(model.noise(values))
        return np.array([_near(moved.get(name, np.nan), angle) for name, angle in angles.items()])

    if angles:
        stderr |= dict(zip(angles, propagate(turned, values, covariance)[1], strict=True))
    return np.array([[part.get(name, np.nan) for name in wanted] for part in (found | angles, stderr)])
