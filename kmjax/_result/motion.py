"""How a series moves: its steps, its mean squared displacement and its power spectrum."""

from collections.abc import Sequence

import numpy as np

from kmjax._result.records import Motion, read_only
from kmjax._result.stretches import central_range, histograms, joined, pairs_at

_BINS = 48
_SEGMENTS = 2 ** np.arange(10, 2, -1)  # the lengths, in samples, that a spectrum may be taken over
_LEAST_SEGMENTS = 8  # fewer segments leave too much scatter to see anything
_BANDS = 64  # the number of frequency bands, whose edges are in equal ratios
_DIGITS = 5  # the digits that are kept: far more than a figure shows, and a third of the space in a file


def take_motion(sample: Sequence[np.ndarray], lags: np.ndarray) -> Motion | None:
    steps = steps_of(sample)
    limits = central_range(steps)
    if limits is None:
        return None
    runs = _runs(sample)
    lengths = np.array([len(run) for run in runs])
    counts = (lengths[:, None] // _SEGMENTS).sum(axis=0)
    # The longest segments of which there are enough, and that leave out less than half of the samples.
    usable = (counts >= _LEAST_SEGMENTS) & (2 * counts * _SEGMENTS >= lengths.sum())
    choice = usable.argmax() if usable.any() else -1
    length = int(_SEGMENTS[choice])
    segments = [run[: len(run) // length * length].reshape(-1, length, run.shape[1]) for run in runs]
    frequencies, power = spectrum(np.concatenate(segments))
    return Motion(
        steps=len(steps),
        step_limits=read_only(limits),
        step_histograms=read_only(histograms(steps, limits, _BINS), int),
        squared_displacement=_short(squared_displacement(sample, lags)),
        segments=int(counts[choice]),
        segment_length=length,
        frequencies=_short(frequencies),
        power=_short(power),
    )


def steps_of(sample: Sequence[np.ndarray]) -> np.ndarray:
    steps = np.concatenate([np.diff(stretch, axis=0) for stretch in sample], dtype=np.float64)
    return steps[np.isfinite(steps).all(axis=1)]


def squared_displacement(sample: Sequence[np.ndarray], lags: np.ndarray) -> np.ndarray:
    """The mean of (x(t + lag) − x(t))² for each variable, (L, N); NaN where there is no pair."""
    series, stretch, valid = joined(sample)
    columns, result = np.where(valid, series.T, 0), np.full((len(lags), series.shape[1]), np.nan)
    for row, lag, paired in pairs_at(lags, stretch, valid):
        moves = (columns[:, lag:] - columns[:, : len(paired)]) * paired
        result[row] = np.einsum("it,it->i", moves, moves) / np.count_nonzero(paired)
    return result


def spectrum(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles per sample, and Welch's one-sided density (F, N), from (count, length, N)."""
    count, length, n = segments.shape
    if not count:
        return np.zeros(0), np.zeros((0, n))
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length)[:, None] ** 2
    waves = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window, axis=1)
    power = 2 * (abs(waves) ** 2).mean(axis=0) / (window**2).sum()
    edges = np.unique(np.rint(np.geomspace(1, len(power), _BANDS + 1)).astype(int))
    bands = np.add.reduceat(power, edges[:-1]) / np.diff(edges)[:, None]
    return (edges[:-1] + edges[1:] - 1) / (2 * length), bands


def _runs(sample: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The pieces of the stretches that have no gap."""
    series, stretch, valid = joined(sample)
    starts = 1 + np.flatnonzero((np.diff(stretch) != 0) | (valid[1:] != valid[:-1]))
    return [
        run for run, kept in zip(np.split(series, starts), valid[np.append(0, starts)], strict=True) if kept
    ]


def _short(array: np.ndarray) -> np.ndarray:
    return read_only([float(f"{entry:.{_DIGITS}g}") for entry in array.flat]).reshape(array.shape)
