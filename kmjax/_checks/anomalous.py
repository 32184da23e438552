"""Whether free motion spreads as a power of time other than the first.

Fractional Brownian motion is compared with its ordinary rivals by the exact likelihood of runs of steps. All
have a white noise besides. The rivals are a diffusion with one part that relaxes, which may be a correlated
noise, a trap or a persistent velocity.
"""

from typing import Any

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.excerpts import Excerpt
from kmjax._checks.finding import Finding
from kmjax._checks.memory import long_memory
from kmjax._data.tracks import Tracks, runs_of

_RUN, _FEWEST_LAGS = 32, 4  # the most steps in a run, and the fewest that the longest run must have
_EXPONENTS = np.arange(0.1, 1.91, 0.15)
_NOISES = np.r_[0, np.geomspace(0.01, 30, 8)]  # variances, relative to the mean squared step of the motion
_TIMES = np.geomspace(0.4, 100, 7)  # trial relaxation times of the part that relaxes, in samples
_SHARES = np.r_[0.03, 0.1:1.01:0.225]  # trial shares of that part in the mean squared step
_EVIDENT = 25  # the least gain in χ² of the power law over ordinary diffusion
_LEAST_DEPARTURE = 0.1  # the least distance of the exponent from 1
_FINEST = 0.02  # the step at which the search ends, as a share of a grid's spacing
_LEAST_GAIN = 0.02  # the gain in χ² below which the search halves its step


def may_be_anomalous(context: FitContext) -> Any:
    """Whether the motion is free and the fit has a lasting noise or is doubted, as a power law causes."""
    is_free = context.never_relaxes or context.may_be_free
    return is_free & ((context.estimate.noise_time > 0) | context.estimate.is_doubted)


def anomalous_diffusion(context: FitContext) -> Finding | None:
    if not (context.never_relaxes or context.may_be_free) or context.excerpts.recording.periods:
        return None
    if not context.steps_follow_state or not (may_be_anomalous(context) or long_memory(context)):
        return None
    runs = _Runs(context.excerpts.close, context.estimate.model.instrument.blur)
    if runs.size < _FEWEST_LAGS:
        return None
    cost, (exponent, noise) = runs.best(_power_law, _EXPONENTS, _NOISES)
    if (
        abs(exponent - 1) < _LEAST_DEPARTURE
        or runs.best(_power_law, np.ones(1), _NOISES)[0] < cost + _EVIDENT
    ):
        return None
    # A rival with a white noise has one parameter more, for which it pays as by Akaike's criterion.
    for shape in (_trapped, _persistent):
        for noises, price in ((_NOISES[:1], 0), (_NOISES[::2], 2)):
            if runs.best(shape, _TIMES, _SHARES, noises)[0] + price < cost:
                return None
    deviation = np.sqrt(noise * runs.scale(_power_law, exponent, noise) * runs.squares.mean())
    sides = [runs.best(_power_law, np.array([exponent + each]), _NOISES)[0] - cost for each in (-0.05, 0.05)]
    error = 0.05 / np.sqrt(max(sum(sides) / 2, 0.01))
    kind = "in a viscoelastic or crowded medium" if exponent < 1 else "in active transport"
    message = (
        f"The mean squared displacement grows as the lag to the power {exponent:.2f} ± {error:.2f}, beside a "
        f"white noise of about {deviation:.2g}. That is anomalous diffusion, as {kind}, and it fits better "
        "than a diffusion with a lasting noise, a trap or inertia. No Langevin equation describes it: the "
        "fitted D2 depends on the lags, and the fitted noise may hold a part of the motion. Report the "
        "exponent instead."
    )
    return Finding(min(abs(exponent - 1), 1), message)


def _power_law(lags: np.ndarray, exponent: Any) -> np.ndarray:
    return lags**exponent


def _trapped(lags: np.ndarray, time: Any, share: Any) -> np.ndarray:
    return (1 - share) * lags + share * np.expm1(-lags / time) / np.expm1(-1 / time)


