"""The usual observation, in which the recorded columns are the variables of the process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from kmjax._data.angles import unwrapped
from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._model.assumptions import Assumptions
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.monomials import Powers
from kmjax._moments.observation.noise import RecordedNoise, SeriesNoise
from kmjax._moments.observation.regression import suits_regression
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.pilot.rough_noise import rough_noise

_MANY_LEVELS = 17  # inputs with this many levels or more count as alike, since no degree is as high


@dataclass(frozen=True, eq=False)
class Observation:
    """The way from a dataset to the series that is fitted, and from that fit back to the reported model.

    A *point* lists the arguments of the reported model: its variables, and then its inputs. The fitted series
    has some of these as its columns. The first ones have an equation, and the others only enter the drift
    and the diffusion. An observation holds no data, so it serves any dataset that is like its own.
    """

    variables: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    periods: tuple[float | None, ...] = ()  # the period of each coordinate; empty if none is an angle
    levels: tuple[int, ...] = ()  # how many different values each input takes

    keeps_samples: ClassVar[bool] = True  # whether each row of the series is one sample of the recording

    @classmethod
    def of(cls, data: Dataset, assumptions: Assumptions) -> tuple[Self, Sequence[Any]]:
        """The observation that suits a dataset, and its `points`."""
        observation = cls(data.variables.names, data.inputs.names, data.periods, data.input_levels)
        return observation, observation.points(data)

    def points(self, data: Dataset) -> Sequence[Any]:
        """Each trajectory as rows of points, with its angles unwrapped."""
        if not (self.periods or self.inputs):  # a long recording may be mapped from a file, and is not copied
            return data.variables.trajectories
        return [np.hstack(both) for both in unwrapped_with_inputs(data)]

    def stream(self, points: Sequence[Any]) -> Stream:
        """The series that is fitted."""
        return Stream(points)

    @property
    def taps(self) -> np.ndarray | None:
        """The filter (samples, recorded, measured) that makes the measured columns, if one is needed."""
        return None

    @property
    def kind(self) -> tuple[object, ...]:
        """A key that is equal for datasets that can share one observation."""
        return self.dimension, self.inputs, self.periods, *(min(each, _MANY_LEVELS) for each in self.levels)

    @property
    def axes(self) -> tuple[int, ...]:
        """The place in a point of each column of the series."""
        return tuple(range(len(self.variables) + len(self.inputs)))

    @property
    def dimension(self) -> int:
        """The number of columns that have an equation."""
        return len(self.variables)

    @property
    def measured(self) -> int:
        """The number of columns that have noise. Only inputs follow them."""
        return len(self.axes) - len(self.inputs)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple((*self.variables, *self.inputs)[axis] for axis in self.axes)

    @property
    def column_periods(self) -> tuple[float | None, ...]:
        return tuple(self.periods[axis] if self.periods else None for axis in self.axes)

    def motion(self, rows: np.ndarray) -> np.ndarray:
        """How far the velocities move the positions in one sample, for each row; zero without inertia."""
        return np.zeros(rows.shape)

    def instrument(self, device: Instrument) -> Instrument:
        """All the averaging in time that lies between the process and the series."""
        return device

    def noise(
        self, device: Instrument, frame: Frame, lags: np.ndarray, lag_capacity: int, smoothing: float
    ) -> SeriesNoise:
        """How the noise of the recording appears in the series."""
        return RecordedNoise()

    def noise_and_steps(self, pilot: Pilot) -> tuple[np.ndarray, np.ndarray]:
        """Rough values of the noise's variance and the process's mean square step, by measured column."""
        rough, (now, later) = rough_noise(pilot), pilot.pairs(1)
        floor = 0.01 * ((later - now) @ pilot.frame.colour.T).var(axis=0) if len(now) else 0
        return rough.variance[: self.measured], np.maximum(rough.diffusion, floor)[: self.measured]

    def suits_regression(self, pilot: Pilot, device: Instrument, samples: float, few: bool) -> bool:
        """Whether a series this short is fitted best by regression. `regression.py` says why."""
        return not device.blurs and suits_regression(pilot, samples, few)

    def reported(
        self, fitted: Model, sample: Sequence[np.ndarray]
    ) -> tuple[Model, np.ndarray, dict[int, float]]:
        """The model to report, the places in it of the fitted parameters, and the values of all others.

        `sample` holds stretches of points.
        """
        model = self._model(fitted)
        return model, *self._places(fitted, model)

    def _model(self, fitted: Model) -> Model:
        drift, diffusion = (basis and basis.reported for basis in (fitted.drift, fitted.diffusion))
        instrument = Instrument(fitted.instrument.exposure, fitted.instrument.lowpass)
        return Model(drift, diffusion, fitted.noise, instrument, inputs=self.inputs, periods=self.periods)

    def _places(self, fitted: Model, model: Model) -> tuple[np.ndarray, dict[int, float]]:
        """The places of the fitted parameters in the reported `model`, and a zero for each other place."""
        positions = {each: place for place, each in enumerate(model.parameters)}
        moved = (
            replace(
                each,
                component=tuple(self.axes[axis] for axis in each.component),
                powers=getattr(fitted, each.kind).reported_powers(each.powers, self.axes, model.arguments),
            )
            for each in fitted.parameters[fitted.process_part]
        )
        places = [*(positions[each] for each in moved), *range(model.size)[model.noise_part]]
        return np.array(places, int), dict.fromkeys(sorted(set(range(model.size)) - set(places)), 0.0)

    def lacks(self, powers: Powers) -> bool:
        """Whether an input has too few levels for its power in a monomial. A switch has no square."""
        of_inputs = powers[len(self.variables) :]
        return any(power >= most for power, most in zip(of_inputs, self.levels, strict=True))

    def bias(self, model: Model, values: np.ndarray, free: np.ndarray, sample: Sequence[np.ndarray]) -> Any:
        """The bias to subtract from the reported values, from a cause that the equations leave out."""
        return np.zeros(len(values))

    def doubt(self, bias_left: float) -> str | None:
        """The warning, if any, about what is left after subtracting `bias`, given in standard errors."""
        return None

    @property
    def too_short(self) -> str | None:
        """The warning, if the data were too few to choose the series that is fitted."""
        return None

    @property
    def if_rejected(self) -> str:
        return ""

    @property
    def settings(self) -> dict[str, Any]:
        periods = self.periods[: self.dimension]
        return {"period": periods[0] if len(periods) == 1 else list(periods) or None}


def unwrapped_with_inputs(data: Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """The measured columns with their angles unwrapped, and the inputs, as a pair for each trajectory."""
    tables = unwrapped(data.variables.trajectories, data.variables.periods or ())
    return list(zip(tables, data.inputs.trajectories or [each[:, :0] for each in tables], strict=True))
