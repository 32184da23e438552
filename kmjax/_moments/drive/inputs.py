"""The drive of a process with inputs.

Inputs that are smooth between the lags leave the integral to the usual quadrature. All others are followed
step by step, as `sums/steps.py` describes. Where that cannot be done, the lags end before the inputs have
changed much, and `doubts/inputs.py` warns if that is not enough.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._data.subtraction import check_spared, is_spared
from kmjax._data.tracks import Tracks
from kmjax._model.coordinates import Frame
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.recording import Recording
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.design.limits import MOST_SUMS
from kmjax._moments.drive.base import Drive
from kmjax._moments.drive.path import averaged, continuous, filled, halfway
from kmjax._moments.drive.response import without_response
from kmjax._moments.drive.terms import step_terms
from kmjax._moments.equations.lag_grid import USUAL_COUNT, USUAL_REACH
from kmjax._moments.equations.steps import StepTerms
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import LADDER, Pilot
from kmjax._moments.sampling.base import Pairs
from kmjax._moments.sampling.lags import outlasting_memory
from kmjax._moments.sums.layout import Layout

# An input is smooth if a cubic misses at most this share (RMS) of its change between two neighbouring lags.
_SMOOTH = 3e-3
_LEFT = 1 / 3  # the share of the variance that inputs must leave unexplained to count as a minor part of it
# The fewest samples over which an input must be smooth. A sine that is smooth only over fewer would still
# differ from its chords.
_NARROWEST = 8
# The usual largest lag of sums that go step by step. Each step costs as much as a lag, and more gain little
# unless the noise asks for them.
_USUAL_STEPS = 48
# If an input is not followed: the fewest lags, and the input's correlation at which the lags end.
_FEWEST_LAGS, _FORGOTTEN = 4, 0.2
_KEPT = 0.1  # the share of the pairs that must survive beside the gaps of an input
_ROWS = 4096  # the number of times at which the inputs are looked at
_BIAS_OF_STEPS = 1 / 720  # the remainder of Hermite's rule, divided by the fifth power of an angle's speed


@dataclass(frozen=True, eq=False, kw_only=True)
class Stepwise(Pairs):
    """Pairs at every lag up to the largest, of which the usual few give equations."""

    most_sums: int

    is_stepwise = True

    def bias_of_turning(self, speed: float, turns: np.ndarray) -> tuple[str, float]:
        return "Beside an input that changes quickly, that", _BIAS_OF_STEPS * speed**5

    def affords(self, layout: Layout) -> bool:
        return layout.size <= self.most_sums


class InputDrive(Drive):
    def __init__(self, design: EquationDesign, data: Dataset) -> None:
        super().__init__(design)
        self.recording, self.inputs = data.inputs, Tracks(continuous(data.inputs))
        self.values = design.input_functions(self.inputs.samples)
        if len(data.frequencies) and (spared := is_spared(data.inputs)).any():
            alone = np.where(spared, self.inputs.samples, design.pilot.points[0, -len(spared) :])
            functions = self.inputs.split(design.input_functions(alone))
            check_spared(functions, data.inputs, data.cleaning, data.frequencies)

    def timing(self, pilot: Pilot, measured: int) -> Pilot:
        """The pilot of the series less its response to the inputs, or else the `pilot` itself.

        The latter serves if the inputs are smooth and explain only a part of the variance, since they then
        hardly move the time scales.
        """
        left = self._left if pilot is self.design.pilot else self._without_response(pilot, measured)
        is_minor = (left.points.var(axis=0) > _LEFT * pilot.points[:, :measured].var(axis=0)).all()
        return pilot if is_minor and self._is_smooth(_NARROWEST) else left

    @cached_property
    def _left(self) -> Pilot:
        return self._without_response(self.design.pilot, self.design.observation.measured)

    def _without_response(self, pilot: Pilot, measured: int) -> Pilot:
        series = Tracks([each[:, :measured] for each in pilot.stream.pieces])
        inputs = np.concatenate(_beside(pilot.stream, self.inputs.split(filled(self.values))))
        left = without_response(series, inputs) if inputs.size else series.samples
        return Pilot(Stream(series.split(left)), pilot.names[:measured], measured)

    def unexplained(self, lags: np.ndarray, frame: Frame) -> np.ndarray | None:
        observation = self.design.observation
        if any(observation.column_periods[: observation.measured]):  # an angle need not stay near any value
            return None
        n, left = observation.dimension, self._left
        whole = [lag for lag in np.unique(np.ceil(lags - 1e-9).astype(int)).tolist() if left.has_pairs(lag)]
        found = [left.covariance]
        for lag in whole:  # at short lags, the squared increments give the symmetric part far more precisely
            turning = left.correlation(lag) - left.correlation(lag).T
            found.append(left.covariance + (turning - left.variogram(lag)) / 2)
        shares = np.array([np.interp([0, *lags], [0, *whole], row) for row in np.eye(len(found))])
        to_frame = frame.leading(n).whiten @ left.frame.colour[:n]
        return to_frame @ np.tensordot(shares.T, found, 1) @ to_frame.T

    def pairs(
        self, choose: Callable[[FitOptions, int], Pairs], model: Model, options: FitOptions, at_least: int
    ) -> Iterator[Pairs]:
        usual = choose(options, at_least)

        def up_to(most: int) -> Pairs:
            most = max(most, outlasting_memory(model))
            stands = options.max_lag or usual.lags[-1] <= most
            return usual if stands else choose(replace(options, max_lag=most), 0)

        if usual.has_single_steps and self._is_smooth(max(_NARROWEST, *np.diff([0, *usual.lags]))):
            yield usual
        elif usual.has_single_steps:
            longest = USUAL_REACH if at_least or usual.lags[-1] > USUAL_REACH else _USUAL_STEPS
            for most, most_sums in ((longest, MOST_SUMS // 4), (USUAL_COUNT, MOST_SUMS)):
                pairs = up_to(most)
                if model.instrument.blurs and self._time <= pairs.lags[-1]:
                    # A regression begins past the blur, where such an input is no longer what it was.
                    pairs = replace(pairs, traits=pairs.traits._replace(regression=False))
                if self._has_steps(pairs, model.instrument):
                    yield Stepwise(**vars(pairs), most_sums=most_sums)
        yield up_to(max(_FEWEST_LAGS, self._time))

    def sums(
        self, layout: Layout, pairs: Pairs, model: Model, frame: Frame
    ) -> tuple[Layout, StepTerms | None]:
        if not pairs.is_stepwise:
            return layout, None
        layout = self.design.stepwise(replace(layout, steps=pairs.lags[-1], every_lag=False), model)
        return layout, step_terms(self.design, layout, model, frame) if pairs.affords(layout) else None

    def stream(self, series: Stream, inputs: Recording, instrument: Instrument, with_slopes: bool) -> Stream:
        """The measured columns beside the functions of the inputs, averaged as the instrument averages.

        Without slopes an input counts as smooth, and the average interpolates across its gaps. With slopes, a
        missing value leaves a gap wherever it is needed.
        """
        tracks, functions = Tracks(continuous(inputs)), self.design.input_functions
        values = self.values if inputs is self.recording else functions(tracks.samples)
        columns = tracks.split(values)
        if with_slopes or instrument.blurs:
            both = (values, functions(halfway(tracks)))
            split = (tracks.split(each if with_slopes else filled(each)) for each in both)
            columns = [averaged(at, half, instrument, with_slopes) for at, half in zip(*split, strict=True)]
        pieces = zip(series.pieces, _beside(series, columns), strict=True)
        measured = self.design.observation.measured
        # Adding 0 times the series' last column passes its gaps on to the inputs.
        return Stream([np.hstack([own[:, :measured], drive + 0 * own[:, -1:]]) for own, drive in pieces])

    def _around(self, offsets: list[int]) -> np.ndarray:
        """The functions of the inputs at some times plus these offsets, as (offsets, times, functions)."""
        rows = np.random.default_rng(0).integers(len(self.values), size=4 * _ROWS)
        found = self.inputs.around(self.values, rows, np.array(offsets))
        return found[np.isfinite(found).all(axis=(1, 2))].swapaxes(0, 1)

    def _is_smooth(self, width: int) -> bool:
        """Whether the values at every `width`-th sample say what the inputs do in between."""
        first, before, middle, after, last = self._around([width // 2 * each for each in (-3, -1, 0, 1, 3)])
        missed = middle - (9 * (before + after) - first - last) / 16
        return len(middle) > 0 and ((missed**2).sum(0) <= _SMOOTH**2 * ((after - before) ** 2).sum(0)).all()

    @cached_property
    def _time(self) -> int:
        """The lag by which some function of the inputs has lost most of its correlation."""
        for lag in LADDER:
            now, later = self._around([0, lag])
            if len(now) < 2 or (((later - now) ** 2).mean(0) > 2 * (1 - _FORGOTTEN) * now.var(0)).any():
                break
        return lag

    def _has_steps(self, pairs: Pairs, instrument: Instrument) -> bool:
        """Whether the gaps leave pairs at every lag, now that a sample needs the inputs beside it too."""
        pilot = self.design.pilot
        if pilot.coverage == 1:
            return True

        def least(stream: Stream, lags: np.ndarray) -> int:
            times = pilot.times[:: 1 + len(pilot.times) // _ROWS]
            present = np.isfinite(stream.take(times, lags)).all(axis=2)
            paired = present & present[0] if pairs.across_gaps else present.all(axis=0)[None]
            return int(paired.sum(axis=1).min())

        every, usual = np.arange(1 + pairs.lags[-1]), np.array([0, *pairs.lags])
        followed = self.stream(pilot.stream, self.recording, instrument, True)
        return least(followed, every) > _KEPT * least(pilot.stream, usual)


def drive_of(design: EquationDesign, data: Dataset) -> Drive:
    return InputDrive(design, data) if data.inputs.names else Drive(design)


def _beside(series: Stream, columns: list[np.ndarray]) -> list[np.ndarray]:
    """The `columns` cut to the rows that an observed series has. A stencil drops each trajectory's first."""
    return [each[len(each) - len(own) :] for each, own in zip(columns, series.pieces, strict=True)]
