"""A finished fit, as the checks behind its warnings see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmjax._checks.excerpts import Excerpts
from kmjax._estimate.fitted import Fitted
from kmjax._estimate.pipeline import FrameEstimate
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._plan.plan import FitPlan
from kmjax._series.cleaning import Cleaned, Cleaning
from kmjax._series.stream import Stream

_STRETCHES = 16, 4096  # their number and length, as in the pilot's sample
_LEAST_VARIANCE = 0.2  # of a step, as a share of its mean. A fitted D2 may turn negative at the data's edge.
_LASTING = 4  # samples, a third of the shortest usual lags. A noise that slow could be a process.
# A random walk seems to span about 3 relaxation times whatever its length, and more than this once in a
# thousand. The figure is that of the Dickey–Fuller test.
_TIMES_OF_A_WALK = 30


@dataclass(frozen=True, eq=False)
class FitContext:
    """What the checks look at. The unit of time is the sample.

    The fitted model and its `points` are in the frame's coordinates. The `excerpts` and the methods that
    describe a step are in the data's own.
    """

    fitted: Fitted
    sample: tuple[np.ndarray, ...]  # stretches of the data, in their own units
    trajectories: int
    stream: Stream | None = None  # all of the data, unless only their sums are at hand
    cleaned: Cleaned | None = None

    @property
    def plan(self) -> FitPlan:
        return self.fitted.plan

    @property
    def estimate(self) -> FrameEstimate:
        return self.fitted.estimate

    @property
    def model(self) -> Model:
        """The one that orders the estimate's θ."""
        return self.plan.main.model

    @property
    def has_plain_steps(self) -> bool:
        """Whether the series is the recording, evenly spaced, and each step follows from its start alone."""
        return not (self.model.inputs or self.plan.model.inertia or self.plan.main.spec.pooling is not None)

    @property
    def stays_in_place(self) -> bool:
        """Whether, besides, no variable is an angle, which may go round for ever."""
        return self.has_plain_steps and not self.plan.model.periods

    @property
    def duration(self) -> float:
        """Of the data, in the unit of the lags."""
        stamps = self.plan.derived and self.plan.derived.stamps
        return (
            sum(np.ptp(each) for each in stamps if len(each)) / (self.plan.dt or 1)
            if stamps
            else self.samples
        )

    @property
    def frame(self) -> Frame:
        return self.plan.main.spec.frame

    @property
    def samples(self) -> float:
        """The number of times that start a pair."""
        return float(self.fitted.origins.sum())

    @property
    def cleaning(self) -> Cleaning:
        return self.cleaned.cleaning if self.cleaned else Cleaning()

    @property
    def subtracted(self) -> np.ndarray:
        """The frequency of each term that was subtracted from every trajectory, in cycles per sample."""
        return self.cleaned.frequencies if self.cleaned else np.empty(0)

    @property
    def is_doubtful(self) -> bool:
        """Whether the fit test doubts the model, or the noise and the process may have changed places.

        Beside a trend or differing centres the true motion passes for a lasting noise, and the fit is good.
        """
        time = self.fitted.noise_time
        is_slow = self.estimate.slowness > 0 or time > self.plan.main.max_lag / 3
        return bool(self.fitted.has_low_p_value or is_slow or (time > _LASTING and self.may_be_free))

    @property
    def may_be_free(self) -> bool:
        """Whether a drift that depends on the position was fitted to data that may have none."""
        if not self.stays_in_place or self.rates is None:
            return False
        return self.duration * self.rates[0] < _TIMES_OF_A_WALK

    @cached_property
    def excerpts(self) -> Excerpts:
        return Excerpts(self.sample, self.stream)

    @cached_property
    def recorded(self) -> Excerpts:
        """The measured columns, where the series that is fitted has velocities or inputs in their place."""
        if self.has_plain_steps or self.cleaned is None:
            return self.excerpts
        stream = Stream(self.cleaned.recording.trajectories)
        return Excerpts(stream.stretches(*_STRETCHES), stream)

    def mean_step(self, samples: np.ndarray) -> np.ndarray:
        """The fitted drift at each sample."""
        assert self.process is not None
        return self.process.drift(self.frame.of(samples)) @ self.frame.colour.T

    def step_variance(self, samples: np.ndarray) -> np.ndarray:
        """For each sample and variable, the variance that the fitted diffusion and noise give to a step."""
        assert self.process is not None
        noise, colour = np.tensordot([2, -2], self.noise.autocovariance([0, 1]), 1), self.frame.colour
        entries = (colour[:, :, None] * colour[:, None]).reshape(len(colour), -1).T
        variances = (self.process.diffusion(self.frame.of(samples)) + noise).reshape(
            -1, len(entries)
        ) @ entries
        return np.maximum(variances, _LEAST_VARIANCE * abs((self.mean_diffusion + noise).ravel() @ entries))

    @cached_property
    def data_points(self) -> np.ndarray:
        """A few thousand samples that stand for all."""
        tracks = self.excerpts.close if self.has_plain_steps else self.excerpts.raw
        rows = np.flatnonzero(tracks.present)
        return tracks.samples[rows[:: max(1, len(rows) // 2048)]]

    @cached_property
    def points(self) -> np.ndarray:
        """The same in the frame. There an angle is a phase, and is wrapped."""
        if (derived := self.plan.derived) is None:
            return self.frame.of(self.data_points)
        points = self.plan.in_frame(self.data_points)
        angles = np.flatnonzero([bool(period) for period in derived.column_periods[: derived.measured]])
        points[:, angles] = (points[:, angles] + np.pi) % (2 * np.pi) - np.pi
        return points

    @cached_property
    def process(self) -> Process | None:
        if not self.model.has_process or not len(self.points):
            return None
        names = self.plan.names[-self.model.dimension :]
        return self.model.process(np.asarray(self.estimate.theta) / self.plan.main.max_lag, names)

    @property
    def is_free(self) -> bool:
        """Whether the model is free diffusion, perhaps with a constant drift. That never relaxes."""
        return self.model.has_process and self.model.degrees[0] == 0

    @cached_property
    def noise(self) -> Noise:
        return self.fitted.noise

    @property
    def noise_variance(self) -> np.ndarray:
        """That of the series' variables. A stencil has left little of it in the velocities."""
        return self.noise.covariance * (not self.plan.model.inertia)

    @property
    def shows_noise(self) -> bool:
        """Whether some variance of the noise is three standard errors above zero."""
        noise, places = self.model.noise, np.arange(self.model.size)[self.model.noise_part]
        matrices = zip(noise.parts, noise.unpack(places), strict=True)
        diagonal = np.concatenate(
            [np.diag(each) for part, each in matrices if part in noise.covariance_parts]
        )
        errors = np.sqrt(np.diag(self.estimate.covariance)[diagonal])
        return bool((self.estimate.theta[diagonal] >= 3 * errors).any())

    @cached_property
    def mean_diffusion(self) -> np.ndarray:
        """D2 per sample, averaged over the data."""
        assert self.process is not None
        return self.process.diffusion(self.points).mean(axis=0)

    @cached_property
    def rates(self) -> np.ndarray | None:
        """The slowest and the fastest, per sample: of diffusion across the data's spread, or of the drift."""
        if self.process is None or self.is_free:
            return None
        n = self.model.dimension
        spread = np.atleast_2d(np.cov(self.points[:, :n].T))
        signal = spread - self.noise_variance
        values, axes = np.linalg.eigh(signal)
        root = axes / np.sqrt(np.maximum(values, 0.02 * np.linalg.eigvalsh(spread)[0]))
        filling = abs(np.linalg.eigvalsh(root.T @ self.mean_diffusion @ root)) / 2
        points, steps = (
            self.points[:: max(1, len(self.points) // 128), None],
            1e-4 * np.eye(n, self.points.shape[1]),
        )
        slopes = (self.process.drift(points + steps) - self.process.drift(points - steps)) / 2e-4
        return np.array(
            [filling.min(), max(filling.max(), abs(np.linalg.eigvals(slopes)).max(axis=1).mean())]
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the whole series."""
        second = self.plain_sums(False).sum(axis=0) / self.fitted.origins.sum()
        return second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])

    def plain_sums(self, lagged: bool) -> np.ndarray:
        n = self.model.dimension
        return self.fitted.plain_sums(lagged)[:, : n + (not lagged), : n + 1]
