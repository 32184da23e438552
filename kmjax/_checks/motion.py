"""The prediction of each step by the fitted equation alone, without a filter.

Positions are in the data's units, and the unit of time is the recording's dt.
"""

from functools import cached_property
from typing import Any

import numpy as np

from kmjax._checks.excerpts import Excerpt
from kmjax._checks.prediction import Prediction
from kmjax._estimator import Estimate
from kmjax._model.process import Process
from kmjax._runtime.spelling import keyword

# The floor on D2, as a share of its mean. A fitted D2 may turn negative at the data's edge.
_LEAST_VARIANCE = 0.2
# The floor on the time between samples, as a share of the usual one. A noise that was too faint to fit would
# show in shorter waits.
_SHORTEST_WAIT = 0.25
_SOME = 2048  # the number of rows over which a mean is taken
# The share of the drift's variance that the trapezoid rule and the noise may leave in the errors.
_DRIFT_LEFT = 0.1


class FirstOrder(Prediction):
    """Prediction errors of first order: each step less the drift's integral over it, by the trapezoid rule.

    The `process` and its fastest `rate` are in the estimate's frame and unit of time, of which the
    recording's dt holds `spacing`. Without a process the drift is 0 and the diffusion 1.
    """

    def __init__(
        self, tracks: Excerpt, estimate: Estimate, process: Any, rate: float, spacing: float
    ) -> None:
        self.tracks, self._estimate, self._process = tracks, estimate, process
        self._rate, self._spacing, self._frame = rate * spacing, spacing, estimate.standardised.frame
        self._colour = self._frame.leading(estimate.model.noise.dimension).colour
        self._waits: Any = 1.0 if tracks.waits is None else tracks.waits[:, None]

    @staticmethod
    def if_too_smooth() -> str:
        """The advice for data that are smoother than this equation allows."""
        return f"If the motion has inertia, use {keyword('inertia', True)}. {_if_averaged()}"

    def _drift_at(self, points: np.ndarray) -> np.ndarray:
        if self._process is None:
            return np.zeros((len(points), len(self._colour)))
        return (self._spacing * self._colour @ self._process.drift(self._frame.of_leading(points)).T).T

    def _diffusion_at(self, points: np.ndarray) -> np.ndarray:
        """The diagonal of D2."""
        colour, n = self._colour, len(self._colour)
        if self._process is None:
            return np.ones((len(points), n))
        entries = self._spacing * (colour[:, :, None] * colour[:, None]).reshape(n, -1).T
        return self._process.diffusion(self._frame.of_leading(points)).reshape(-1, n * n) @ entries

    @cached_property
    def _noise(self) -> np.ndarray:
        """The noise's autocovariance (lags, columns, columns) at the lags from 0 to 2."""
        model = self._estimate.model
        noise = model.noise.noise(model.noise_of(self._estimate.values))
        return noise.autocovariance(np.rint(np.arange(3) * self._spacing))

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
        return self._noise[0]

    @cached_property
    def changes(self) -> np.ndarray:
        """The steps, with NaN where the wait is so long that the process relaxes within it."""
        if self.tracks.waits is None:
            return self.tracks.steps
        return np.where(self._waits * self._rate > 1, np.nan, self.tracks.steps)

    @cached_property
    def drift(self) -> np.ndarray:
        """The drift at each row, corrected for the noise.

        Noise shifts the mean of a nonlinear drift, and adding as much noise again shows how far.
        """
        found, noise = self._drift_at(self.points), self._noise_of_states
        if self._estimate.model.is_linear or not noise.any():
            return found
        variances, axes = np.linalg.eigh(noise)
        root = (axes * np.sqrt(len(noise) * np.maximum(variances, 0))).T
        shifts, moved = np.stack([root, -root], axis=1).reshape(-1, len(noise)), self.points.copy(order="F")
        for first, shift in enumerate(shifts):
            moved[first :: len(shifts), : len(noise)] += shift
        return 2 * found - self._drift_at(moved)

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
        values = np.nan_to_num(self._diffusion_at(self.points[self._some]))
        return abs(values.sum(axis=0)) / max(len(values), 1)

    @cached_property
    def variances(self) -> np.ndarray:
        diffusion = np.fmax(self._diffusion_at(self.points), _LEAST_VARIANCE * self.mean_diffusion)
        return self._with_noise(diffusion, self._waits)

    @cached_property
    def usual_variances(self) -> np.ndarray:
        return self._with_noise(self.mean_diffusion, self._waits)

    @property
    def growth(self) -> np.ndarray:
        known = np.isfinite(self.errors[:, :1])
        wait = np.where(known, self._waits, 0).sum() / max(known.sum(), 1)
        return self.mean_diffusion * wait ** (2 * self.order - 1)

    def _with_noise(self, diffusion: np.ndarray, waits: Any) -> np.ndarray:
        noise = 2 * abs(np.diag(self._noise[0] - self._noise[1] * (self.tracks.stride == 1)))
        variances = diffusion * np.maximum(waits, _SHORTEST_WAIT) + noise
        return np.where(variances > 0, variances, 1.0)

    def likeness(self, square: np.ndarray) -> np.ndarray:
        blur = self._estimate.model.instrument.blur(np.arange(3))
        of_blur = square * (blur[0] - 2 * blur[1] + blur[2]) / (1 - 2 * blur[0] + 2 * blur[1])
        noise = np.tensordot([-1, 2, -1], self._noise, 1)
        values, axes = np.linalg.eigh((noise + noise.T) / 2)
        drift = np.nan_to_num(self.drift[self._some])
        rest = (axes * np.maximum(values, 0)) @ axes.T + _DRIFT_LEFT * np.cov(drift.T, bias=True)
        sizes = 1 if self.tracks.waits is None else np.sqrt(self._with_noise(self.mean_diffusion, 1.0))
        return of_blur + rest / np.outer(sizes, sizes)


