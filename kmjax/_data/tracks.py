"""Trajectories in one array, so that a statistic of thousands of them takes no loop."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kmjax._model.recording import Recording


def runs_of(mask: np.ndarray) -> np.ndarray:
    """The first row of each run of True in a mask, and the row after its last, as an array (2, runs)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T


class Tracks:
    """Arrays of shape (samples, variables), copied end to end into `samples`.

    Each array is one trajectory, unless `lengths` gives the numbers of rows of the trajectories instead.
    """

    waits: np.ndarray | None = None  # for uneven samples, the time from each row to the next, in units of dt

    def __init__(self, pieces: Sequence[Any], lengths: np.ndarray | None = None) -> None:
        self.lengths = np.array([len(each) for each in pieces]) if lengths is None else lengths
        # Column by column, since NumPy is slow along short rows.
        self.samples = np.empty((self.lengths.sum(), pieces[0].shape[1]), order="F")
        np.concatenate([np.asarray(each) for each in pieces], out=self.samples)
        self.starts = np.cumsum(self.lengths) - self.lengths

    @classmethod
    def of(cls, recording: Recording) -> "Tracks":
        tracks = cls(recording.trajectories)
        if recording.times:
            tracks.waits = tracks.differences(np.concatenate(recording.times)) / (recording.dt or 1.0)
        return tracks

    @cached_property
    def labels(self) -> np.ndarray:
        """The trajectory of each row."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def places(self) -> np.ndarray:
        """The number of each row within its trajectory."""
        return np.arange(len(self.samples)) - self.starts[self.labels]

    @property
    def present(self) -> np.ndarray:
        """A mask of the rows that have a number for every variable. The others are gaps."""
        return np.isfinite(self.samples.sum(axis=1))

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """An array with one entry for each row, cut into its trajectories."""
        return [rows[start:end] for start, end in pairwise([*self.starts.tolist(), len(rows)])]

    @cached_property
    def steps(self) -> np.ndarray:
        """The change from each row to the next; NaN across a gap and at the end of a trajectory."""
        return self.differences(self.samples)

    def differences(self, values: np.ndarray) -> np.ndarray:
        """The change from each row to the next of any values with one entry for each row, as in `steps`."""
        steps = np.empty_like(values, dtype=float)
        np.subtract(values[1:], values[:-1], out=steps[:-1])
        steps[self.starts + self.lengths - 1] = np.nan
        return steps

    def around(self, values: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """`values` at rows + offsets, as (rows, offsets, ...), with NaN outside the row's trajectory."""
        own = np.searchsorted(self.starts, rows, side="right") - 1
        places, first = rows[:, None] + offsets, self.starts[own, None]
        outside = (places < first) | (places >= first + self.lengths[own, None])
        taken = values[np.where(outside, 0, places)]
        taken[outside] = np.nan
        return taken

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum over each trajectory of values (rows, columns), without their NaN."""
        columns = np.where(np.isnan(values), 0, values).T
        return np.stack([np.bincount(self.labels, each, len(self.lengths)) for each in columns], axis=1)

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean over each trajectory of values (rows, columns), without their NaN; 0 if all are NaN."""
        return self.totals(values) / np.maximum(self.totals(~np.isnan(values)), 1)
