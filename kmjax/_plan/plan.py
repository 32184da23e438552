"""The plan of a fit: its model, its tables of sums, and the fit to each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._equations.base import Equations
from kmjax._equations.integral import Integral
from kmjax._equations.lag_grid import LagGrid, lag_grid
from kmjax._errors import InputError
from kmjax._gmm.blocks import Blocks, arranged
from kmjax._gmm.problem import Freedom, Problem
from kmjax._model.model import Model
from kmjax._plan.blocks import block_length_for, capacity_for, capacity_for_many, check_blocks, rows_for
from kmjax._plan.derived import Derived
from kmjax._plan.design import Design, Designer
from kmjax._plan.holds import subspace
from kmjax._plan.lags import LagLimits, lags_of_noise
from kmjax._plan.limits import checked_model
from kmjax._plan.options import FitOptions, noise_options
from kmjax._plan.reported import known_values, places_in, reported_model
from kmjax._plan.shapes import chosen_lags, dense_count, equations_for
from kmjax._plan.strata import mobility_depends_on_length
from kmjax._series.pilot import Pilot
from kmjax._series.stream import Stream
from kmjax._sums.spec import SumsSpec

_FEWEST_SAMPLES, _PER_PARAMETER = 200, 8  # below these, not even rough errors can be had
_TYPICAL = 512  # points


@dataclass(frozen=True, eq=False)
class TableFit:
    """One table of sums, (capacity, spec.row_size), and the fit to it."""

    spec: SumsSpec
    block_length: int
    capacity: int
    problem: Problem
    options: FitOptions
    grid: LagGrid
    freedom: Freedom  # of all of θ but the noise
    offset: np.ndarray  # a drift and diffusion that satisfy what is held
    known_noise: np.ndarray | None  # its part of θ
    blocks: Blocks
    model: Model  # the one that orders θ, in the frame
    regression: bool = False  # see `regression.py`

    @property
    def equations(self) -> Equations:
        return self.problem.equations

    @property
    def max_lag(self) -> int:
        return int(self.spec.lags[-1])

    @property
    def without_noise(self) -> np.ndarray | None:
        """The equations (rows, E) to fit if there is no noise, marked with 1; None if those are all.

        The first lag then holds all that can be known, and the others only test the model. If there is noise
        after all, the result is the classical estimate that ignores it.
        """
        equations, is_even = self.equations, self.spec.pooling is None
        if self.options.uniform or not equations.exact or equations.blurred or not is_even:
            return None
        rows = equations.regression_rows | (not self.regression)
        return np.outer(rows, np.arange(len(self.grid.chosen)) == 0).astype(float)

    @property
    def regresses_force(self) -> bool:
        return self.regression and self.equations.of_velocities

    @property
    def kept(self) -> np.ndarray:
        """The equations (rows, E) that are fitted or tested, marked with 1.

        The regression of a force takes one step of the velocity, just past the stencil. The mean square of
        the steps is kept at all lags, since it tells the diffusion from the noise.
        """
        equations, lags = self.equations, self.spec.lags[self.grid.chosen]
        if not self.regresses_force:
            return np.ones((len(equations.components), len(lags)))
        step = lags == lags[min(np.searchsorted(lags, 2 * self.model.instrument.overlap), len(lags) - 1)]
        first = np.diff(equations.components, prepend=-1) > 0
        return (np.outer(equations.regression_rows, step) | (first & ~equations.of_drift)[:, None]).astype(
            float
        )

    @property
    def candidates(self) -> np.ndarray:
        """Which of the noise model's `nested` the user's choice and the number of lags allow."""
        noise, spare = self.equations.model.noise, len(self.grid.chosen)
        spare -= self.equations.lags_needed(self.options.order)
        return np.array(
            [
                self.options.noise in (None, name) and lags_of_noise(noise, mask.sum()) <= spare
                for name, mask in noise.nested.items()
            ]
        )

    @property
    def table_key(self) -> tuple[object, ...]:
        """Fits of one series that agree in this have the same table."""
        spec = self.spec
        numbers = tuple(np.asarray(array).tobytes() for array in (spec.lags, *spec.frame))
        shapes = spec._replace(lags=None, frame=None, pooling=None)  # type: ignore[arg-type]
        return shapes, numbers, self.block_length, self.capacity

    @property
    def equation_count(self) -> int:
        return len(self.equations.components) * len(self.grid.chosen)

    def filled(self, origins: np.ndarray) -> Self:
        """For a table whose blocks hold so many times each."""
        return replace(self, blocks=_blocks(origins, self.spec, self.block_length, self.equation_count))

    def without_gaps(self, length: int) -> Self:
        """For one whole series of a length."""
        return self.filled(_whole(length, self.spec, self.block_length, self.capacity))


@dataclass(frozen=True, eq=False)
class FitPlan:
    """The last fit gives the result. One before it gives the noise, for a method that cannot find it."""

    model: Model  # as it is reported
    fits: tuple[TableFit, ...]
    options: FitOptions
    names: tuple[str, ...]
    dt: float | None
    given: dict[int, float]  # held values, by position among the reported parameters
    lag_limits: LagLimits
    # The others are for a series that is not the recording itself, or for bases that are no polynomials.
    derived: Derived | None = None
    stream: Stream | None = None  # what the pass reads
    places: np.ndarray | None = None  # of the fitted parameters among the reported ones
    steps_used: int | None = None  # of uneven samples

    def in_frame(self, columns: np.ndarray) -> np.ndarray:
        """Rows of the derived series as the points of the frame's model."""
        frame = self.main.spec.frame
        return np.hstack([frame.of(columns[:, : len(frame.centre)]), columns[:, len(frame.centre) :]])

    @property
    def typical_points(self) -> np.ndarray | None:
        """Points in the frame that stand for a derived series. The frame of any other has made it round."""
        if self.derived is None:
            return None
        points = self.derived.pilot.points
        return self.in_frame(points[:: 1 + len(points) // _TYPICAL])

    @property
    def main(self) -> TableFit:
        return self.fits[-1]

    @property
    def time_unit(self) -> float:
        """That of θ, which is the largest lag, in the data's unit of time."""
        return self.main.max_lag * (self.dt or 1.0)

    @property
    def may_lengthen(self) -> bool:
        """Whether the user left the lags of the fit that finds the noise to the data."""
        return (self.options.max_lag is None or len(self.fits) > 1) and self.options.block_length is None

    def holding(self, given: dict[int, float]) -> Self:
        freedom, offset = subspace(
            _fitted(given, self.places), self.main.spec.frame, self.main.model, self.time_unit
        )
        main = replace(self.main, freedom=freedom, offset=offset)
        return replace(self, fits=(*self.fits[:-1], main), given=given)


def _fitted(given: dict[int, float], places: np.ndarray | None) -> dict[int, float]:
    """The given values by position among the fitted model's parameters."""
    if places is None:
        return given
    return {own: given[place] for own, place in enumerate(places.tolist()) if place in given}


def _whole(length: int, spec: SumsSpec, block_length: int, capacity: int) -> np.ndarray:
    return np.clip(length - spec.reach - block_length * np.arange(capacity), 0, block_length)


def _blocks(origins: np.ndarray, spec: SumsSpec, block_length: int, equations: int) -> Blocks:
    check_blocks(origins, block_length, spec.reach)
    return arranged(origins, spec.reach / block_length, equations)


def table_fit(
    spec: SumsSpec,
    options: FitOptions,
    given: dict[int, float],
    dt: float,
    block_length: int,
    origins: np.ndarray,
    *,
    regression: bool = False,
    within_strata: bool = False,
    design: Design | None = None,
) -> TableFit:
    """The fit to a table that is, or will be, taken by this spec, with so many times in each block."""
    design = design or Design(spec, options.model(spec.layout.dimension))
    model = design.model
    equations, lags = (
        equations_for(spec.layout, model, options, len(spec.strata)),
        tuple(int(lag) for lag in spec.lags),
    )
    chosen = chosen_lags(equations, options)
    known = None
    if (noise := options.known_noise) is not None:
        known = model.noise.from_frame(spec.frame.leading(model.dimension).inverse()) @ model.noise.values_of(
            noise
        )
    elif options.noise_size(model) == 0:
        known = np.zeros(model.noise.size)
    grid = lag_grid(lags, chosen, spec.smoothing, model.instrument, spec.short_strata, within_strata)
    model = replace(model, nuisance=equations.model.nuisance)
    return TableFit(
        spec,
        block_length,
        len(origins),
        Problem(equations, dense_count(equations, options) > 0, options.solver),
        options,
        grid._replace(
            filters=design.filters, expansion=design.expansion, drift_past_blur=np.bool_(regression)
        ),
        *subspace(given, spec.frame, model, lags[-1] * dt),
        known,
        _blocks(origins, spec, block_length, len(equations.components) * len(chosen)),
        model,
        regression,
    )


def _earlier_fits(model: Model, options: FitOptions) -> list[FitOptions]:
    """The options of a fit that finds the noise, if the method needs one."""
    if options.method.finds_noise or options.noise_size(model) == 0:
        return []
    first = noise_options() if options.uniform else FitOptions(*options.degrees, Integral)
    noise = {"noise": options.noise, "noise_memory": options.noise_memory}
    return [replace(first, precision=options.precision, **noise)]  # type: ignore[arg-type]


def _check_amount(pilot: Pilot, model: Model, samples: float) -> None:
    if samples < (least := max(_FEWEST_SAMPLES, _PER_PARAMETER * model.size)):
        raise InputError(
            f"The series is too short: it has {samples:.0f} samples, and a model with {model.size} "
            f"parameters needs {least} at the very least. Pass more samples, or lower the degrees."
        )
    for name, column in zip(pilot.names[: pilot.variables], pilot.points.T, strict=False):
        most = max(*model.degrees, 2)
        few = column[:: max(1, len(column) // 256)]  # a quick look that spares most columns the sorting
        if len(np.unique(few)) <= most and (levels := len(np.unique(column))) <= most:
            raise InputError(
                f"The variable {name!r} takes only {levels} different values, too few for a diffusion with "
                "polynomials of this degree. Leave it out."
            )


def plan_from(
    pilot: Pilot,
    options: FitOptions,
    dt: float | None,
    length: int | None = None,
    at_least: int = 0,
    *,
    reusable: bool = False,
    derived: Derived | None = None,
) -> FitPlan:
    """With a `length`, the pilot only stands for a gap-free series of that length.

    `at_least` is a floor for the largest lag of the fit that finds the noise. A plan that is `reusable`
    for further data has no strata. `derived` says what the pilot's series is, if not the recording itself.
    """
    if derived is None and not options.is_polynomial:
        raise InputError("Only kmjax.fit of the data takes other bases than polynomials. Give degrees here.")
    designer = Designer(derived or Derived.plain(pilot, options), dt or 1.0)
    model = designer.model(options)
    reported = reported_model(model, designer.derived)
    places = places_in(reported, model, designer.derived)
    given = known_values(reported, places, designer.derived)
    extents = pilot.stream.extents if length is None else np.array([length])
    _check_amount(pilot, model, pilot.coverage * (length or pilot.stream.length))
    fits = [*_earlier_fits(model, options), options]
    choices = [designer.lags(each, extents, at_least, length is None and not reusable) for each in fits]
    designs = designer.designs(fits, choices)
    last, regression = designs[-1], choices[-1].traits.regression
    is_shared, dt = length is not None, designer.lag_unit or dt
    length = length or (last.stream or pilot.stream).length

    # The tables share their blocks, so that the error of the noise can be carried from one fit to the next.
    reach, row_size = max(each.spec.reach for each in designs), max(each.spec.row_size for each in designs)
    dense = (
        0 if options.uniform else dense_count(equations_for(last.spec.layout, last.model, options), options)
    )
    capacity = capacity_for(
        row_size, dense, length, reach, not options.uniform, last.spec.layout.appended > 0
    )
    block_length = block_length_for(length, reach, capacity, options.block_length, regression)
    if is_shared:
        capacity = capacity_for_many(capacity, dense, rows_for(length, block_length))
    planned = tuple(
        table_fit(
            design.spec,
            each,
            _fitted(given, places) if each is options else {},
            dt or 1.0,
            block_length,
            _whole(length, design.spec, block_length, capacity),
            regression=choice.traits.regression,
            within_strata=choice.stratified and mobility_depends_on_length(pilot, choice.lags),
            design=design,
        )
        for design, each, choice in zip(designs, fits, choices, strict=True)
    )
    plan = FitPlan(reported, planned, options, designer.derived.variables, dt, given, choices[0].limits)
    if derived is None:
        return plan
    return replace(plan, derived=derived, stream=last.stream, places=places, steps_used=last.steps_used)


def checked_pilot(stream: Stream, options: FitOptions, names: Sequence[str]) -> Pilot:
    """The pilot of a stream, which is not read if the model is too large."""
    checked_model(stream.dimension, options)
    return Pilot(stream, names)