def _persistent(lags: np.ndarray, time: Any, share: Any) -> np.ndarray:
    rise, first = (lag / time + np.expm1(-lag / time) for lag in (lags, 1))
    return (1 - share) * lags + share * rise / first


class _Runs:
    """Runs of successive steps, with all variables pooled. A curve is a mean squared displacement by lag."""

    def __init__(self, tracks: Excerpt, blur: Any) -> None:
        known = np.isfinite(tracks.steps.sum(axis=1))
        starts, stops = runs_of(known)
        self.size = int(min(_RUN, (stops - starts).max(initial=0)))
        if self.size < _FEWEST_LAGS:
            return
        steps = tracks.steps[known] - tracks.steps[known].mean(axis=0)
        self.squares, places = (steps**2).mean(axis=0), Tracks([steps], stops - starts).places % _RUN
        table = np.zeros((np.count_nonzero(places == 0), steps.shape[1], self.size))
        table[np.cumsum(places == 0) - 1, :, places] = steps / np.sqrt(self.squares)
        lengths = np.diff(np.flatnonzero(places == 0), append=len(places))
        # For each place in a run, the products of the steps over the runs that reach it.
        by_length = (table[lengths == length].reshape(-1, self.size) for length in range(self.size, 0, -1))
        self._products = np.cumsum([each.T @ each for each in by_length], axis=0)[::-1]
        self._counts, self._lags = np.bincount(places) * steps.shape[1], np.arange(self.size + 1.0)
        self._blur = 2 * (blur(self._lags) - blur(self._lags[:1]))

    def _costs(self, shape: Any, *values: Any) -> tuple[np.ndarray, np.ndarray]:
        """−2 ln L and the best scale of the curve, for each set of `values`. The last is the noise's."""
        *own, noise = (np.reshape(each, (-1, 1)) for each in values)
        curves = shape(self._lags, *own) + 2 * noise * (self._lags > 0)
        curves += self._blur * np.minimum(shape(self._lags[1], *own), 3 - shape(self._lags[2], *own)).clip(0)
        covariances = np.diff(np.c_[curves[:, 1], curves], 2) / 2
        places = np.arange(self.size)
        matrices = covariances[:, abs(places[:, None] - places)] + 1e-9 * np.eye(self.size)
        is_valid = (
            np.linalg.eigvalsh(matrices)[:, 0] > 0 if self._blur.any() else np.ones(len(matrices), bool)
        )
        matrices[~is_valid] = np.eye(self.size)
        rows = np.linalg.inv(np.linalg.cholesky(matrices)).swapaxes(0, 1)
        scales = (rows @ self._products * rows).sum(axis=(0, 2)) / self._counts.sum()
        costs = self._counts.sum() * np.log(scales) - 2 * self._counts @ np.log(rows[places, :, places])
        return np.where(is_valid, costs, np.inf), scales

    def scale(self, shape: Any, *values: float) -> float:
        return float(self._costs(shape, *values)[1][0])

    def best(self, shape: Any, *grids: np.ndarray) -> tuple[float, list[float]]:
        """The least cost and its values, by a pattern search from the best point of the grids."""
        places, step = [np.arange(len(grid), dtype=float) for grid in grids], 0.5
        least, values = np.inf, [float(grid[0]) for grid in grids]
        while step > _FINEST:
            axes = [
                np.interp(own, np.arange(len(grid)), grid) for own, grid in zip(places, grids, strict=True)
            ]
            costs = self._costs(shape, *np.meshgrid(*axes, indexing="ij"))[0]
            best = np.unravel_index(costs.argmin(), [len(each) for each in axes])
            step /= 1 if costs.min() < least - _LEAST_GAIN else 2
            least, values = float(costs.min()), [float(own[at]) for own, at in zip(axes, best, strict=True)]
            places = [
                np.unique(np.clip(own[at] + step * np.arange(-2, 3), 0, len(grid) - 1))
                for own, at, grid in zip(places, best, grids, strict=True)
            ]
        return least, values
