"""What is left of a series without its linear response to the inputs.

A bead in a dragged trap seems to move for ever in one direction, and one under a fast drive seems to forget
at once. Its own time scales, and those of its noise, show only in what the inputs do not explain.
"""

from collections.abc import Iterator

import numpy as np

from kmjax._data.tracks import Tracks

# Decay times in samples; sums of these decays match any other to about 1 %.
_TIMES = 0.5 * 3.0 ** np.arange(8)
_FEWEST_TIMES = 16  # the series must span this many decay times; a slower decay would absorb the process
_ROWS = 2**16  # the most rows that the regression uses


def without_response(series: Tracks, inputs: np.ndarray) -> np.ndarray:
    """The residuals of a regression on the inputs and on averages of their past. The inputs have no gaps."""
    rows = np.flatnonzero(series.present)
    if len(rows) > _ROWS:
        rows = np.random.default_rng(0).choice(rows, _ROWS, replace=False)
    inputs = (inputs - inputs[rows].mean(axis=0)) / inputs[rows].std(axis=0)
    regressors = np.hstack([each[rows] for each in _pasts(series, inputs)])
    level = series.samples[rows].mean(axis=0)
    left = series.samples - level
    factors = np.linalg.lstsq(regressors - regressors.mean(axis=0), left[rows], rcond=1e-9)[0]
    factors = factors.reshape(-1, inputs.shape[1], len(level))
    for past, own in zip(_pasts(series, inputs), factors, strict=True):
        left -= past @ own
    return left


def _pasts(series: Tracks, inputs: np.ndarray) -> Iterator[np.ndarray]:
    """The inputs, and their averages over ever longer times. Each starts afresh with each trajectory."""
    from scipy.signal import lfilter

    yield inputs
    first = inputs[series.starts[series.labels]]
    for time in _TIMES[len(inputs) > _FEWEST_TIMES * _TIMES]:
        share = np.exp(-1 / time)
        past = lfilter([1 - share], [1, -share], inputs, axis=0)
        yield past + np.exp(-series.places / time)[:, None] * (first - past[series.starts[series.labels]])
