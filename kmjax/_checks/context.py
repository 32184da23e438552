"""A finished fit, as the checks behind its warnings see it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kmjax._checks.excerpts import Excerpt, Excerpts
from kmjax._checks.motion import FirstOrder, SecondOrder
from kmjax._checks.prediction import Filtered, Prediction
from kmjax._checks.statistics import SIGNIFICANT, normal_score
from kmjax._data.angles import Turning
from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._data.tracks import Tracks
from kmjax._estimator import Estimate
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._model.recording import Recording
from kmjax._result import ModelTest

# A function that fits the data with some keywords changed, and returns the fit test, or None if it cannot.
Trial = Callable[[Dataset, dict[str, Any]], ModelTest | None]

_POINTS = 2048
_WHOLE = 0.05  # the share of the steps that must have all channels
# A noise that lasts over so many samples, a third of the shortest usual lags, could be a process.
_LASTING = 4
# A random walk seems to span about 3 relaxation times whatever its length, and more than this once in a
# thousand. The figure is that of the Dickey–Fuller test.
_TIMES_OF_A_WALK = 30


def no_trial(data: Dataset, changes: dict[str, Any]) -> None:
    """The `Trial` for a fit whose keywords are not at hand."""


@dataclass(frozen=True, eq=False)
class FitContext:
    """What the checks look at. The unit of time is the sample.

    The fitted model and its `points` are in the frame's coordinates. The `excerpts` of the recording and
    their prediction errors are in the data's own.
    """

    estimate: Estimate
    data: Dataset | None = None  # None if only their sums are at hand
    trial: Trial = no_trial

    @property
    def model(self) -> Model:
        """The model that gives the order of the standardised θ."""
        return self.estimate.standardised.model

    @property
    def frame(self) -> Frame:
        return self.estimate.standardised.frame

    @property
    def names(self) -> tuple[str, ...]:
        return self.estimate.variables

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the variables that were measured."""
        return tuple(self.names[axis] for axis in self.estimate.model.observed)

    @property
    def has_own_equations(self) -> bool:
        return self.estimate.assumptions.model is not None

    @property
    def dt(self) -> float:
        return self.estimate.dt or 1.0

    @property
    def samples(self) -> Any:
        return self.estimate.samples

    @property
    def trajectories(self) -> int:
        return self.estimate.series.trajectories

    @property
    def steps_follow_state(self) -> bool:
        """Whether the series is the recording, evenly spaced, and each step follows from its start alone."""
        return self.estimate.series.has_single_steps and not self.model.inputs

    @property
    def stays_in_place(self) -> bool:
        """Whether the fitted series is the recording, with no input to move it and no angle to go round."""
        is_recorded = self.estimate.series.noise_remains and not self.model.inputs
        return is_recorded and not self.estimate.standardised.angles

    @cached_property
    def has_recording(self) -> bool:
        """Whether the measured columns are at hand, with successive samples that have all of them."""
        if self.data is None:
            return self.steps_follow_state
        return bool(self.estimate.innovations is None or np.isfinite(self.excerpts.raw.steps).mean() > _WHOLE)

    @property
    def cleaning(self) -> Cleaning:
        return self.data.cleaning if self.data else Cleaning()

    @property
    def subtracted(self) -> np.ndarray:
        """The frequency of each term that was subtracted from every trajectory, in cycles per sample."""
        return self.data.frequencies if self.data else np.empty(0)

    @property
    def is_doubtful(self) -> bool:
        """Whether the fit test doubts the model, or the noise and the process may have changed places.

        Beside a trend or differing centres the true motion passes for a lasting noise, and the fit is good.
        """
        found = self.estimate
        return bool(found.is_doubted or found.noise_is_slow or (self.has_lasting_noise and self.may_be_free))

    @property
    def has_lasting_noise(self) -> bool:
        return bool(self.estimate.noise_time > _LASTING)

    @property
    def is_too_short(self) -> bool:
        """Whether the estimator finds the series too short for its error bars to hold."""
        check = self.estimate.checks.get("series-too-short")
        return bool(check and check(self))

    @property
    def may_be_free(self) -> bool:
        """Whether a drift that depends on the position was fitted to data that may have none."""
        if not self.stays_in_place or self.rates is None or self.has_own_equations:
            return False
        return self.estimate.series.duration * self.rates[0] < _TIMES_OF_A_WALK

    @property
    def _is_recording(self) -> bool:
        return self.steps_follow_state and not self.estimate.standardised.angles

    @cached_property
    def stretches(self) -> Tracks:
        """Stretches of the fitted series, which may hold velocities and inputs."""
        return Tracks(self.estimate.series.sample)

    @cached_property
    def excerpts(self) -> Excerpts:
        series = self.estimate.series
        if self.data is None:
            pieces = series.stream.pieces if series.stream else series.sample
            return Excerpts(Recording(tuple(pieces), self.names), series.stream, stretches=series.sample)
        recording, inputs = self.data.variables, self.data.inputs
        if self._is_recording and self.estimate.innovations is None:
            return Excerpts(recording, series.stream, inputs, series.sample)
        return Excerpts(recording, Stream(recording.trajectories), inputs)

    def unwrapped_columns(self, tracks: Excerpt) -> list[tuple[int, str, np.ndarray]]:
        """The place, the name and the samples of each variable that is no angle."""
        periods = self.excerpts.recording._periods
        return [(at, name, tracks.samples[:, at]) for at, name in enumerate(self.columns) if not periods[at]]

    def prediction(self, tracks: Excerpt) -> Prediction:
        """The prediction errors on an excerpt: the filter's if the estimator has one, or else `motion_of`."""
        if (innovations := self.estimate.innovations) is None:
            return self.motion_of(tracks)
        lengths = np.array([len(each) for each in self.excerpts.recording.trajectories])
        return self.kept((tracks, Filtered), lambda: Filtered(tracks, innovations, lengths))

    def motion_of(self, tracks: Excerpt) -> FirstOrder:
        """The prediction of each step from the samples at its ends alone."""
        kind, rate = self.motion_kind, 0.0 if self.rates is None else float(self.rates[1])
        return self.kept(
            (tracks, kind), lambda: kind(tracks, self.estimate, self.process, rate, self.spacing)
        )

    @property
    def motion_kind(self) -> type[FirstOrder]:
        return SecondOrder if self.estimate.model.inertia else FirstOrder

    def kept(self, key: object, make: Callable[[], Any]) -> Any:
        """The result of `make()`, cached under `key` so that several checks can share it."""
        kept = vars(self).setdefault("_kept", {})
        return kept[key] if key in kept else kept.setdefault(key, make())

    @property
    def spacing(self) -> float:
        """The recording's dt in samples of the fit. Those may be shorter where the times are uneven."""
        return (self.excerpts.recording.dt or self.dt) / self.dt

    def for_whole_series(self, statistic: float, degrees: int, samples: int) -> float:
        """The excess of a χ² over its degrees of freedom, scaled up to all samples; 0 if insignificant."""
        if not degrees or normal_score(max(statistic, 0) / degrees, degrees) < SIGNIFICANT - 1:
            return 0.0
        return float((statistic - degrees) * max(self.samples / samples, 1))

    @cached_property
    def data_points(self) -> np.ndarray:
        """A few thousand samples that stand for all."""
        tracks = self.excerpts.close if self._is_recording else self.stretches
        rows = np.flatnonzero(tracks.present)
        return tracks.samples[rows[spread_over(len(rows))] if len(rows) else rows]

    @cached_property
    def points(self) -> np.ndarray:
        """The `data_points` in the frame's coordinates. There an angle is a phase, and is wrapped."""
        points, angles = self.frame.of_leading(self.data_points), list(self.estimate.standardised.angles)
        points[..., angles] = (points[..., angles] + np.pi) % (2 * np.pi) - np.pi
        return points

    @cached_property
    def process(self) -> Any:
        """The fitted process, with its `drift` and `diffusion`, or None if there is none."""
        if not self.model.has_process or not len(self.points):
            return None
        fitted = self.estimate.standardised
        return self.model.process(fitted.theta / fitted.time_unit, self.names[-self.model.dimension :])

    @property
    def never_relaxes(self) -> bool:
        """Whether the drift is constant, as in free diffusion, or the user's own and nowhere restoring."""
        if self.has_own_equations and self.process is not None:
            return bool((np.linalg.eigvals(self._slopes).real >= 0).all())
        return self.model.has_process and self.model.degrees[0] == 0

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The drift's Jacobian, transposed, at some of the points. It is zero where there is no drift."""
        few = self.points[..., :: _POINTS // 128, None, :]
        steps = 1e-4 * np.eye(self.model.dimension, few.shape[-1])
        return np.nan_to_num(self.process.drift(few + steps) - self.process.drift(few - steps)) / 2e-4

    @cached_property
    def noise_variance(self) -> np.ndarray:
        """The covariance of the noise in the fitted variables. It is zero for velocities."""
        values = self.estimate.standardised.theta[..., self.model.noise_part]
        return self.model.noise.variance(values) * self.estimate.series.noise_remains

    @property
    def shows_noise(self) -> bool:
        """Whether some variance of the noise is three standard errors above zero."""
        noise, places = self.model.noise, np.arange(self.model.size)[self.model.noise_part]
        matrices = zip(noise.parts, noise.unpack(places), strict=True)
        diagonal = np.concatenate(
            [np.diag(each) for part, each in matrices if part in noise.covariance_parts]
        )
        errors = np.sqrt(np.diag(self.estimate.standardised.covariance)[diagonal])
        return bool((self.estimate.standardised.theta[diagonal] >= 3 * errors).any())

    @cached_property
    def mean_diffusion(self) -> np.ndarray:
        """D2 per sample, averaged over the data."""
        return np.nan_to_num(self.process.diffusion(self.points)).mean(axis=-3)

    @cached_property
    def turning(self) -> Turning:
        """How fast the series turns along each axis of the frame."""
        return self._turning_of(self.estimate.series.sample)

    def _turning_of(self, stretches: Iterable[np.ndarray]) -> Turning:
        is_angle = np.isin(np.arange(self.frame.centre.shape[-1]), self.estimate.standardised.angles)
        if not is_angle.any():
            return Turning(*np.zeros((2, len(is_angle))))
        return Turning.of([self.frame.of(each[:, : len(is_angle)]) for each in stretches], is_angle.tolist())

    @cached_property
    def rates(self) -> np.ndarray | None:
        """The slowest and the fastest rate of the process, per sample, or None if it does not relax.

        They are the rates of diffusion across the data's spread, or for the fastest the drift's, if larger.
        """
        if self.process is None or self.never_relaxes:
            return None
        n, points = self.model.dimension, self.points
        if (spread := self.estimate.standardised.unexplained) is None:
            centred = points[..., :n] - points[..., :n].mean(axis=-2, keepdims=True)
            spread = centred.mT @ centred / _POINTS
        values, axes = np.linalg.eigh(spread - self.noise_variance)
        root = axes / np.sqrt(np.maximum(values, 0.02 * np.linalg.eigvalsh(spread)[..., :1]))[..., None, :]
        filling = abs(np.linalg.eigvalsh(root.mT @ self.mean_diffusion @ root)) / 2
        # An angle that goes round also visits its whole range once in each revolution.
        revolutions = self.turning.speeds[..., None, :n] / (2 * np.pi)
        revolving = self.mean_diffusion / 2 + np.eye(n) * spread * revolutions
        slowest = abs(np.linalg.eigvalsh(root.mT @ revolving @ root)).min(axis=-1)
        slopes = self._slopes
        fastest = abs(slopes[..., 0] if n == 1 else np.linalg.eigvals(slopes)).max(axis=-1).mean(axis=-1)
        return np.array([slowest, np.maximum(filling.max(axis=-1), fastest)])

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the whole fitted series."""
        total = self.estimate.blocks.moments.sum(axis=-3)
        return centred_moments(total / total[..., :1, :1])


def centred_moments(raw: np.ndarray) -> np.ndarray:
    """The covariance of z, from the means of (1, z)(1, z)ᵀ."""
    return raw[..., 1:, 1:] - raw[..., 1:, :1] * raw[..., :1, 1:]


def spread_over(count: Any) -> np.ndarray:
    """The positions of `_POINTS` samples that are spread evenly over `count` of them."""
    return np.arange(_POINTS) * np.asarray(count)[..., None] // _POINTS
