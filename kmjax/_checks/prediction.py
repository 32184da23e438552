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
from kmjax._checks.motion import Motion

_LEAST_VARIANCE = 0.2  # of a step, as a share of its mean. A fitted D2 may turn negative at the data's edge.
_SHORTEST_WAIT = 0.25  # of the usual one. A noise that was too faint to fit would show in shorter ones.
_SOME = 2048  # rows, from which a mean is taken
_DRIFT_LEFT = 0.1  # of the variance of the drift, which the trapezoid rule and the noise may leave in errors


class Prediction(ABC):
    """`errors` and `changes` have a row for each sample of the excerpt, with NaN where there is no step."""

    order = 1  # of the differences that are predicted
    tracks: Excerpt

    @property
    @abstractmethod
    def errors(self) -> np.ndarray: ...

    @property
    def changes(self) -> np.ndarray:
        """What is predicted, in the unit of the errors."""
        return self.errors

    @abstractmethod
    def variances(self, rows: Any = slice(None)) -> np.ndarray:
        """Those that the model gives to the errors."""

    @property
    def usual_variances(self) -> Any:
        """The same for the mean diffusion, which costs far less."""
        return self.variances()

    @property
    def growth(self) -> Any:
        """The variance that the model adds to a long sum of errors, for each of them."""
        return 1.0

    def likeness(self, square: np.ndarray) -> np.ndarray:
        """The most covariance that the model gives to successive errors of this mean square."""
        return 0 * square

    @cached_property
    def scaled(self) -> np.ndarray:
        """The errors in units that make them alike, however long the waits are."""
        return self.errors if self.tracks.waits is None else self.errors / np.sqrt(self.usual_variances)


class Filtered(Prediction):
    """From the innovations of a filter, which are standardised and allow for the noise too."""

    def __init__(self, tracks: Excerpt, innovations: np.ndarray, lengths: np.ndarray) -> None:
        rows = (np.cumsum(lengths) - lengths)[tracks.trajectories] + tracks.numbers
        known = np.isfinite(innovations)
        sums, counts = (np.cumsum(each, axis=0)[rows] for each in (np.where(known, innovations, 0), known))
        self.tracks, self._counts = tracks, tracks.differences(counts)
        self._errors = np.where(self._counts > 0, tracks.differences(sums) + 0 * tracks.steps, np.nan)

    @property
    def errors(self) -> np.ndarray:
        return self._errors

    def variances(self, rows: Any = slice(None)) -> np.ndarray:
        return np.maximum(self._counts[rows], 1)


