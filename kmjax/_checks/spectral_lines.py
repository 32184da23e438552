"""The sharp lines in a power spectrum, and their frequencies to a small part of a bin."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from kmjax._checks.statistics import normal_score
from kmjax._data.tracks import Tracks

_FALSE_ALARMS = 1e-3  # the chance that some bin of a smooth spectrum passes for a line
_SHORTEST = 64  # the fewest samples of a trajectory from which a spectrum is taken
_FEWEST_CYCLES = 4  # with fewer cycles, a wave cannot be told from a wandering mean
_BAND = 64  # the number of bins over which the background is taken as level
_WORTH = 0.48  # a median of exponential variables is as exact as the mean of this share of them
_NEXT = np.r_[-6:0, 1:7]  # the bins that a resonance fills, and a line leaves alone
_SHARP = 11  # a resonance's highest bin exceeds those next to it by so many standard deviations at most
# The least relative excess of a line over those bins. However many spectra are averaged, the background's own
# slope may feign less.
_LEAST_EXCESS = 0.5
_HIGHEST_OVERTONE = 8  # the strongest line may be this harmonic of the signal
_MOST_PEAKS = 4  # the most peaks that are looked at in a variable. The highest may be the process's own.
_NEARLY = 0.6  # how far a line's normal score differs between spectra of slightly different lengths
_FORESEEN = 3.7  # the least normal score of a line whose place is known beforehand


class Line(NamedTuple):
    column: int
    frequency: float  # in cycles per sample
    error: float  # the standard error of the frequency
    amplitude: float


def find_lines(tracks: Tracks) -> list[Line]:
    """The lines in the mean spectrum of the longer trajectories, best first. Their phases may differ."""
    lengths = np.sort(tracks.lengths)[::-1]
    length = int(lengths[np.argmax(lengths**1.5 * np.arange(1, len(lengths) + 1))])  # length counts for more
    if length < _SHORTEST:
        return []
    rows = tracks.starts[tracks.lengths >= length, None] + np.arange(_quick_length(length - 1) + 1)
    chance = _FALSE_ALARMS / (tracks.samples.shape[1] * length)
    lines = [line for i, values in enumerate(tracks.samples.T) for line in _lines_in(values[rows], i, chance)]
    return sorted(lines, key=lambda line: line.error)


def may_have_lines(series: np.ndarray) -> Any:
    """For each row of (members, columns, T), whether its highest peak is nearly what `find_lines` asks."""
    from scipy import fft  # it is four times as fast on many rows, which pays for its import

    innovations = _whitened(series.reshape(-1, 1, series.shape[-1]).astype(np.float32))[0]
    power = _power(innovations, 2 * _quick_length(innovations.shape[-1] * 17 // 16), fft)
    needed = -NormalDist().inv_cdf(_FALSE_ALARMS / series[0].size) - _NEARLY
    peaks = _excess(power).argmax(axis=-1)
    scores = [_score(own, peak, 1) for own, peak in zip(power, peaks.tolist(), strict=True)]
    return np.reshape(scores, series.shape[:-1]) > needed


def _quick_length(most: int) -> int:
    """A length a little below this one with small factors only, which the FFT is fast for."""
    unit = 1 << max(0, most.bit_length() - 5)
    return most // unit * unit


def _lines_in(series: np.ndarray, column: int, chance: float) -> Iterator[Line]:
    innovations, memory, coverage = _whitened(series)
    count, length = innovations.shape
    power = _power(innovations, 2 * length)  # the bins between catch a line that falls there
    for peak in _peaks(power, count, chance):
        frequency = _refined(innovations, peak / (2 * length))
        waves = np.exp(-2j * np.pi * frequency * np.arange(length))
        sums = innovations @ waves
        mirrored = abs(np.mean(waves**2)) > 0.5  # at the highest frequency a wave is its own mirror image
        fitted = (sums[:, None] * waves.conj()).real * (2 - mirrored) / (length * coverage)
        rest = _power(innovations - fitted * (innovations != 0), length)
        # Past the highest frequency the spectrum is its own mirror image. The line's bin is now empty.
        near = np.maximum(np.minimum(peak // 2 + _NEXT, length - peak // 2 - _NEXT), 1)
        height, beside = np.mean(abs(sums) ** 2), rest[near[near != peak // 2]].mean()
        if height > (1 + max(_SHARP / np.sqrt(count), _LEAST_EXCESS)) * beside:
            error = np.sqrt(1.5 * beside / (height * count)) / (np.pi * length)  # the Cramér–Rao bound
            amplitude = np.sqrt((2 - mirrored) * np.mean(fitted**2)) / abs(1 - memory * waves[1])
            order = _overtone(power, 2 * length * frequency, count)
            yield Line(column, frequency / order, float(error / order), float(amplitude))


def _excess(power: np.ndarray) -> np.ndarray:
    """Each bin of spectra (..., bins) over the median around it. It is 0 where no line can be told."""
    bins = power.shape[-1]
    band = min(_BAND, bins // 2)
    levels = _median(power[..., : bins // 2 // band * band * 2 : 2].reshape(*power.shape[:-1], -1, band))
    place = np.clip(np.arange(bins) / (2 * band) - 0.5, 0, levels.shape[-1] - 1)
    low, beyond = place.astype(int), (place % 1).astype(power.dtype)
    levels = np.where((levels > 0).all(axis=-1, keepdims=True), levels, np.finfo(power.dtype).max)
    excess = power / (levels.take(low, -1) + np.diff(levels, append=levels[..., -1:]).take(low, -1) * beyond)
    excess[..., : 2 * _FEWEST_CYCLES] = 0
    return excess * (levels[..., :1] < np.finfo(power.dtype).max)


def _median(values: np.ndarray) -> Any:
    """The median along the last axis. NumPy's own takes several times as long."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _peaks(power: np.ndarray, count: int, chance: float) -> Iterator[int]:
    """The bins that stand significantly above the spectrum around them, the highest first."""
    band, excess = min(_BAND, len(power) // 2), _excess(power)
    for _ in range(_MOST_PEAKS):
        peak = int(excess.argmax())
        if not excess[peak] or _score(power, peak, count) < -NormalDist().inv_cdf(chance):
            return
        yield peak
        excess[max(0, peak - 2 * band) : peak + 2 * band] = 0


def _overtone(power: np.ndarray, peak: float, count: int) -> int:
    """Which harmonic of a signal the line is, judged by whether the fundamental shows."""
    for order in range(min(_HIGHEST_OVERTONE, int(peak) // (2 * _FEWEST_CYCLES)), 1, -1):
        place = round(peak / order)
        beside = power[np.clip(place + 2 * _NEXT[abs(_NEXT) > 2], 0, len(power) - 1)].mean()
        if (
            _score(power, place, count) > _FORESEEN
            and power[place] > (1 + _SHARP / 2 / np.sqrt(count)) * beside
        ):
            return order
    return 1


def _whitened(series: np.ndarray) -> tuple[np.ndarray, Any, Any]:
    """What each sample adds to a multiple of the one before, that multiple, and the share without gaps.

    The spectrum of this is nearly level, so that no power leaks from the low frequencies. Gaps are 0. The
    series (..., trajectories, T) share the multiple along their trajectories.
    """
    known = np.isfinite(series[..., 1:] + series[..., :-1])
    counts = np.maximum(np.count_nonzero(known, axis=-1, keepdims=True), 1).astype(series.dtype)
    now, later = (np.where(known, each, 0) for each in (series[..., :-1], series[..., 1:]))
    now, later = ((each - each.sum(axis=-1, keepdims=True) / counts) * known for each in (now, later))
    products, squares = np.vecdot(now, later).sum(axis=-1), np.vecdot(now, now).sum(axis=-1)
    memory = products / np.where(squares > 0, squares, 1)
    return later - memory[..., None, None] * now, memory, counts.mean(axis=(-2, -1)) / known.shape[-1]


def _power(series: np.ndarray, size: int, fft: Any = np.fft) -> np.ndarray:
    """The mean spectrum of the trajectories, for series (..., trajectories, T)."""
    transform = fft.rfft(series, size)
    return (transform.real**2 + transform.imag**2).mean(axis=-2)


def _score(power: np.ndarray, peak: int, count: int) -> float:
    """How far a bin stands above both sides of it, as a normal quantile. `count` spectra were averaged."""
    sides = power[max(2, peak - 2 * _BAND) : max(2, peak - 4) : 2], power[peak + 6 : peak + 2 * _BAND : 2]
    beside = np.concatenate(sides)
    median_share = (1 - 1 / (9 * count)) ** 3  # of the mean, for such an average
    ratio = power[peak] * median_share / _median(beside)
    real = peak >= len(power) - 2  # at the highest frequency the transform has no imaginary part
    return normal_score(ratio, (2 - real) * count, 2 * _WORTH * count * len(beside))


def _refined(series: np.ndarray, frequency: float) -> float:
    """The nearby frequency with the most power, by parabolas through ever closer points."""
    times = np.arange(series.shape[1])
    for width in np.array([0.25, 0.05]) / len(times):
        trials = frequency + width * np.arange(-1, 2)
        low, middle, high = (np.sum(abs(series @ np.exp(-2j * np.pi * each * times)) ** 2) for each in trials)
        frequency += width * np.clip((high - low) / (2 * max(2 * middle - low - high, 1e-9 * middle)), -2, 2)
    return min(float(frequency), 0.5)
