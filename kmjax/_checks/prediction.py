"""How far each sample of an excerpt lies from what the fitted model expects of it.

These prediction errors exist for any sampling and any model, and most diagnoses rest on them. An error is
stored with the earlier sample of its step. Under a right model the errors have no memory but the noise's, and
nothing else foretells them.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from kmjax._checks.excerpts import Excerpt


class Prediction(ABC):
    """The prediction errors on an excerpt. Each array has a row for each sample, and NaN for no step."""

    order = 1  # of the differences that are predicted
    tracks: Excerpt

    @property
    @abstractmethod
    def errors(self) -> np.ndarray: ...

    @property
    def changes(self) -> np.ndarray:
        """What is predicted, in the unit of the errors."""
        return self.errors

    @property
    @abstractmethod
    def variances(self) -> np.ndarray:
        """The variances that the model gives to the errors."""

    @property
    def usual_variances(self) -> Any:
        """The variances of the errors under the mean diffusion, which cost far less to compute."""
        return self.variances

    @property
    def growth(self) -> Any:
        """The variance that each error adds to a long sum of errors, according to the model."""
        return 1.0

    def likeness(self, square: np.ndarray) -> np.ndarray:
        """The most covariance that the model gives to successive errors of this mean square."""
        return 0 * square

    @cached_property
    def scaled(self) -> np.ndarray:
        """The errors in units that make them alike, however long the waits are."""
        return self.errors if self.tracks.waits is None else self.errors / np.sqrt(self.usual_variances)


class Filtered(Prediction):
    """Prediction errors from a filter's innovations, which are standardised and allow for the noise too."""

    def __init__(self, tracks: Excerpt, innovations: np.ndarray, lengths: np.ndarray) -> None:
        rows = (np.cumsum(lengths) - lengths)[tracks.trajectories] + tracks.numbers
        known = np.isfinite(innovations)
        sums, counts = (np.cumsum(each, axis=0)[rows] for each in (np.where(known, innovations, 0), known))
        self.tracks, self._counts = tracks, tracks.differences(counts)
        self._errors = np.where(self._counts > 0, tracks.differences(sums) + 0 * tracks.steps, np.nan)

    @property
    def errors(self) -> np.ndarray:
        return self._errors

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(self._counts, 1)
