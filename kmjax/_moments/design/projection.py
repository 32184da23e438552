"""Functions as sums of waves, found by least squares over a sample of the data."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kmjax._data.angles import Turning
from kmjax._moments.sums.waves import wave_numbers

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# The highest wave numbers to try, by the number of variables. Few sizes mean few compilations.
BANDS = {1: (12, 16, 20, 24, 32, 44), 2: (7, 9, 11)}
ACCURATE = 0.003  # the relative error of a function at which no more waves are added
_WEIGHT_BAND = 0.6  # the share of the band that the weights take
# The ridge penalties on a wave's coefficient, in a function and in a weight. They grow as removing the noise
# amplifies the wave.
_RIDGE, _WEIGHT_RIDGE = 1e-8, 1e-4
_VARIANCE_PRICE = 30.0  # the penalty on a function's sampling variance, relative to its squared error
_FADING_PRICE = 15.0  # the multiple of that penalty that is added for weights, whose rough shape suffices
_EDGE = 0.9 * np.pi  # along an ordinary variable, points beyond this phase are left out
_FADED = 1.35  # the distance, in half widths of the data, at which the weights have fallen to a twentieth
_OUTSIDE = 0.02  # the weight of an even grid beyond `_FADED`, on which the weights are held near zero
# The wave number squared times the noise's variance, from which a wave is not used. Removing the noise would
# amplify its sampling error thousands of times, and far more for a slightly larger noise.
_HIDDEN, _HIDDEN_WEIGHT = 16.0, 9.0


class DesignPoints(NamedTuple):
    """The T samples over which functions are fitted by waves, in coordinates in which each is a phase."""

    phases: Float[np.ndarray, "T N"]
    features: Float[np.ndarray, "T features"]  # the functions of the inputs, which multiply the waves
    importance: Float[np.ndarray, " T"]  # the weight of each point in the least squares, from 0 to 1
    angles: tuple[bool, ...]  # which axes are angles
    half_widths: Float[np.ndarray, " N"]  # half the range that holds nearly all points; infinite for an angle
    noise: Float[np.ndarray, " N"]  # a rough variance of the measurement noise
    steps: Float[np.ndarray, " N"]  # a rough variance of one step of the process
    turning: Turning
    samples: int  # the length of the whole series


def wave_values(
    numbers: Int[np.ndarray, "vectors N"], phases: Float[np.ndarray, "T N"], features: np.ndarray
) -> Float[np.ndarray, "T waves"]:
    """The cosines and sines of these wave vectors, in the order of a `WaveLayout`."""
    waves = np.ones((len(numbers), len(phases)), complex)
    for phase, along in zip(phases.T, numbers.T, strict=True):
        powers = np.cumprod(np.broadcast_to(np.exp(1j * phase), (abs(along).max(), len(phases))), axis=0)
        waves *= np.concatenate([np.ones((1, len(phases))), powers, powers[::-1].conj()])[along]
    real = np.concatenate([waves.real, waves.imag])
    return np.concatenate([real, *(real * feature for feature in features.T)]).T


def even_grid(sizes: Sequence[int] | np.ndarray) -> np.ndarray:
    """An even grid of phases from 0 to 2π, with `sizes` points along the axes."""
    return np.array(list(product(*(2 * np.pi * np.arange(size) / size for size in sizes))))


class Projection:
    """Regularised least squares onto the waves with given wave vectors.

    Removing the noise amplifies a short wave, and its sampling error with it. So each coefficient is
    penalised by its amplification, the more the shorter the series is. `of_weights` is for the weights of the
    equations, which are held smoother, and near zero where there are no data.
    """

    def __init__(self, points: DesignPoints, numbers: np.ndarray, of_weights: bool = False) -> None:
        self.inside = ((abs(points.phases) < _EDGE) | np.array(points.angles)).all(axis=1)
        self.importance, copies = points.importance[self.inside], 1 + points.features.shape[1]
        exponents = np.tile(numbers**2 @ points.noise, 2)
        visible = exponents < (_HIDDEN_WEIGHT if of_weights else _HIDDEN)
        self.waves = wave_values(numbers, points.phases[self.inside], points.features[self.inside])
        self.waves *= np.tile(visible, copies)
        grid = even_grid(2 * abs(numbers).max(axis=0) + 2) - np.pi
        grid = grid[(abs(grid) > _FADED * points.half_widths).any(axis=1)]
        outside = wave_values(numbers, grid, grid[:, :0]) * visible

        amplified = np.tile(np.exp(np.minimum(exponents, _HIDDEN) / 2), copies)
        gram = self.waves.T @ self.waves / len(self.waves)
        variance = gram * np.outer(amplified - 1, amplified - 1) * (_VARIANCE_PRICE / points.samples)
        if not of_weights:  # a point of no importance still adds its share to the sampling error
            minor = self.importance < 1
            gram -= self.waves[minor].T * (1 - self.importance[minor]) @ self.waves[minor] / len(self.waves)
        gram += variance + np.diag((_WEIGHT_RIDGE if of_weights else _RIDGE) * amplified**2)
        # The matrix of the normal equations, for functions that fade toward the ends of the data.
        self.fading_gram = (
            gram
            + _FADING_PRICE * variance
            + np.kron(np.eye(copies), _OUTSIDE * outside.T @ outside / max(1, len(grid)))
        )
        self.gram = self.fading_gram if of_weights else gram

    def overlaps(self, values: Float[np.ndarray, "inside functions"]) -> Float[np.ndarray, "waves functions"]:
        """The right-hand side of the normal equations, for values at the points that are `inside`."""
        return self.waves.T @ (values * self.importance[:, None]) / len(values)

    def __call__(self, values: Float[np.ndarray, "T functions"]) -> Float[np.ndarray, "waves functions"]:
        """The coefficients of the functions that have these values at the points."""
        return np.linalg.solve(self.gram, self.overlaps(values[self.inside]))

    def errors(self, values: Float[np.ndarray, "T functions"]) -> Float[np.ndarray, " functions"]:
        """The RMS difference between each function and its waves, over the function's standard deviation."""
        mean = np.average(values[self.inside], 0, self.importance)
        own, fitted = values[self.inside] - mean, self.waves @ self(values - mean)
        spread, error = (np.sqrt(np.average(each**2, 0, self.importance)) for each in (own, fitted - own))
        return error / np.where(spread > 1e-12 * abs(mean), spread, np.inf)


