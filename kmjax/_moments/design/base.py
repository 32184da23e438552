"""What the equations of a model need to be set up: its functions, a frame, and the sums to take."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kmjax._model.bases import Basis
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._moments.design.limits import MOST_COEFFICIENTS, MOST_LAG, MOST_VARIABLES, check_layout, check_size
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import USUAL_REACH, Expansion
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sums.layout import Layout
from kmjax._moments.weights.family import Family
from kmjax._runtime.spelling import keyword

_LONG_REACH = 512  # the next capacity for lags after `USUAL_REACH`; few sizes mean few compilations
_TYPICAL = 512  # the most points that `typical_points` returns


class EquationDesign(ABC):
    """The functions, the frame and the sums in which a model's equations are written.

    It follows from the data and the options, and not from the lags. So it serves every revision.
    """

    allows_regression: ClassVar[bool]  # see `observation/regression.py`
    # The finest step for float32, in standard deviations of the data. A finer one's square is lost.
    finest_step: ClassVar[float]
    is_free_of_units: ClassVar[bool] = False  # whether a plan suits data at any place and of any size
    tolerance: ClassVar[float]  # the share of their spread by which series that share its frame may differ

    def __init__(self, observation: Observation, options: FitOptions, points: Sequence[Any]) -> None:
        """Take the pilot of the `points`. A model that is too large is refused before they are read."""
        self.observation, self.options = observation, options
        self.check(observation, options)
        exact = len(observation.axes) - observation.dimension
        self.pilot = Pilot(observation.stream(points), observation.columns, exact)

    @classmethod
    def check(cls, observation: Observation, options: FitOptions) -> None:
        """Refuse what is past the limits that need no look at the data."""
        check_size("variables", len(observation.axes), MOST_VARIABLES, "Select fewer columns.")
        remedy = f"Lower {keyword('max_lag')}, or raise {keyword('every')}."
        check_size("samples in its largest lag", options.max_lag or 1, MOST_LAG, remedy)
        noise = options.noise_model(observation.dimension)
        check_size("parameters of the noise", noise.size, MOST_COEFFICIENTS, "Lower noise_memory.")

    @staticmethod
    @abstractmethod
    def method(options: FitOptions) -> type[Equations]:
        """The kind of equations that a fit with these options has."""

    @property
    @abstractmethod
    def bases(self) -> tuple[Basis, Basis]:
        """The bases of the drift and of the diffusion, as they are fitted."""

    def model(self, options: FitOptions, device: Instrument) -> Model:
        return model_of(self.observation, options, self.bases, device)

    def useful_lag(self, process_time: int) -> int:
        """The lag beyond which the equations gain little, for a process that is slow up to `process_time`."""
        return process_time

    @property
    def smooth_reach(self) -> float:
        """The lag in samples up to which no angle turns far. Beyond it, the sums oscillate along the lags."""
        return np.inf

    def refined(self, lags: tuple[int, ...], keep_largest: bool) -> tuple[int, ...]:
        """These lags, with more between them if the sums oscillate."""
        return lags

    def equations(self, options: FitOptions, reach: float) -> type[Equations]:
        """The variant of `method` that suits lags up to `reach` samples."""
        return self.method(options)

    @abstractmethod
    def frame(self, family: Family) -> Frame:
        """The coordinates in which the sums with these weights are taken."""

    def typical_points(self, frame: Frame) -> np.ndarray | None:
        """Some of the data's points in the frame, or None if standard normal points can stand for them."""
        return frame.of_leading(self.pilot.points[:: 1 + len(self.pilot.points) // _TYPICAL])

    def layout(self, model: Model, options: FitOptions, family: Family, lags: Sequence[int]) -> Layout:
        """The polynomial sums to take."""
        layout = layout_for(self.method(options), model, options, family, lags)
        return replace(layout, precision="float64") if self._needs_float64 else layout

    @abstractmethod
    def expanded(
        self, layout: Layout, model: Model, frame: Frame, reach: float
    ) -> tuple[Layout, Expansion | None]:
        """All sums to take, and the equations in terms of them. `reach` is the largest lag in samples."""

    def input_functions(self, inputs: np.ndarray) -> np.ndarray:
        """What the pass reads in the place of the inputs (T, inputs)."""
        return inputs

    def stepwise(self, layout: Layout, model: Model) -> Layout:
        """The given layout of step-by-step sums, completed with whatever else these sums need."""
        return layout

    @abstractmethod
    def later_functions(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        """The functions of a pair's later sample that are summed, at points (T, columns) in the frame."""

    @abstractmethod
    def projection(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        """The least-squares matrices that take values at the points z to coefficients of `later_functions`.

        The shape is (1 or test functions, later functions, T).
        """

    def redundant(self, reported: Model) -> list[int]:
        """The places of the reported parameters that the data cannot determine, which are held at zero."""
        return []

    def settings(self, reported: Model) -> dict[str, Any]:
        return {}

    @cached_property
    def _needs_float64(self) -> bool:
        """Whether the RMS step along the variables' slowest direction is finer than `finest_step`."""
        pilot, own = self.pilot, slice(self.pilot.variables)
        if not len(pilot.pairs(1)[0]):
            return False
        return bool(abs(np.linalg.eigvalsh(pilot.variogram(1)[own, own])[0]) < self.finest_step**2)


def model_of(
    observation: Observation, options: FitOptions, bases: tuple[Basis, Basis], device: Instrument
) -> Model:
    """The model of the fitted series. Its columns without an equation count as inputs."""
    drift, diffusion = bases if options.method.fits_process else (None, None)
    n, instrument = observation.dimension, observation.instrument(device)
    return Model(drift, diffusion, options.noise_model(n), instrument, inputs=observation.columns[n:])


def layout_for(
    method: type[Equations], model: Model, options: FitOptions, family: Family, lags: Sequence[int]
) -> Layout:
    """The polynomial sums that a method needs."""
    degrees = method.sum_degrees(model, options.order)
    long_reach = max(_LONG_REACH, 2 ** (lags[-1] - 1).bit_length())
    capacity = USUAL_REACH if lags[-1] <= USUAL_REACH else long_reach
    every_lag, products = degrees[0] == 1 and lags[-1] == len(lags), not method.exact
    layout = Layout(
        model.arguments, family, len(lags), *degrees, products, capacity, options.precision, every_lag
    )
    check_layout(layout)
    return layout
