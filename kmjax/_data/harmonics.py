"""A periodic signal of known period, fitted to each trajectory by least squares."""

from collections.abc import Sequence

import numpy as np

_MOST_HARMONICS = 32
# A harmonic needs so many times the power beside it. An absent one has that much once in a few hundred.
_EVIDENT = 8
_BESIDE = np.r_[-18:-2, 3:19]  # the bins that give the power beside a line, clear of its width
_LOOKED_AT = 2**20  # the most samples in which the harmonics are looked for
_CHUNK = 2**15  # rows of the regression that are held at a time


def evident_frequencies(values: np.ndarray, places: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """The frequency of each period, and of the harmonics that one trajectory shows, in cycles per sample.

    Every harmonic that is removed takes a little of the process with it, so absent ones are left alone.
    `places` are the times in samples, from 0.
    """
    # Gaps are bridged. If their steps were left out, the rest would no longer cancel at low frequencies.
    grid = np.arange(min(round(places[-1]) + 1, _LOOKED_AT) + 1)
    known = [np.flatnonzero(np.isfinite(column)) for column in values.T]
    bridged = [
        np.interp(grid, places[rows], column[rows]) if len(rows) else 0.0 * grid
        for column, rows in zip(values.T, known, strict=True)
    ]
    steps = np.diff(bridged).T  # their spectrum is nearly flat
    power = abs(np.fft.fft(steps * np.hanning(len(steps))[:, None], axis=0)) ** 2
    frequencies = np.arange(1, _MOST_HARMONICS + 1) / np.array(periods)[:, None]
    bins = np.rint(frequencies * len(power)).astype(int)
    beside = np.median(power[(bins[..., None] + _BESIDE) % len(power)], axis=-2) / np.log(2)
    evident = (power[bins % len(power)] > _EVIDENT * beside).any(axis=-1)
    evident[:, 0] = True
    return frequencies[evident]


def periodic_part(values: np.ndarray, places: np.ndarray, frequencies: np.ndarray, trend: bool) -> np.ndarray:
    """The fitted waves of one trajectory, without the mean and any trend that are fitted along with them."""
    present, slow = np.isfinite(values.sum(axis=1)), 1 + trend
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(values), _CHUNK)]

    def terms(rows: slice) -> np.ndarray:
        phases = 2 * np.pi * (places[rows, None] * frequencies % 1)
        return np.c_[(places[rows, None] / places[-1]) ** np.arange(slow), np.cos(phases), np.sin(phases)]

    if not present.any():
        return np.zeros(values.shape)
    normal, moments, level = 0, 0, values[present].mean(axis=0)
    for rows in chunks:
        design = terms(rows)[present[rows]]
        normal = normal + design.T @ design
        moments = moments + design.T @ (values[rows][present[rows]] - level)
    # Sampling can make two harmonics alike, or one of them constant, so the equations may be singular.
    amplitudes = np.linalg.lstsq(normal, moments, rcond=1e-10)[0]
    return np.concatenate([terms(rows)[:, slow:] @ amplitudes[slow:] for rows in chunks])
