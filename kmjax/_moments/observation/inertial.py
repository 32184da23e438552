"""The observation of a second-order process, of which only the positions are recorded.

A stencil makes velocities from the positions. They are the columns of the fitted series that have an
equation, and the positions follow as if they were inputs. The result is reported as the first-order process
of positions and velocities, whose other terms are known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._errors import listed
from kmjax._model.assumptions import Assumptions
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.kinematics import with_kinematics
from kmjax._model.model import Model
from kmjax._model.stencil import Stencil
from kmjax._moments.observation.direct import Observation, unwrapped_with_inputs
from kmjax._moments.observation.noise import SeriesNoise, filtered_noise
from kmjax._moments.observation.positions import position_matters
from kmjax._moments.observation.stencil_bias import stencil_bias
from kmjax._moments.observation.velocities import choose_steps, filtered_variances, position_noise
from kmjax._moments.pilot.pilot import SHORT_SERIES, Pilot
from kmjax._moments.pilot.rough_noise import RoughNoise
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True, eq=False, kw_only=True)
class Inertial(Observation):
    stencil: Stencil  # its `positions` are those that the force may depend on
    rough: RoughNoise  # a first guess at the noise of the positions
    dt: float
    undecided: tuple[str, ...] = ()  # positions that are taken as free, although they may be bound

    keeps_samples = False

    @classmethod
    def of(cls, data: Dataset, assumptions: Assumptions) -> tuple[Self, Sequence[Any]]:
        names, dt, columns = data.variables.names, data.variables.dt or 1.0, unwrapped_with_inputs(data)
        variables, periods = data.state_names, data.periods
        labels = (*variables, *data.inputs.names)
        pilot = Pilot(Stream([positions for positions, _ in columns]), names)
        rough = position_noise(pilot, assumptions)
        stencil = Stencil(assumptions.exposure or 0.0, assumptions.lowpass, choose_steps(pilot, rough))
        points = [stencil.with_velocities(*both, dt) for both in columns]
        matters = [
            bool(periods and periods[axis])
            or position_matters(points, axis, labels, len(names), assumptions, stencil.steps, dt)
            for axis in range(len(names))
        ]
        if matters == [None]:  # one undecided position is kept; several would bring too many terms
            matters = [True]
        stencil = replace(stencil, positions=tuple(axis for axis, own in enumerate(matters) if own))
        undecided = tuple(name for name, own in zip(names, matters, strict=True) if own is None)
        shared = variables, data.inputs.names, periods, data.input_levels
        return cls(*shared, stencil=stencil, rough=rough, dt=dt, undecided=undecided), points

    def points(self, data: Dataset) -> Sequence[Any]:
        return [self.stencil.with_velocities(*both, self.dt) for both in unwrapped_with_inputs(data)]

    def stream(self, points: Sequence[Any]) -> Stream:
        return Stream([each[:, self.axes] for each in points])

    @property
    def taps(self) -> np.ndarray:
        (slope, mean), unit = self.stencil.taps[:, :, None, None], np.eye(self.dimension)
        return np.concatenate([slope / self.dt * unit, mean * unit[:, list(self.stencil.positions)]], axis=2)

    @property
    def kind(self) -> tuple[object, ...]:
        return *super().kind, self.stencil, self.undecided

    @property
    def axes(self) -> tuple[int, ...]:
        n = self.dimension
        return (*range(n, 2 * n), *self.stencil.positions, *range(2 * n, 2 * n + len(self.inputs)))

    @property
    def dimension(self) -> int:
        return len(self.variables) // 2

    def motion(self, rows: np.ndarray) -> np.ndarray:
        moved = self.dt * rows[:, list(self.stencil.positions)]
        return np.pad(moved, ((0, 0), (self.dimension, len(self.inputs))))

    def instrument(self, device: Instrument) -> Stencil:
        return replace(self.stencil, exposure=device.exposure, lowpass=device.lowpass)

    def noise(
        self, device: Instrument, frame: Frame, lags: np.ndarray, lag_capacity: int, smoothing: float
    ) -> SeriesNoise:
        stencil, start = self.instrument(device), (self.rough.variance, self.rough.correlation)
        return filtered_noise(stencil, frame, self.dt, lags, lag_capacity, smoothing, start)

    def noise_and_steps(self, pilot: Pilot) -> tuple[np.ndarray, np.ndarray]:
        variances = filtered_variances(self.rough, self.stencil)
        kept = list(self.stencil.positions)
        dt = self.dt
        speeds = pilot.points[:, : self.dimension].var(axis=0)
        kicks = np.maximum(self.rough.diffusion / dt**2, 1e-4 * speeds)
        return np.r_[variances[0] / dt**2, variances[1, kept]], np.r_[kicks, speeds[kept] * dt**2]

    def suits_regression(self, pilot: Pilot, device: Instrument, samples: float, few: bool) -> bool:
        """Whether the series is short and has no heavy tails. The stencil has averaged most noise away."""
        return samples <= SHORT_SERIES and not pilot.has_heavy_tails

    def reported(
        self, fitted: Model, sample: Sequence[np.ndarray]
    ) -> tuple[Model, np.ndarray, dict[int, float]]:
        model, kinematics = with_kinematics(replace(self._model(fitted), inertia=True), sample)
        places, known = self._places(fitted, model)
        return model, places, known | kinematics

    def bias(self, model: Model, values: np.ndarray, free: np.ndarray, sample: Sequence[np.ndarray]) -> Any:
        return stencil_bias(model, values, free, np.concatenate(sample), self.stencil.variance * self.dt**2)

    def doubt(self, bias_left: float) -> str | None:
        if bias_left <= 1:
            return None
        return (
            f"Each velocity is the slope of {self.stencil.steps + 1} positions, and the motion changes "
            f"within that time. The bias that is left may be {bias_left:.2g} times the sampling error, and "
            f"the error bars include it. Use {keyword('method', 'likelihood')}, which forms no slopes. Or "
            "sample faster, or with less noise."
        )

    @property
    def too_short(self) -> str | None:
        if not self.undecided:
            return None
        return (
            f"The series is too short to show whether the force depends on {listed(self.undecided)}. Those "
            "terms were held at zero, which is wrong for a body that is bound. Record more."
        )

    @property
    def if_rejected(self) -> str:
        return (
            "a long series also shows the small error of velocities that are differences of positions, and "
            f"{keyword('method', 'likelihood')} needs none"
        )

    @property
    def settings(self) -> dict[str, Any]:
        free = [self.variables[axis] for axis in range(self.dimension) if axis not in self.stencil.positions]
        own = {"inertia": True, "stencil": self.stencil.steps + 1, "free_positions": free or None}
        return super().settings | own


def observed(data: Dataset, assumptions: Assumptions) -> tuple[Observation, Sequence[Any]]:
    """The observation that suits a dataset, and the dataset's trajectories as its points."""
    return (Inertial if data.inertia else Observation).of(data, assumptions)
