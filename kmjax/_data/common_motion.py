"""The motion that all trajectories share at each time, as that of a drifting stage."""

import numpy as np

from kmjax._data.tracks import Tracks

FEWEST_TOGETHER = 3  # the fewest trajectories whose mean step says something of the common one
LEAST_SHARED = 0.8  # the least share of the steps that must be taken with so many trajectories present


class CommonMotion:
    """The trajectories' mean step at each time. `times` has the time of each row, on their shared clock."""

    def __init__(self, tracks: Tracks, times: np.ndarray) -> None:
        self._tracks, self._frames = tracks, np.unique(times, return_inverse=True)[1]
        is_step = np.isfinite(tracks.steps.sum(axis=1))
        self._rows = np.flatnonzero(is_step[:-1] & (np.diff(self._frames) == 1))
        self._counts = np.bincount(self._frames[self._rows], minlength=self._frames.max() + 1)
        self._counts[self._counts < FEWEST_TOGETHER] = 0
        self.is_known = self._counts.sum() >= LEAST_SHARED * max(is_step.sum(), 1)

    def removed(self) -> np.ndarray:
        """The samples without the common motion.

        The mean of m steps holds 1 / m of the variance of each, which is given back by scaling the rest.
        """
        tracks, frames, counts = self._tracks, self._frames, self._counts
        sums = [np.bincount(frames[self._rows], each, len(counts)) for each in tracks.steps[self._rows].T]
        means = (
            np.transpose(sums) * np.divide(1, counts, out=np.zeros(len(counts)), where=counts > 0)[:, None]
        )
        rows = np.flatnonzero(tracks.present)
        samples = tracks.samples[rows] - (np.cumsum(means, axis=0) - means)[frames[rows]]
        lost = np.sqrt(np.maximum(counts, 1) / np.maximum(counts - 1, 1))[frames[rows[:-1]]] - 1
        is_first = np.diff(tracks.labels[rows], prepend=-1) > 0
        added = np.diff(samples, axis=0) * (lost * ~is_first[1:])[:, None]
        added = np.cumsum(np.pad(added, ((1, 0), (0, 0))), axis=0)
        result = np.full_like(tracks.samples, np.nan)
        result[rows] = samples + added - added[is_first][np.cumsum(is_first) - 1]
        return result
