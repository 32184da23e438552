"""An input between its samples, as it acts on the fitted series.

An input runs along a straight line from each sample to the next. A function of it is taken as the parabola
through its values at the two samples and halfway between. A series that is averaged in time obeys its
equation with the input averaged in the same way, so the instrument's kernel is applied to that path.
"""

from functools import lru_cache

import numpy as np

from kmjax._data.angles import unwrapped
from kmjax._data.tracks import Tracks
from kmjax._model.instrument import CELLS, Instrument, box
from kmjax._model.recording import Recording


def continuous(inputs: Recording) -> list[np.ndarray]:
    """The trajectories of the inputs, with their angles unwrapped."""
    return unwrapped(inputs.trajectories, inputs.periods or ())


def filled(columns: np.ndarray) -> np.ndarray:
    """The columns with their gaps filled by linear interpolation."""
    present = np.isfinite(columns).all(axis=1)
    if present.all():
        return columns
    rows = np.arange(len(columns))
    return np.stack([np.interp(rows, rows[present], each[present]) for each in columns.T], axis=1)


def halfway(inputs: Tracks) -> np.ndarray:
    """The inputs in the middle of the step before each sample. A first sample stands for itself."""
    return inputs.samples - np.where(inputs.places[:, None] > 0, np.roll(inputs.steps, 1, axis=0), 0) / 2


@lru_cache(maxsize=16)
def _taps(instrument: Instrument) -> list[list[np.ndarray]]:
    """The filter taps that give the averaged path at a sample, and its mean over the step before it.

    Each of the two has taps for the samples and taps for the midpoints. Entry i belongs to the sample i steps
    back, or to the middle of the step that ends there.
    """
    found = []
    for kernel in (instrument.kernel, np.convolve(instrument.kernel, box(1))):
        s = np.arange(2 + len(kernel) // CELLS)[:, None] - np.arange(len(kernel)) / CELLS
        parabolas = (1 - abs(s)) * (1 - 2 * abs(s)) * (abs(s) < 1), np.maximum(-4 * s * (1 + s), 0)
        found.append([np.trim_zeros(each @ kernel, "b") for each in parabolas])
    return found


def _filtered(values: np.ndarray, halves: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
    """The samples and midpoints filtered by `taps`. Before its start, an input keeps its first value."""
    total = np.zeros(values.shape)
    for columns, weights in zip((values, halves), taps, strict=True):
        if len(weights):
            held = np.concatenate([values[:1].repeat(len(weights) - 1, axis=0), columns])
            for own, column in zip(total.T, held.T, strict=True):
                own += np.convolve(column, weights, "valid")
    return total


def averaged(values: np.ndarray, halves: np.ndarray, instrument: Instrument, with_slopes: bool) -> np.ndarray:
    """The averaged path of one trajectory at its samples, and perhaps its slopes on leaving and on arriving.

    `values` are (samples, functions), and `halves` are the same halfway from the sample before. The slopes
    are per sample, and are those of the parabola that has the right mean over each step.
    """
    if not len(values):
        return np.tile(values, 1 + 2 * with_slopes)
    at_samples = _filtered(values, halves, _taps(instrument)[0])
    if not with_slopes:
        return at_samples
    change = np.diff(at_samples, axis=0, prepend=at_samples[:1])
    bend = 6 * (_filtered(values, halves, _taps(instrument)[1]) - at_samples) + 3 * change
    return np.hstack([at_samples, np.pad((change + bend)[1:], ((0, 1), (0, 0))), change - bend])