class WaveChoice(NamedTuple):
    """The waves that a model's functions are written in."""

    points: DesignPoints
    bands: tuple[tuple[int, ...], ...]  # as in `WaveLayout`
    projection: Projection
    errors: Float[np.ndarray, " functions"]  # as `Projection.errors` gives them


def fewest_waves(
    points: DesignPoints, values: Float[np.ndarray, "T functions"], needed: Int[np.ndarray, " N"]
) -> WaveChoice:
    """The narrowest band that fits the functions well, or else the widest.

    `needed` is the highest wave number along each axis that the model is known to hold, as a harmonic or
    through the spacing of a spline's knots.
    """
    count, angles = len(needed), np.array(points.angles)
    # An angle's harmonics are waves already, and need only the few more that products with them bring.
    harmonics, sizes = np.maximum(needed, 2) + 1, BANDS[count]
    for size in (0, *sizes):
        later = np.where(angles, np.maximum(harmonics * (3 - count), size), max(size, sizes[0]))
        if size < sizes[-1] and (later <= needed).any():
            continue
        projection = Projection(points, wave_numbers(tuple(later.tolist()), points.angles))
        if (errors := projection.errors(values)).max(initial=0) <= ACCURATE:
            break
    weights = np.where(angles & (needed > 0), harmonics, np.round(_WEIGHT_BAND * later).astype(int) + 1)
    bands = tuple(np.minimum(weights, later).tolist()), tuple(later.tolist())
    return WaveChoice(points, bands, projection, errors)
