"""The design for angles and for bases other than polynomials: the frame, the knots and the waves."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kmjax._data.angles import Turning, mean_angle
from kmjax._errors import InputError, UnsuitedError, shown
from kmjax._model.bases import Domain, Functions, PlacedSpline
from kmjax._model.bases.fitted import Conditioned
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._model.terms import BasisTerm, Knot, Named
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.design.expansion import expand
from kmjax._moments.design.input_features import input_features
from kmjax._moments.design.limits import MOST_COEFFICIENTS, MOST_WAVE_VARIABLES, check_layout, check_size
from kmjax._moments.design.projection import (
    ACCURATE,
    BANDS,
    DesignPoints,
    Projection,
    WaveChoice,
    fewest_waves,
    wave_values,
)
from kmjax._moments.design.terms import Terms, at_least_as_fine, importance
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import USUAL_COUNT, Expansion
from kmjax._moments.equations.rotating import RotatingWaves
from kmjax._moments.equations.waves import Waves
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import on_ladder
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.waves import WaveLayout
from kmjax._moments.weights.family import Family
from kmjax._runtime.spelling import keyword

_TAILS = {1: 0.0025, 2: 0.01}  # the share of the data on each side of their bulk, by the number of variables
_BOX = 1.6  # an ordinary variable's period over the width of its bulk. The weights fade before its ends.
_BLURRED = 1.5  # the closest that knots can be told apart, in spreads of the noise or of one step
# The relative RMS errors up to which waves stand in for a term. What they miss of a harmonic is a bias of the
# same size. What they miss of a sharp function is finer than the weights, and little of it reaches the fit.
_MOST_DAMPED, _MOST_ROUNDED = 0.03, 0.1
_WIDEST_MEAN = 32  # the most samples in the running mean that shows where the process lies
_NOISE_TIMES = 4  # the lags span so many times the time in which the process outgrows its noise
# The radians that an angle may turn: over all lags under the usual quadrature, and otherwise from lag to lag.
_SLOW_TURN, _TURN_PER_GAP = 1.2, 0.3
_MOST_LAGS = {1: 32, 2: 16}  # the most lags that are worth their cost, by the number of variables


class WaveDesign(EquationDesign):
    allows_regression = False
    finest_step = 1e-2  # the sums of waves are subtracted after they are taken, which loses more digits
    tolerance = 0.2

    def __init__(self, observation: Observation, options: FitOptions, points: Sequence[Any]) -> None:
        super().__init__(observation, options, points)
        self.count, self.names = observation.measured, (*observation.variables, *observation.inputs)
        self.measured, self.inputs = np.hsplit(self.pilot.points, [self.count])
        periods = observation.column_periods[: self.count]
        self.angles = tuple(map(bool, periods))
        self.noise, self.steps = observation.noise_and_steps(self.pilot)
        low, high = _bulk(self.measured)
        self.middle, self.half_width = (high + low) / 2, (high - low) / 2
        centre, scale = self.middle.copy(), _BOX * self.half_width / np.pi
        for axis, period in enumerate(periods):
            if period:
                centre[axis], scale[axis] = mean_angle(self.measured[:, axis], period), period / (2 * np.pi)
        self.phases = Frame.of_axes(centre, scale)
        stretches = [self.phases.of(each[:, : self.count]) for each in self.pilot.stretches]
        self.turning = Turning.of(stretches, self.angles)
        # From the series' columns to the points of the model. A position that it leaves out is set to 0.
        self.embedding = np.eye(len(self.names))[:, list(observation.axes)]
        self.points = self.pilot.points @ self.embedding.T

    @classmethod
    def check(cls, observation: Observation, options: FitOptions) -> None:
        super().check(observation, options)
        what = "variables under a spline, a function or an angle"
        check_size(
            what, observation.measured, MOST_WAVE_VARIABLES, "Select fewer columns, or use polynomials."
        )
        parts = [part for basis in options.bases for part in basis.parts if part.is_placed]
        size = sum(part.size(len(observation.axes)) for part in parts)
        check_size("functions", size, MOST_COEFFICIENTS, "Use far fewer, or lower the degrees.")
        if options.weights is not None:
            raise InputError(
                f"Only polynomials take {keyword('weights')}. Other bases bring their own: leave it out."
            )

    @staticmethod
    def method(options: FitOptions) -> type[Equations]:
        return Waves

    def equations(self, options: FitOptions, reach: float) -> type[Equations]:
        return RotatingWaves if reach > self.smooth_reach else Waves

    def useful_lag(self, process_time: int) -> int:
        """The lag by which the process has outgrown its noise, within the process's time.

        Fine detail fades quickly, so longer lags do not help.
        """
        outgrown = int(_NOISE_TIMES * (self.noise / self.steps)[: self.observation.dimension].max())
        return min(process_time, max(USUAL_COUNT, on_ladder(outgrown)))

    @property
    def smooth_reach(self) -> float:
        return _SLOW_TURN / speed if (speed := self.turning.speeds.max()) else np.inf

    def refined(self, lags: tuple[int, ...], keep_largest: bool) -> tuple[int, ...]:
        """The lags with each interval between them divided evenly, until the angles turn little within it."""
        if lags[-1] <= self.smooth_reach:
            return lags
        widest = max(1, int(_TURN_PER_GAP / self.turning.speeds.max()))
        parts = (np.linspace(a, b, 1 - (a - b) // widest)[1:] for a, b in pairwise((0, *lags)))
        lags = tuple(round(lag) for part in parts for lag in part)
        return lags if keep_largest else lags[: _MOST_LAGS[self.count]]

    def frame(self, family: Family) -> Frame:
        return self.phases

    def expanded(self, layout: Layout, model: Model, frame: Frame, reach: float) -> tuple[Layout, Expansion]:
        waves, shared = self._waves, {field.name: getattr(layout, field.name) for field in fields(layout)}
        shared |= {"dimension": self.count, "features": waves.points.features.shape[1]}
        layout = WaveLayout(**shared, bands=waves.bands, angles=self.angles)
        check_layout(layout)
        return expand(waves, self.bases, [each.values for each in self._terms], model, layout, reach)

    def input_functions(self, inputs: np.ndarray) -> np.ndarray:
        return self._features(inputs) if self.inputs.size else inputs

    def later_functions(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        assert isinstance(layout, WaveLayout)
        return wave_values(layout.numbers[1], z[:, : self.count], self.input_functions(z[:, self.count :]))

    def projection(self, layout: Layout, z: np.ndarray) -> np.ndarray:
        assert isinstance(layout, WaveLayout)
        phases, inputs = np.hsplit(z, [self.count])
        points = self._waves.points._replace(
            phases=phases, features=self.input_functions(inputs), importance=np.ones(len(z))
        )
        return Projection(points, layout.numbers[1])(np.eye(len(z)))[None]

    def redundant(self, reported: Model) -> list[int]:
        process = reported.parameters[reported.process_part]
        return [i for i, each in enumerate(process) if each.term in self._hidden]

    def settings(self, reported: Model) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for name, basis in (("drift", reported.drift), ("diffusion", reported.diffusion)):
            assert basis is not None
            knots = [len(part.knots[0]) for part in basis.parts if isinstance(part, PlacedSpline)]
            settings |= {
                name: None if reported.is_polynomial else repr(basis),
                f"{name}_size": max(knots, default=None),
            }
        if labels := ", ".join(each.name(self.names) for each in self._hidden):
            settings["notes"] = [
                f"Held at zero, since the noise hides them in a series this short: {labels}."
            ]
        return settings

    @cached_property
    def bases(self) -> tuple[Conditioned, Conditioned]:
        inputs = self.inputs.shape[1]
        linear = self.embedding * np.pad(np.diag(self.phases.colour), (0, inputs), constant_values=1)
        shift = self.embedding @ np.pad(self.phases.centre, (0, inputs))
        drift, diffusion = (
            Conditioned(each.basis, each.kept, each.mixing(self._waves.points.importance), linear, shift)
            for each in self._terms
        )
        return drift, diffusion

    def _domain(self, is_diffusion: bool) -> Domain:
        count, axes = self.count, self.observation.axes
        narrower = np.sqrt(np.maximum(1 - self.noise / self.measured.var(axis=0), 0.25))
        limits = np.stack([self.pilot.points.min(axis=0), self.pilot.points.max(axis=0)], axis=1)
        limits[:count] = self.middle[:, None] + np.outer(narrower * self.half_width, [-1, 1])
        levels = np.array([len(np.unique(column)) for column in self.inputs.T])
        finest = np.full(len(self.names), np.inf)
        finest[list(axes[:count])] = _BLURRED * np.sqrt(np.maximum(self.noise, self.steps))
        finest[list(axes[count:])] = np.ptp(limits[count:], axis=1) / np.minimum(levels - 1, 6)
        periods, samples = self.observation.periods or (None,) * len(self.names), self.pilot.stream.length
        return Domain(self.names, periods, self.embedding @ limits, finest, samples, is_diffusion)

    @cached_property
    def _terms(self) -> list[Terms]:
        """The terms of the drift, and those of the diffusion, at the pilot's points."""
        # There cannot be more independent functions than there are waves to write them in.
        axes = min(len(self.observation.axes), MOST_WAVE_VARIABLES)
        for basis in self.options.bases:
            size = sum(len(part.named) for part in basis.parts if isinstance(part, Functions))
            check_size("functions in one basis", size, (2 * BANDS[axes][-1] + 1) ** axes, "Use fewer.")
        return [
            Terms.at(self.points, kind, basis.placed(self._domain(kind == "diffusion")), self.observation)
            for kind, basis in zip(("drift", "diffusion"), self.options.bases, strict=True)
        ]

    @cached_property
    def _features(self) -> Callable[[np.ndarray], np.ndarray]:
        return input_features([each.basis for each in self._terms], self.points, self.inputs.shape[1])

    @cached_property
    def _judged(self) -> tuple[list[BasisTerm], np.ndarray]:
        """The terms that the waves must match, and their values. A spline's knots are chosen to suit them."""
        terms = [term for each in self._terms for term in each.listed]
        kept = [i for i, term in enumerate(terms) if not _has(term, Knot)]
        return [terms[i] for i in kept], np.hstack([each.values for each in self._terms])[:, kept]

    @cached_property
    def _waves(self) -> WaveChoice:
        """The fewest waves that match the terms. A function of the user's that none can match is refused."""
        (terms, values), scales = self._judged, np.diag(self.phases.colour)
        axes = self.observation.axes[: self.count]
        frequencies = [max(each.basis.highest_frequency(axis) for each in self._terms) for axis in axes]
        needed = np.ceil(scales * frequencies - 1e-9).astype(int)
        points = DesignPoints(
            phases=self.phases.of(self.measured),
            features=self.input_functions(self.inputs),
            importance=np.ones(len(self.points)),
            angles=self.angles,
            half_widths=np.where(self.angles, np.inf, np.pi / _BOX),
            noise=self.noise / scales**2,
            steps=self.steps / scales**2,
            turning=self.turning,
            samples=self.pilot.stream.length,
        )
        found, own = fewest_waves(points, values, needed), np.array([_has(t, Named) for t in terms], bool)
        if (worst := found.errors[own].max(initial=0)) > ACCURATE:
            points = points._replace(importance=importance(values[:, own], self._within_process()))
            other = fewest_waves(points, values, needed)
            found = other if other.errors[own].max() < worst / 2 or worst > _MOST_ROUNDED else found
        if found.errors[own].max(initial=0) > _MOST_ROUNDED:
            raise self._too_sharp(terms[(found.errors * own).argmax()], found.bands[1])
        return found

    def _within_process(self) -> np.ndarray:
        """Which points lie where the process does, as a running mean with far less noise shows it."""
        # At this width the noise that is left in the mean is as large as the motion that it averages away.
        width = round(np.clip(np.sqrt(12 * (self.noise / self.steps).max()), 1, _WIDEST_MEAN))
        windows = np.ma.masked_invalid(self.pilot.stream.take(self.pilot.times, np.arange(width)))
        low, high = _bulk(windows[..., : self.count].mean(axis=0).data)
        return (((low <= self.measured) & (self.measured <= high)) | np.array(self.angles)).all(axis=1)

    def _too_sharp(self, term: BasisTerm, band: tuple[int, ...]) -> InputError:
        widths = np.maximum(np.sqrt(self.noise), 2 * np.diag(self.phases.colour) / band)
        resolved = (
            f"{width:.2g} in {shown(name)}"
            for width, name in zip(widths, self.observation.columns, strict=False)
        )
        repeats = " It must also repeat with the period of each angle." if any(self.angles) else ""
        return UnsuitedError(
            f"The function {shown(term.name(self.names))} is too sharp for these data, which show no detail "
            f"finer than about {' and '.join(resolved)}. Round off its steps and poles over that distance, "
            f"or leave it out.{repeats}"
        )

    @cached_property
    def _hidden(self) -> list[BasisTerm]:
        """The harmonics and powers that the noise hides, and all that are finer still."""
        errors = zip(self._judged[0], self._waves.errors, strict=True)
        built_in = {term: error for term, error in errors if not _has(term, Named)}
        return at_least_as_fine(list(built_in), [term for term in built_in if built_in[term] > _MOST_DAMPED])


def _bulk(points: np.ndarray) -> np.ndarray:
    """The lower and the upper limit, along each axis, of all points but those in the tails."""
    return np.quantile(points, [_TAILS[points.shape[1]], 1 - _TAILS[points.shape[1]]], axis=0)


def _has(term: BasisTerm, kind: type) -> bool:
    return any(isinstance(factor, kind) for factor in term.factors)
