"""Spikes: one or two samples that stand far from those before and those after, as in Hampel's filter."""

from typing import Any

import numpy as np

from kmjax._data.tracks import Tracks

FAR = 6  # the least size of a spike, in usual steps. A Gaussian step is that long twice in 10⁹.
_SIDE = np.arange(1, 4)  # the median of three neighbours outvotes a second bad sample
_NEAR, _WIDE = 8, 32  # steps on either side, from which the usual step at a place is taken
_FEWEST_STEPS = 8  # the fewest steps around a sample. With fewer, a fast track could pass for a spike.
_UPPER_QUARTILE = 1.15  # the upper quartile of the absolute value of a standard normal variable
_TRIMMED_RMS = 0.962  # the RMS of that variable, without its largest hundredth
_LOOKED_AT, _SOME = 2**16, 2**11  # so many steps give `usual_step` to 0.3 %, and `core_step` to 2 %


def resolution_of(sizes: np.ndarray) -> Any:
    """The smallest size along the last axis that is not zero. It is the step of rounded data."""
    return np.fmin.reduce(sizes, axis=-1, initial=np.inf, where=sizes != 0)


def usual_step(steps: np.ndarray) -> Any:
    """The RMS of steps along the last axis, unmoved by a few large ones, and at least their resolution."""
    sizes = np.sort(abs(steps[..., :: max(1, steps.shape[-1] // _LOOKED_AT) | 1]))
    bulk = np.ceil(0.99 * np.count_nonzero(np.isfinite(sizes), axis=-1)).astype(np.int32)
    trimmed = np.where(np.arange(sizes.shape[-1], dtype=np.int32) < bulk[..., None], sizes, 0)
    spread = np.sqrt(np.vecdot(trimmed, trimmed) / np.maximum(bulk, 1)) / _TRIMMED_RMS
    return np.maximum(spread, resolution_of(sizes))


def core_step(steps: np.ndarray) -> Any:
    """The RMS of steps as their upper quartile implies it, unmoved even if a tenth of them are large."""
    sizes = np.sort(abs(steps[..., :: max(1, steps.shape[-1] // _SOME) | 1]))
    place = (0.75 * np.count_nonzero(np.isfinite(sizes), axis=-1, keepdims=True)).astype(int)
    quartile = np.take_along_axis(sizes, place, axis=-1)[..., 0] / _UPPER_QUARTILE
    return np.fmax(quartile, resolution_of(sizes))


def local_step(tracks: Tracks, steps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The usual step around each row, for a diffusion may be far stronger in one place than in most."""
    sizes = abs(tracks.around(steps, rows, np.r_[-_WIDE:-1, 1:_WIDE]))
    near = sizes[:, _WIDE - _NEAR : _WIDE + _NEAR - 2]
    scale = np.fmax(_quantile(sizes, 0.75), _quantile(near, 0.75)) / _UPPER_QUARTILE
    return np.where(np.isfinite(sizes).sum(axis=1) >= _FEWEST_STEPS, scale, np.inf)


def find_spikes(tracks: Tracks, periods: tuple[float | None, ...] | None = None) -> np.ndarray:
    """The rows at which some variable has a spike. Angles, which have `periods`, are taken on the circle."""
    found = [np.empty(0, np.intp)]
    for column, (values, steps) in enumerate(zip(tracks.samples.T, tracks.steps.T, strict=True)):
        period = periods[column] if periods else None
        steps = on_circle(steps, period)
        growth = _growth(steps, tracks.waits)
        steps = steps if growth is None else steps / growth
        usual = usual_step(steps)
        large = np.flatnonzero(abs(steps) > FAR * usual)
        if not len(large):
            continue
        rows = np.union1d(large, large + 1)
        leaps = _one_way_round(values[rows, None] - tracks.around(values, rows, np.r_[-_SIDE, _SIDE]), period)
        if growth is not None:
            leaps /= np.fmin.reduce(tracks.around(growth, rows, np.array([-1, 0])), axis=1)[:, None]
        before, after = (_quantile(side, 0.5) for side in np.hsplit(leaps, 2))
        least, most = np.fmin(abs(before), abs(after)), np.fmax(abs(before), abs(after))
        returns = ~(before * after < 0) & (most - least < np.maximum(FAR * usual, most / 4))
        # At the end of a trajectory or beside a gap, the one side that exists must leap twice as far.
        far = FAR * (1 + np.isnan(before + after))
        found.append(rows[returns & (least > far * np.maximum(usual, local_step(tracks, steps, rows)))])
    return np.unique(np.concatenate(found))


def _growth(steps: np.ndarray, waits: np.ndarray | None) -> np.ndarray | None:
    """For uneven samples, the factor by which each wait lengthens its step, as a fitted power of it."""
    if waits is None:
        return None
    waits = np.maximum(waits, 1)
    known = np.flatnonzero(abs(steps) > 0)[:_LOOKED_AT]
    logs = np.log(waits[known]) - np.log(waits[known]).sum() / max(len(known), 1)
    return waits ** np.clip(logs @ np.log(abs(steps[known])) / max(logs @ logs, 1), 0, 1)


def on_circle(differences: np.ndarray, period: float | None) -> np.ndarray:
    return differences if period is None else differences - period * np.rint(differences / period)


def _one_way_round(leaps: np.ndarray, period: float | None) -> np.ndarray:
    """The leaps wrapped to within half a period of their row's mean, so that the longest agree in sign."""
    if period is None:
        return leaps
    mean = np.angle(np.nansum(np.exp(2j * np.pi / period * leaps), axis=1, keepdims=True))
    mean *= period / (2 * np.pi)
    return mean + on_circle(leaps - mean, period)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each row, without its NaN. NumPy's `nanquantile` would loop over the rows."""
    place = share * np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    low, high = ordered[rows, np.floor(place).astype(int)], ordered[rows, np.ceil(place).astype(int)]
    return low + (high - low) * (place % 1)