class SecondOrder(FirstOrder):
    """Prediction errors with inertia, for even samples: each change of the step less the force there."""

    order = 2

    @staticmethod
    def if_too_smooth() -> str:
        return f"{_if_averaged()} The force may also have a memory of its own, which the model lacks."

    def _drift_at(self, points: np.ndarray) -> np.ndarray:
        return self._of_steps(self._reported.drift, points)[:, len(self._colour) :] * self._dt**2

    def _diffusion_at(self, points: np.ndarray) -> np.ndarray:
        matrices = self._of_steps(self._reported.diffusion, points)
        return np.diagonal(matrices, 0, 1, 2)[:, len(self._colour) :] * self._dt**3

    @cached_property
    def _reported(self) -> Process:
        """The process in the data's units. It serves better here, as the frame is of filtered velocities."""
        return self._estimate.model.process(self._estimate.values, self._estimate.variables)

    @property
    def _dt(self) -> float:
        return self._estimate.dt or 1.0

    def _of_steps(self, field: Any, points: np.ndarray) -> np.ndarray:
        """A field at points that hold steps in the place of the velocities."""
        n = len(self._colour)
        return field(points * np.repeat([1, 1 / self._dt, 1], [n, n, points.shape[1] - 2 * n]))

    @cached_property
    def _states(self) -> np.ndarray:
        return np.hstack([self.tracks.samples, (self.tracks.steps - self.changes / 2) / self.tracks.stride])

    @property
    def _noise_of_states(self) -> np.ndarray:
        now, _, later = self._noise
        of_speed = (now - (later + later.T) / 2) / 2 if self.tracks.stride == 1 else now / 2
        return np.block([[now, 0 * now], [0 * now, of_speed / self.tracks.stride**2]])

    @cached_property
    def changes(self) -> np.ndarray:
        changes = self.tracks.on_circles(self.tracks.steps - np.roll(self.tracks.steps, 1, axis=0))
        return changes if self.tracks.stride * self._rate < 1 or self.tracks.stride == 1 else changes * np.nan

    @property
    def _expected(self) -> np.ndarray:
        return self.drift * self.tracks.stride**2

    def _with_noise(self, diffusion: np.ndarray, waits: Any) -> np.ndarray:
        noise = abs(np.diag(np.tensordot([6, -8, 2], self._noise, 1)))
        return np.where((variances := 2 / 3 * diffusion * waits**3 + noise) > 0, variances, 1.0)


def _if_averaged() -> str:
    return f"If the instrument averages the signal, use {keyword('exposure')} or {keyword('lowpass')}."
