"""The mean squared displacement of one variable at short lags, and which simple curve explains it."""

from typing import NamedTuple

import numpy as np

from kmjax._checks.statistics import block_sums
from kmjax._data.tracks import Tracks

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_BLOCKS = 64  # several for each lag, so that the covariance of the lags can be inverted
_FEWEST_LAGS, _FEWEST_TIMES = 5, 8 * _BLOCKS


class Curve(NamedTuple):
    misfit: float  # χ²; infinite if no curve has positive amplitudes
    choice: int


class Variogram(NamedTuple):
    lags: np.ndarray
    values: np.ndarray
    whitener: np.ndarray  # the matrix that makes the errors of the values independent, with unit variance

    def best(self, parts: list[np.ndarray], with_white_noise: bool) -> Curve:
        """The best of several curves, each a sum of `parts` (curves, lags) with positive amplitudes."""
        constant = [np.ones_like(parts[0])] * with_white_noise
        design, target = self.whitener @ np.stack(parts + constant, axis=2), self.whitener @ self.values
        amplitudes = np.linalg.pinv(design) @ target
        misfits = (((design @ amplitudes[..., None])[..., 0] - target) ** 2).sum(axis=1)
        misfits[(amplitudes <= 0).any(axis=1)] = np.inf
        return Curve(float(misfits.min()), int(misfits.argmin()))

    def rise(self, times: np.ndarray) -> np.ndarray:
        """The curves (times, lags) of a part that relaxes in each of these times, with unit slope at 0."""
        return -times[:, None] * np.expm1(-self.lags / times[:, None])


def variogram(tracks: Tracks, values: np.ndarray) -> Variogram | None:
    """The mean squared displacement without any steady velocity, at the lags that half of the steps have.

    It is None if those lags or steps are too few.
    """
    later = tracks.around(values, np.arange(len(values)), _LAGS)
    moves = later - values[:, None]
    steps = moves[np.isfinite(moves[:, 0]), 0]
    squares = (moves - _LAGS * (steps.mean() if len(steps) else 0)) ** 2
    reach = np.logical_and.accumulate(np.isfinite(squares), axis=1)
    count = np.count_nonzero(2 * reach.sum(axis=0) > reach[:, 0].sum())
    if count < _FEWEST_LAGS or reach[:, count - 1].sum() < _FEWEST_TIMES:
        return None
    squares = squares[reach[:, count - 1], :count]
    blocks = block_sums(squares - squares.mean(axis=0), _BLOCKS) / len(squares)
    variances, axes = np.linalg.eigh(blocks.T @ blocks)
    if not variances[0] > 0:
        return None
    return Variogram(_LAGS[:count], squares.mean(axis=0), (axes / np.sqrt(variances)).T)
