"""A batch of finished fits, as the checks see it.

Each check has a *sign*: a statistic that is taken for all members at once, and marks those for which the
check may fire. Only they are then checked one by one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kmjax._checks.context import FitContext, spread_over
from kmjax._data.angles import Turning
from kmjax._data.spikes import core_step
from kmjax._data.stream import side_by_side
from kmjax._estimator import EstimateBatch
from kmjax._model.model import Model
from kmjax._model.monomials import symmetric_index


class _Processes(NamedTuple):
    """One process for each member. Points have a first axis over the members too."""

    model: Model
    theta: np.ndarray

    def drift(self, points: np.ndarray) -> np.ndarray:
        return self._summed(0, points)

    def diffusion(self, points: np.ndarray) -> np.ndarray:
        return self._summed(1, points)[..., symmetric_index(self.model.dimension)]

    def _summed(self, kind: int, points: np.ndarray) -> np.ndarray:
        basis = (self.model.drift, self.model.diffusion)[kind]
        places = self.model.split(np.arange(self.model.size))
        assert basis is not None
        values = basis.values(points.reshape(len(points), -1, points.shape[-1]))
        return (values @ self.theta[:, places[kind]].mT).reshape(*points.shape[:-1], -1)


class Steps:
    """The differences of successive samples, for series (members, columns, T) that are padded with NaN."""

    def __init__(self, series: np.ndarray, order: int = 1) -> None:
        self.with_gaps = np.diff(series, order).astype(np.float32)
        self.known = ~np.isnan(self.with_gaps)
        self.values = np.where(self.known, self.with_gaps, 0)
        self.sizes = abs(self.values)
        self.longest, self.core = self.sizes.max(axis=-1), core_step(self.with_gaps)


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchContext(FitContext):
    """A `FitContext` with a first axis over the members. `data` says what was done to all of them."""

    batch: EstimateBatch

    @cached_property
    def series(self) -> np.ndarray:
        """The recordings (members, columns, T), each column in units of its range and from its middle."""
        series = self.batch.series
        if not self.steps_follow_state and self.batch.data:
            series = side_by_side([each.variables.trajectories[0] for each in self.batch.data])
        return _scaled(series if series.shape[1] == 1 else series + 0 * series.sum(axis=1, keepdims=True))

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.series)

    @cached_property
    def changes(self) -> Steps:
        """What the equation predicts: the steps, or with inertia their differences."""
        order = self.motion_kind.order
        return self.steps if order == 1 else Steps(self.series, order)

    @cached_property
    def turning(self) -> Turning:
        series = self.batch.series if self.estimate.standardised.angles else self.batch.series[:1]
        return Turning(*np.stack([self._turning_of([each.T]) for each in series], axis=1))

    @cached_property
    def data_points(self) -> np.ndarray:
        present = ~np.isnan(self.batch.series).any(axis=1)
        rows = [own[spread_over(len(own))] for own in map(np.flatnonzero, present)]
        return np.take_along_axis(self.batch.series, np.array(rows)[:, None], axis=2).mT

    @cached_property
    def process(self) -> Any:
        fitted = self.estimate.standardised
        return _Processes(self.model, fitted.theta / fitted.time_unit) if self.model.has_process else None


def _scaled(series: np.ndarray) -> np.ndarray:
    low, high = (extreme.reduce(series, axis=-1, keepdims=True) for extreme in (np.fmin, np.fmax))
    return (series - (low + high) / 2) * (1 / (high - low))
