"""The drive of a process that has no inputs, which leaves a plan as it is."""

from collections.abc import Callable, Iterator

import numpy as np

from kmjax._data.stream import Stream
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.recording import Recording
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.equations.steps import StepTerms
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sampling.base import Pairs
from kmjax._moments.sums.layout import Layout


class Drive:
    def __init__(self, design: EquationDesign) -> None:
        self.design = design

    def timing(self, pilot: Pilot, measured: int) -> Pilot:
        """The pilot that shows the process's own time scales. Only inputs follow the `measured` columns."""
        return pilot

    def unexplained(self, lags: np.ndarray, frame: Frame) -> np.ndarray | None:
        """The autocovariance in a frame, at 0 and these lags in samples, without the response to inputs."""
        return None

    def pairs(
        self, choose: Callable[[FitOptions, int], Pairs], model: Model, options: FitOptions, at_least: int
    ) -> Iterator[Pairs]:
        """The choices of pairs that suit the inputs, the best first. `choose` makes the sampling's own."""
        yield choose(options, at_least)

    def sums(
        self, layout: Layout, pairs: Pairs, model: Model, frame: Frame
    ) -> tuple[Layout, StepTerms | None]:
        """The layout with what it takes to follow the inputs, and what the equations then need."""
        return layout, None

    def stream(self, series: Stream, inputs: Recording, instrument: Instrument, with_slopes: bool) -> Stream:
        """An observed series with its recorded `inputs` put in the form that the pass reads."""
        return series
