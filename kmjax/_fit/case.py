"""A finished fit, as the checks behind its warnings see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmjax._fit.pipeline import Outcome
from kmjax._fit.plan import Plan
from kmjax._fit.units import Reading
from kmjax._model.monomials import count, pairs, symmetric_index
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._solve.problem import CORRELATED


def noise_time(plan: Plan, outcome: Outcome) -> float:
    """The longest relaxation time of a fitted noise, in samples."""
    n = len(plan.names)
    if (
        outcome.model != CORRELATED
        or isinstance(plan.options.noise, Noise)
        or not np.isfinite(outcome.theta).all()
    ):
        return 0.0
    return float(Noise._unchecked(np.eye(n), outcome.theta[-n * n :].reshape(n, n)).relaxation_times[-1])


@dataclass(frozen=True, eq=False)
class Case:
    """What the checks look at. They work in the frame's coordinates, with the sample as the unit of time."""

    plan: Plan
    table: np.ndarray
    outcome: Outcome
    reading: Reading
    sample: tuple[np.ndarray, ...]
    trajectories: int

    @cached_property
    def stretches(self) -> np.ndarray:
        """The sample's stretches end to end, with a gap after each."""
        frame, gap = self.plan.passes[-1].recipe.frame, np.full((1, len(self.plan.names)), np.nan)
        joined = np.concatenate([part for stretch in self.sample for part in (stretch, gap)])
        return frame.of(np.where(np.isfinite(joined), joined, np.nan))

    @cached_property
    def points(self) -> np.ndarray:
        times = np.flatnonzero(~np.isnan(self.stretches).any(axis=1))
        return self.stretches[times[:: max(1, len(times) // 2048)]]

    @cached_property
    def process(self) -> Process | None:
        step, n = self.plan.passes[-1], len(self.plan.names)
        equations = step.problem.equations
        if not equations.coefficients or not len(self.points):
            return None
        values, split = (
            self.outcome.theta[: equations.coefficients] / step.max_lag,
            n * count(n, equations.degrees[0]),
        )
        return Process._from_arrays(
            self.plan.names, values[:split].reshape(n, -1), values[split:].reshape(len(pairs(n)), -1)
        )

    @property
    def noise_variance(self) -> np.ndarray:
        return self.plan.passes[-1].problem.equations.variance(np.asarray(self.outcome.theta))

    @property
    def shows_noise(self) -> bool:
        """Whether some variance of the noise is three standard errors above zero."""
        start = self.plan.passes[-1].problem.equations.noise_start
        diagonal = start + np.diag(symmetric_index(len(self.plan.names)))
        errors = np.sqrt(np.diag(self.outcome.covariance)[diagonal])
        return bool((self.outcome.theta[diagonal] >= 3 * errors).any())

    @cached_property
    def rates(self) -> np.ndarray | None:
        """The slowest and the fastest, per sample: of diffusion across the data's spread, or of the drift."""
        if self.process is None:
            return None
        n = len(self.plan.names)
        spread = np.atleast_2d(np.cov(self.points.T))
        signal = spread - self.noise_variance
        values, axes = np.linalg.eigh(signal)
        root = axes / np.sqrt(np.maximum(values, 0.02 * np.linalg.eigvalsh(spread)[0]))
        filling = (
            abs(np.linalg.eigvalsh(root.T @ self.process.diffusion(self.points).mean(axis=0) @ root)) / 2
        )
        points, steps = self.points[:: max(1, len(self.points) // 128), None], 1e-4 * np.eye(n)
        slopes = (self.process.drift(points + steps) - self.process.drift(points - steps)) / 2e-4
        return np.array(
            [filling.min(), max(filling.max(), abs(np.linalg.eigvals(slopes)).max(axis=1).mean())]
        )

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the whole series."""
        second = self.plain_sums(False).sum(axis=0) / self.table[:, 0].sum()
        return second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:])

    def plain_sums(self, lagged: bool) -> np.ndarray:
        """By block: Σ (1, z)(1, z)ᵀ, or Σ Δz (1, z)ᵀ at the first lag."""
        layout = self.plan.passes[-1].recipe.layout
        return self.table[:, (layout.lag_start if lagged else 1 + layout.lags) + layout.plain_index(lagged)]
