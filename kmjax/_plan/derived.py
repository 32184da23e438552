"""The series that the sums are taken of, and how it follows from the recording.

Its first columns have an equation, and the others only enter the drift and the diffusion. Angles are
unwrapped. With inertia the first columns are the velocities, and the positions follow as if they were inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmjax._equations.waves import Waves
from kmjax._errors import InputError
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.recording import Recording
from kmjax._model.stencil import Stencil
from kmjax._model.terms import BasisTerm, Named
from kmjax._plan.limits import check_form, check_uneven, check_waves, checked_model
from kmjax._plan.options import FitOptions
from kmjax._series.angles import on_circles, unwrapped
from kmjax._series.pilot import Pilot
from kmjax._series.rough_noise import RoughNoise, rough_noise
from kmjax._series.stream import Stream
from kmjax._series.velocities import choose_steps, wanders, with_velocities
from kmjax._spelling import keyword


@dataclass(frozen=True, eq=False)
class Derived:
    """`variables`, `inputs` and `periods` are those of the model that is reported."""

    pilot: Pilot
    options: FitOptions  # with this series' own inputs and stencil
    variables: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    periods: tuple[float | None, ...] = ()
    order: tuple[int, ...] = ()  # for each column, its place in a point of that model, if it is another
    whole: Sequence[np.ndarray] = ()  # the trajectories with such points, if they are other ones
    stamps: Sequence[np.ndarray] | None = None  # of uneven samples
    position_noise: RoughNoise | None = None  # with inertia
    levels: tuple[int, ...] = ()  # how many different values each input takes, in a sample

    @classmethod
    def plain(cls, pilot: Pilot, options: FitOptions) -> Derived:
        return cls(pilot, options, tuple(pilot.names))

    @property
    def inertia(self) -> bool:
        return self.options.stencil is not None

    @property
    def axes(self) -> tuple[int, ...]:
        return self.order or tuple(range(len(self.pilot.names)))

    @property
    def measured(self) -> int:
        """The number of first columns that have noise."""
        return len(self.axes) - len(self.inputs)

    @property
    def column_periods(self) -> tuple[float | None, ...]:
        return tuple(self.periods[axis] if self.periods else None for axis in self.axes)

    @cached_property
    def stretches(self) -> tuple[np.ndarray, ...]:
        """A sample of the data, as points of the reported model."""
        return Pilot.stretches_of(Stream(self.whole)) if self.whole else self.pilot.stretches

    @cached_property
    def guide(self) -> Pilot:
        """The pilot that shows how fast the process is. An angle that goes round shows that on its circle."""
        spans = np.ptp(self.pilot.points, axis=0)
        turning = [p if p and span > p else None for p, span in zip(self.column_periods, spans, strict=True)]
        if not any(turning):
            return self.pilot
        stream = Stream([on_circles(each[:, self.axes], turning) for each in self.whole])
        names = [name for name, p in zip(self.pilot.names, turning, strict=True) for _ in range(1 + bool(p))]
        return Pilot(stream, names, stream.dimension)


def derive(recording: Recording, driving: Recording, options: FitOptions, inertia: bool) -> Derived:
    """`recording` holds the variables, and `driving` the inputs."""
    n, dt = len(recording.names), recording.dt or 1.0
    own = recording.periods or (None,) * n
    periods = (*own, *(None,) * (n * inertia), *(driving.periods or (None,) * len(driving.names)))
    periods = periods if any(periods) else ()
    asked = {
        "another basis than polynomials": not options.is_polynomial,
        keyword("period"): bool(periods),
        keyword("inputs"): bool(driving.names),
        keyword("inertia"): inertia,
        "uneven times": recording.times is not None,
    }
    check_form(options, [name for name, is_asked in asked.items() if is_asked])
    if recording.times is not None:
        check_uneven(options, inertia)
    if not (periods or driving.names or inertia or recording.times):  # the recording needs no copy
        options = _with_method(options, n, n, False)
        return Derived.plain(Pilot(Stream(recording.trajectories), recording.names), options)

    tables, stamps = unwrapped(recording.trajectories, own), recording.times
    drives = list(driving.trajectories) or [each[:, :0] for each in tables]
    variables, noise = tuple(recording.names), None
    order = tuple(range(n + len(driving.names)))
    if inertia:
        checked_model(2 * n, replace(options, inputs=variables))
        pilot = Pilot(Stream(tables), variables)
        noise = _position_noise(pilot, options)
        stencil = Stencil(options.exposure or 0.0, options.lowpass, choose_steps(pilot, noise))
        whole = [with_velocities(*both, stencil, dt) for both in zip(tables, drives, strict=True)]
        variables += tuple(f"{name}'" for name in variables)
        labels = (*variables, *driving.names)
        kept = tuple(i for i in range(n) if own[i] or _matters(whole, i, labels, n, options, stencil.steps))
        order = (*range(n, 2 * n), *kept, *range(2 * n, len(labels)))
        options = replace(options, stencil=replace(stencil, positions=kept))
    else:
        whole = [np.hstack(both) for both in zip(tables, drives, strict=True)]
    if stamps is not None:  # a gap is just a longer step
        present = [~np.isnan(each).any(axis=1) for each in whole]
        whole = [each[rows] for each, rows in zip(whole, present, strict=True)]
        stamps = tuple(each[rows] for each, rows in zip(stamps, present, strict=True))
    labels = (*variables, *driving.names)
    if len(set(labels)) < len(labels):
        raise InputError(f"The names {labels!r} repeat, with those of the velocities. Rename the columns.")
    names = tuple(labels[axis] for axis in order)
    options = replace(options, inputs=names[n:])
    options = _with_method(options, len(names), len(names) - len(driving.names), bool(periods))
    stream = Stream([each[:, order] for each in whole] if inertia else whole)
    pilot = Pilot(stream, names, len(names) - n)
    return Derived(
        pilot, options, variables, driving.names, periods, order, whole, stamps, noise, _levels(drives)
    )


def _with_method(options: FitOptions, columns: int, measured: int, has_angles: bool) -> FitOptions:
    """Angles and bases other than polynomials are fitted through waves. A model too large is refused."""
    if has_angles or not options.is_polynomial:
        check_waves(measured, options)
        options = replace(options, method=Waves)
    checked_model(columns, options)
    return options


def _position_noise(pilot: Pilot, options: FitOptions) -> RoughNoise:
    """A guess, unless the user has said what it is."""
    rough, known = rough_noise(pilot, order=2), options.known_noise
    if known is None:
        return rough._replace(variance=rough.variance * (options.noise != "none"))
    variance, lagged = np.diagonal(known.autocovariance([0, 1]), axis1=1, axis2=2)
    return rough._replace(variance=variance, correlation=lagged / np.where(variance > 0, variance, 1))


def _levels(drives: list[np.ndarray]) -> tuple[int, ...]:
    joined = np.concatenate(drives)
    return tuple(
        len(np.unique(column[np.isfinite(column)])) for column in joined[:: 1 + len(joined) // 2**16].T
    )


def _matters(
    whole: list[np.ndarray], axis: int, labels: tuple[str, ...], n: int, options: FitOptions, steps: int
) -> bool:
    """Whether the force and the diffusion may depend on a position."""
    whole = [each for each in whole if len(each)]
    if not whole:
        return True
    points = np.concatenate([each[:: 1 + len(each) // 64] for each in whole[:64]])
    parts = [part for basis in options.bases for part in basis.parts]
    if any(_depends(part, points[np.isfinite(points).all(axis=1)], axis) for part in parts):
        return True
    if all(isinstance(part, PolynomialBasis) for part in parts):
        wanted = _labels_with(options, axis, labels, n)
        if wanted <= {label for label, value in options.hold if value == 0}:
            return False
        if any(label in wanted and value != 0 for label, value in options.hold):
            return True
    return not wanders(whole, axis, n, steps)


def _depends(part: Basis, points: np.ndarray, axis: int) -> bool:
    """Whether a function of the user's changes with a position."""
    if not part.is_placed or not any(
        isinstance(factor, Named) for term in part.terms(points.shape[1]) for factor in term.factors
    ):
        return False
    moved = points.copy()
    moved[:, axis] = moved[::-1, axis]
    return not np.array_equal(part.values(points), part.values(moved), equal_nan=True)


def _labels_with(options: FitOptions, axis: int, labels: tuple[str, ...], n: int) -> set[str]:
    """Those of the terms of the force and of the diffusion that involve a position."""
    velocities, found = range(n, 2 * n), set()
    components: dict[str, list[tuple[int, ...]]] = {
        "drift": [(i,) for i in velocities],
        "diffusion": [(i, j) for i in velocities for j in velocities if i <= j],
    }
    for (kind, listed), basis in zip(components.items(), options.bases, strict=True):
        parameters = (each for component in listed for each in basis.parameters(kind, component, len(labels)))
        found |= {each.name(labels) for each in parameters if BasisTerm(each.powers).involves(axis)}
    return found
