"""The coefficients of two bases as the unknowns of a fit: the model, its free directions, and a start."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import ge
from typing import Self

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import InputError
from kmjax._likelihood.fitting.unknowns import Unknowns
from kmjax._likelihood.passes.guess import Guess
from kmjax._likelihood.passes.likelihood import spread_over
from kmjax._likelihood.passes.series import Series
from kmjax._model.assumptions import Assumptions
from kmjax._model.bases import Basis, Domain
from kmjax._model.bases.refusals import FAINT, INDEPENDENT, check_finite, dependent
from kmjax._model.coordinates import Frame
from kmjax._model.holds import given_values
from kmjax._model.kinematics import with_kinematics
from kmjax._model.model import Model
from kmjax._model.monomials import pairs
from kmjax._runtime.spelling import keyword

_DESIGN_POINTS = 2048
_MOST_COEFFICIENTS = 600  # the most that are fitted; `python -m benchmarks.filtering speed` shows the cost
_MOST_DEGREE = 16  # as for the moments
_WEAK = 0.03  # the penalty on roughness, in standard errors for a roughness of the function's usual size
_BLURRED = 0.5  # the least distance at which knots can be told apart, in spreads of the noise or of one step


@dataclass(frozen=True, eq=False)
class Expansion(Unknowns):
    """The coefficients of two bases about the `origin`, as the unknowns of a fit.

    Each direction changes one component of D1 or D2 by its usual size.
    """

    @classmethod
    def of(cls, data: Dataset, assumptions: Assumptions, series: Series) -> Self:
        if max(assumptions.degrees) > _MOST_DEGREE:
            raise InputError(f"The problem is too large: the limit is a degree of {_MOST_DEGREE}. Lower it.")
        guess, m = Guess.of(series, data.inertia), len(data.variables.names)
        frame, variables = guess.frame(series), data.state_names
        points, names = _design_points(series, frame), (*variables, *data.inputs.names)
        domain = _domain(data, names, points, guess, frame, len(series))
        drift, diffusion = (
            each.placed(domain._replace(is_diffusion=bool(i))) for i, each in enumerate(assumptions.bases)
        )
        if (count := m * drift.size(len(names)) + len(pairs(m)) * diffusion.size(len(names))) > (
            most := _MOST_COEFFICIENTS + len(assumptions.hold)
        ):
            raise InputError(
                f"The problem is too large: it has {count:,} coefficients, and the limit is {most:,}. Lower "
                f"{keyword('drift_degree')} or {keyword('diffusion_degree')}, or select fewer columns."
            )
        noise, inputs = assumptions.noise_model(m), data.inputs.names
        model = Model(drift, diffusion, noise, assumptions.instrument, 0, inputs, data.periods, data.inertia)
        model, known = with_kinematics(model, [points])
        levels = data.input_levels
        for place, each in enumerate(model.parameters[model.process_part]):  # a switch has no square
            if not model.is_fitted(each.component) or any(map(ge, each.powers[len(variables) :], levels)):
                known.setdefault(place, 0.0)
        return cls(
            model,
            variables,
            frame,
            series.dt,
            guess,
            points,
            given_values(model, assumptions, variables, known),
        )

    @cached_property
    def to_reported(self) -> np.ndarray:
        return self.model.process_from_frame(self._shift)

    @property
    def _shift(self) -> Frame:
        unit = np.eye(self.model.arguments)
        return Frame(np.pad(self.origin, (0, len(self.model.inputs))), unit, unit)

    def _components(self) -> Iterator[tuple[str, Basis, np.ndarray, float, np.ndarray]]:
        """Each component's kind (D1 or D2), basis, places in θ, usual size, and guess at the points."""
        model, guess, (centre, scale) = self.model, self.guess, self.frame
        n, positions = model.dimension, model.positions
        assert model.drift and model.diffusion
        z = (self.points[:, :n] - centre) / scale * [not each for each in model.periods[:n] or [None] * n]
        drifts = guess.mean - guess.rate * z[:, positions:] * bool(model.degrees[0])
        if positions:  # the velocities follow from the positions, and a force keeps those within their spread
            pull = np.minimum(guess.spread, 1 / guess.spread) * z[:, :positions] * bool(model.degrees[0])
            drifts = np.hstack([guess.spread * z[:, positions:], drifts - pull])
        kicks = np.pad(np.sqrt(guess.diffusion), (positions, 0), constant_values=1) * scale
        sizes = np.maximum(np.sqrt(np.mean(drifts**2, axis=0)), (kicks / scale) ** 2) * scale / self.dt
        of_drift, of_diffusion = model.split(np.arange(model.size))
        for axis, places in enumerate(of_drift):
            yield "drift", model.drift, places, sizes[axis], drifts[:, axis] * scale[axis] / self.dt
        for (i, j), places in zip(pairs(n), of_diffusion, strict=True):
            size = kicks[i] * kicks[j] / self.dt
            yield "diffusion", model.diffusion, places, size, np.full(len(z), size * (i == j >= positions))

    @cached_property
    def _tables(self) -> dict[str, np.ndarray]:
        """For D1 and D2, the basis functions at the points, with rows for their roughness below."""
        tables, arguments = {}, self.model.arguments
        for kind, basis in (("drift", self.model.drift), ("diffusion", self.model.diffusion)):
            assert basis
            with np.errstate(all="ignore"):
                values = basis.values(self.points - self._shift.centre)
            check_finite(values, self._labels(basis), self.points)
            tables[kind] = np.vstack([values / np.sqrt(len(values)), FAINT * basis.roughness(arguments)])
        return tables

    @cached_property
    def _subspace(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A θ with the given values, the free directions, and the rows that resolve a change along them."""
        size, about = self.model.process_part.stop, self.model.process_to_frame(self._shift)
        offset, directions, readers = np.zeros(size), [np.zeros((0, size))], [np.zeros((0, size))]
        for kind, basis, places, usual, _ in self._components():
            table, is_held = self._tables[kind], np.isin(places, list(self.given))
            norms = np.maximum(np.linalg.norm(table, axis=0), np.finfo(float).tiny ** 0.5)
            columns = about[np.ix_(places, places)] * norms[:, None]
            free = np.linalg.qr(columns[:, ~is_held] / np.linalg.norm(columns[:, ~is_held], axis=0))[0]
            fixed = columns[:, is_held] @ np.array([self.given[place] for place in places[is_held]])
            offset[places] = (fixed - free @ (free.T @ fixed)) / norms
            if is_held.all():
                continue
            left, strengths, axes = np.linalg.svd(table / norms @ free, full_matrices=False)
            if len(strengths) < free.shape[1] or strengths[-1] < INDEPENDENT:
                raise dependent(kind, self._labels(basis), free @ axes[-1], len(table) > len(self.points))
            for found, rows in (
                (directions, (free @ axes.T / strengths).T / norms * usual),
                (readers, left.T @ table / usual),
            ):
                found.append(np.zeros((len(rows), size)))
                found[-1][:, places] = rows
        return offset, np.vstack(directions), np.vstack(readers)

    def _labels(self, basis: Basis) -> list[str]:
        names = (*self.variables, *self.model.inputs)
        return [term.name(names) for term in basis.terms(len(names))]

    @property
    def directions(self) -> np.ndarray:
        return self._subspace[1]

    def nearest(self, values: np.ndarray) -> np.ndarray:
        offset, directions, readers = self._subspace
        return offset + (values - offset) @ readers.T @ directions

    @property
    def anchor(self) -> np.ndarray:
        return self.start

    @cached_property
    def start(self) -> np.ndarray:
        """The θ that the search starts from: a linear return to the mean, and a constant diffusion."""
        guessed = np.zeros(self.model.process_part.stop)
        for kind, _, places, _, values in self._components():
            table = self._tables[kind]
            norms = np.maximum(np.linalg.norm(table, axis=0), np.finfo(float).tiny ** 0.5)
            wanted = np.pad(values / np.sqrt(len(values)), (0, len(table) - len(values)))
            guessed[places] = np.linalg.lstsq(table / norms, wanted)[0] / norms
        return self.nearest(guessed)

    @property
    def roughness(self) -> list[tuple[np.ndarray, bool]]:
        """For each component, a weak penalty (rows, θ) for knots without data, and whether it adapts."""
        found = []
        for _, basis, places, usual, _ in self._components():
            rows = np.zeros((len(own := basis.roughness(self.model.arguments)), self.model.size))
            rows[:, places] = own * (_WEAK / usual)
            found += [(rows, basis.adapts)] * bool(len(rows) and not set(places) <= self.given.keys())
        return found


def _design_points(series: Series, frame: np.ndarray) -> np.ndarray:
    """Samples with their inputs. What was not measured is drawn at random."""
    rows, generator = spread_over(series.usable, _DESIGN_POINTS), np.random.default_rng(0)
    z = generator.standard_normal((len(rows), frame.shape[1]))
    for channel, values in enumerate(series.values.T):
        others = generator.choice(values[~np.isnan(values)], len(rows))
        z[:, channel] = np.where(np.isnan(values[rows]), others, values[rows])
    return np.hstack([frame[0] + frame[1] * z, series.inputs[rows]])


def _domain(
    data: Dataset, names: tuple[str, ...], points: np.ndarray, guess: Guess, frame: np.ndarray, samples: int
) -> Domain:
    n, m = frame.shape[1], len(guess.noise)
    limits = np.quantile(points, [0.0025, 0.9975] if n == 1 else [0.01, 0.99], axis=0).T
    middle, narrower = limits[:m].mean(axis=1, keepdims=True), guess.signal
    limits[:m] = middle + (limits[:m] - middle) * narrower[:, None]
    limits[n:] = np.array([points.min(axis=0), points.max(axis=0)]).T[n:]
    steps = np.append(guess.spread[: n - m] ** 2, guess.diffusion)
    finest = _BLURRED * np.sqrt(np.maximum(np.pad(guess.noise, (0, n - m)), steps)) * frame[1]
    of_inputs = np.ptp(limits[n:], axis=1) / np.clip(np.array(data.input_levels) - 1, 1, 6)
    return Domain(names, data.periods or (None,) * len(names), limits, np.append(finest, of_inputs), samples)
