"""The points at which the drift vanishes."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kmjax._model.angles import wrapped
from kmjax._result import FitResult
from kmjax._result.analysis.local import AT_BOUNDARY, LocalModel
from kmjax._result.analysis.walls import state_space
from kmjax._result.propagation import linear_errors
from kmjax._result.records import read_only

# Starting points of Newton's method; a cubic drift has at most 81 zeros even in four dimensions.
_STARTS = 200
_ITERATIONS = 50
# The next three are in units of the data's range, and of the drift's size over that range.
_SETTLED = 1e-10  # the step at which Newton's method has converged
_SAME_POINT = 1e-4  # the distance within which two zeros count as one
_LEAST_SLOPE = 1e-7  # a smaller slope is within the error of the differences: the zero is not isolated
_ROUNDING = 64 * np.finfo(float).eps
_DIRECTIONS = 16  # the number of sides of the polygon that encloses the data in the plane


class FixedPoint(NamedTuple):
    """A zero of the drift. It is stable if all eigenvalues of the Jacobian have negative real parts."""

    position: np.ndarray  # (N,)
    stderr: np.ndarray  # (N,), of the position
    eigenvalues: np.ndarray  # (N,), per unit of time, by rising real part; complex for a spiral
    stable: bool


def fixed_points(fit: FitResult) -> list[FixedPoint]:
    local = LocalModel(fit, "fixed points", takes_inertia=True)
    return [_described(local, point) for point in zeros(local)]


@np.errstate(all="ignore")
def zeros(local: LocalModel) -> np.ndarray:
    """The simple zeros among the data and within the boundaries, (count, N), ordered by their coordinates."""
    low, width, n = local.low, local.width, local.dimension
    generator, ticks = np.random.default_rng(0), (np.arange(_STARTS) + 0.5) / _STARTS
    points = low + width * np.stack([generator.permutation(ticks) for _ in range(n)], axis=1)
    size = abs(np.nan_to_num(local.drift(local.values, points), posinf=0, neginf=0)).mean(axis=0)
    # Far from the origin the terms cancel, and the steps cannot become smaller than their rounding.
    terms = abs(np.nan_to_num(local.fit._bases[0].values(points), posinf=0, neginf=0)).mean(axis=0)
    cancelled = np.append(abs(local.model.split(local.values)[0]) @ terms / size, abs(low) / width)
    tolerance = np.clip(_ROUNDING * np.nan_to_num(cancelled).max(), _SETTLED, _SAME_POINT / 10)
    found: list[np.ndarray] = []
    for _ in range(_ITERATIONS):
        drift = local.drift(local.values, points) / size
        slopes = jacobian(local, points) * width / size[:, None]
        usable = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(drift).all(axis=1)
        usable[usable] = np.linalg.svd(slopes[usable], compute_uv=False)[:, -1] > _LEAST_SLOPE
        steps = np.linalg.solve(slopes[usable], drift[usable, :, None])[..., 0]
        points = np.clip(local.wrapped(points[usable] - width * steps), low - width, low + 2 * width)
        settled = (abs(steps) < tolerance).all(axis=1)
        for point in points[settled]:
            apart = wrapped(point - np.reshape(found, (-1, n)), local.model.periods)
            if (abs(apart) > _SAME_POINT * width).any(axis=1).all():
                found.append(point)
        if not len(points := points[~settled]):
            break
    box = state_space(local) + AT_BOUNDARY * np.outer([-1, 1], width)
    among = [point for point in found if _among_data(local, point) and (np.clip(point, *box) == point).all()]
    return np.reshape(sorted(among, key=lambda point: tuple(np.round(point / width / _SAME_POINT))), (-1, n))


def jacobian(local: LocalModel, points: np.ndarray) -> np.ndarray:
    return local.slopes(partial(local.drift, local.values), points)


def _among_data(local: LocalModel, point: np.ndarray) -> bool:
    """Whether a point lies in the data's range and, in the plane, within their convex outline."""
    plane = local.portrait.plane
    if not local.within(point) or plane is None or not plane.any():
        return bool(local.within(point))
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.stack([np.cos(angles), np.sin(angles)])
    outline = ((np.argwhere(plane) + 0.5) @ directions).max(axis=0) + 0.5 * abs(directions).sum(axis=0)
    return bool((((point - local.low) / local.width * plane.shape) @ directions <= outline).all())


def _described(local: LocalModel, point: np.ndarray) -> FixedPoint:
    """A zero with its eigenvalues and its error. A change δD1 of the drift moves it by −J⁻¹ δD1."""
    balanced = jacobian(local, point) * local.width / local.width[:, None]
    changes = np.zeros((local.dimension, len(local.values)))
    changes[:, local.model.drift_part] = np.kron(np.eye(local.dimension), local.fit._bases[0].values(point))
    slopes = np.linalg.solve(balanced, changes / local.width[:, None]) * local.width[:, None]
    rates = np.sort_complex(np.linalg.eigvals(balanced))
    position = point + local.centre
    return FixedPoint(
        position=read_only(np.where(abs(position) < _SETTLED * local.width, 0, position)),
        stderr=read_only(linear_errors(slopes, local.fit._shifts)),
        eigenvalues=read_only(rates, complex) if rates.imag.any() else read_only(rates.real),
        stable=bool((rates.real < 0).all()),
    )