class FirstOrder(Prediction):
    """The error is the step less the integral of the drift, by the trapezoid rule."""

    def __init__(self, tracks: Excerpt, motion: Motion) -> None:
        self.tracks, self._motion = tracks, motion
        self._waits: Any = 1.0 if tracks.waits is None else tracks.waits[:, None]

    @cached_property
    def points(self) -> np.ndarray:
        """The state and the inputs at each row."""
        inputs = self.tracks.inputs
        return np.asfortranarray(np.hstack([self._states, inputs])) if inputs.size else self._states

    @property
    def _states(self) -> np.ndarray:
        return self.tracks.samples

    @property
    def _noise_of_states(self) -> np.ndarray:
        return self._motion.noise[0]

    @cached_property
    def changes(self) -> np.ndarray:
        """A wait in which the process relaxes is too long to predict across."""
        if self.tracks.waits is None:
            return self.tracks.steps
        return np.where(self._waits * self._motion.rate > 1, np.nan, self.tracks.steps)

    @cached_property
    def drift(self) -> np.ndarray:
        """At each row. Noise shifts the mean of a nonlinear drift, and adding as much again shows how far."""
        found, noise = self._motion.drift(self.points), self._noise_of_states
        if self._motion.is_linear or not noise.any():
            return found
        variances, axes = np.linalg.eigh(noise)
        root = (axes * np.sqrt(len(noise) * np.maximum(variances, 0))).T
        shifts, moved = np.stack([root, -root], axis=1).reshape(-1, len(noise)), self.points.copy(order="F")
        for first, shift in enumerate(shifts):
            moved[first :: len(shifts), : len(noise)] += shift
        return 2 * found - self._motion.drift(moved)

    @cached_property
    def errors(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            errors = self.tracks.on_circles(self.changes - self._expected)
        errors[np.isinf(errors)] = np.nan
        return errors

    @property
    def _expected(self) -> np.ndarray:
        return (self.drift + np.roll(self.drift, -1, axis=0)) * (self._waits / 2)

    @cached_property
    def _some(self) -> np.ndarray:
        rows = np.flatnonzero(self.tracks.present)
        rows = rows[:: 1 + len(rows) // _SOME]
        return rows[np.isfinite(self.points[rows]).all(axis=1)]

    @cached_property
    def mean_diffusion(self) -> np.ndarray:
        values = np.nan_to_num(self._motion.diffusion(self.points[self._some]))
        return abs(values.sum(axis=0)) / max(len(values), 1)

    def variances(self, rows: Any = slice(None)) -> np.ndarray:
        diffusion = np.fmax(self._motion.diffusion(self.points[rows]), _LEAST_VARIANCE * self.mean_diffusion)
        return self._with_noise(diffusion, self._waits if self.tracks.waits is None else self._waits[rows])

    @cached_property
    def usual_variances(self) -> np.ndarray:
        return self._with_noise(self.mean_diffusion, self._waits)

    @property
    def growth(self) -> np.ndarray:
        known = np.isfinite(self.errors[:, :1])
        wait = np.where(known, self._waits, 0).sum() / max(known.sum(), 1)
        return self.mean_diffusion * wait ** (2 * self.order - 1)

    def _with_noise(self, diffusion: np.ndarray, waits: Any) -> np.ndarray:
        noise = 2 * abs(np.diag(self._motion.noise[0] - self._motion.noise[1] * (self.tracks.stride == 1)))
        variances = diffusion * np.maximum(waits, _SHORTEST_WAIT) + noise
        return np.where(variances > 0, variances, 1.0)

    def likeness(self, square: np.ndarray) -> np.ndarray:
        blur = self._motion.instrument.blur(np.arange(3))
        of_blur = square * (blur[0] - 2 * blur[1] + blur[2]) / (1 - 2 * blur[0] + 2 * blur[1])
        noise = np.tensordot([-1, 2, -1], self._motion.noise, 1)
        values, axes = np.linalg.eigh((noise + noise.T) / 2)
        drift = np.nan_to_num(self.drift[self._some])
        rest = (axes * np.maximum(values, 0)) @ axes.T + _DRIFT_LEFT * np.cov(drift.T, bias=True)
        sizes = 1 if self.tracks.waits is None else np.sqrt(self._with_noise(self.mean_diffusion, 1.0))
        return of_blur + rest / np.outer(sizes, sizes)


class SecondOrder(FirstOrder):
    """For even samples of positions. The error is the change of the step less the force at its start."""

    order = 2

    @cached_property
    def _states(self) -> np.ndarray:
        return np.hstack([self.tracks.samples, (self.tracks.steps - self.changes / 2) / self.tracks.stride])

    @property
    def _noise_of_states(self) -> np.ndarray:
        now, _, later = self._motion.noise
        of_speed = (now - (later + later.T) / 2) / 2 if self.tracks.stride == 1 else now / 2
        return np.block([[now, 0 * now], [0 * now, of_speed / self.tracks.stride**2]])

    @cached_property
    def changes(self) -> np.ndarray:
        changes = self.tracks.on_circles(self.tracks.steps - np.roll(self.tracks.steps, 1, axis=0))
        return (
            changes
            if self.tracks.stride * self._motion.rate < 1 or self.tracks.stride == 1
            else changes * np.nan
        )

    @property
    def _expected(self) -> np.ndarray:
        return self.drift * self.tracks.stride**2

    def _with_noise(self, diffusion: np.ndarray, waits: Any) -> np.ndarray:
        noise = abs(np.diag(np.tensordot([6, -8, 2], self._motion.noise, 1)))
        return np.where((variances := 2 / 3 * diffusion * waits**3 + noise) > 0, variances, 1.0)
