"""The making of a plan from a dataset and the options."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kmjax._data.angles import on_circles
from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._errors import InputError, UnsuitedError
from kmjax._model.coordinates import Frame
from kmjax._model.holds import given_values
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.recording import Recording
from kmjax._moments.design.choice import design_kind
from kmjax._moments.drive.inputs import drive_of
from kmjax._moments.observation.inertial import observed
from kmjax._moments.options import FitOptions, noise_options
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.plan.blocks import block_length_for, capacity_for, capacity_for_many, rows_for
from kmjax._moments.plan.plan import FIRST, FitPlan, Revision
from kmjax._moments.plan.shapes import chosen_lags, dense_count, equations_for
from kmjax._moments.plan.table_fit import TableFit, table_fit
from kmjax._moments.sampling.base import Pairs, Sampling
from kmjax._moments.sampling.uneven import sampled
from kmjax._moments.sums.spec import SumsSpec

FEWEST_SAMPLES, _PER_PARAMETER = 200, 8  # the fewest samples, in all and per parameter, for even rough errors


class Planner:
    """The maker of plans: it looks at the data once, and then makes a plan for each revision of their fit.

    A `sampling` is given for a plan that will also serve other data.
    """

    def __init__(self, data: Dataset, options: FitOptions, sampling: Sampling | None = None) -> None:
        kind, self.options = design_kind(data, options), options
        self.sampling, data = sampled(data, options) if sampling is None else (sampling, data)
        self._data, (self.observation, self._points) = data, observed(data, options)
        self.design = kind(self.observation, options, self._points)
        self.pilot, self.drive = self.design.pilot, drive_of(self.design, data)

    def plan(self, revision: Revision = FIRST) -> FitPlan:
        options, design, observation = self.options, self.design, self.observation
        device = revision.instrument(options)
        model = design.model(options, device)
        reported, places, known = observation.reported(model, self._sample)
        given = given_values(reported, options, observation.variables, known)
        self._check_amount(model)

        main = self._table_fit(options, device, revision.lag)
        earlier = [self._table_fit(each, device, revision.lag, main.spec.frame) for each in _earlier(main)]
        return FitPlan(
            model=reported,
            fits=self._in_blocks([*earlier, main]),
            observation=observation,
            sampling=self.sampling,
            revision=revision,
            places=places,
            sample=self._sample,
            points=design.typical_points(main.spec.frame),
            settings=design.settings(reported),
        ).holding(dict.fromkeys(design.redundant(reported), 0.0) | given)

    def stream(self, plan: FitPlan, other: tuple[Stream, Recording] | None = None) -> Stream:
        """What the pass reads for one of this planner's plans, of its own series and inputs or of `other`."""
        pairs, (series, inputs) = plan.main.pairs, other or (self.pilot.stream, self._data.inputs)
        return pairs.stream(self.drive.stream(series, inputs, plan.main.model.instrument, pairs.is_stepwise))

    @cached_property
    def _sample(self) -> tuple[np.ndarray, ...]:
        """Stretches of the data as points of the reported model. As a rule they are the pilot's own."""
        return self.pilot.stretches if self.observation.keeps_samples else Stream(self._points).stretches()

    @cached_property
    def _timing(self) -> Pilot:
        """The pilot that shows how fast the process is. An angle that goes round shows that on its circle."""
        pilot, periods = self.pilot, self.observation.column_periods
        turning = [
            p if p and span > p else None for p, span in zip(periods, np.ptp(pilot.points, 0), strict=True)
        ]
        if any(turning):
            stream = Stream([on_circles(each, turning) for each in pilot.stream.pieces])
            names = [name for name, p in zip(pilot.names, turning, strict=True) for _ in range(1 + bool(p))]
            pilot = Pilot(stream, names, stream.dimension)
        return self.drive.timing(pilot, sum(1 + bool(p) for p in turning[: self.observation.measured]))

    def _table_fit(
        self, options: FitOptions, device: Instrument, at_least: int, frame: Frame | None = None
    ) -> TableFit:
        model = self.design.model(options, device)
        choose = partial(self.sampling.pairs, self._timing, self.design, model)
        fits = (
            self._fit_to(pairs, model, options, frame)
            for pairs in self.drive.pairs(choose, model, options, at_least)
        )
        return next(each for each in fits if each.pairs.affords(each.spec.layout))

    def _fit_to(self, pairs: Pairs, model: Model, options: FitOptions, frame: Frame | None) -> TableFit:
        design, method = self.design, self.design.method(options)
        family = options.weights or method.default_weights(model, pairs.traits)
        frame = frame or design.frame(family)
        in_samples = np.array(pairs.lags) * (pairs.unit or 1) / (self.sampling.dt or 1)
        layout = design.layout(model, options, family, pairs.lags)
        layout, expansion = design.expanded(layout, model, frame, in_samples[-1])
        layout, step_terms = self.drive.sums(layout, pairs, model, frame)
        unexplained = self.drive.unexplained(in_samples, frame)
        if unexplained is not None and np.linalg.eigvalsh(unexplained[0])[0] < design.finest_step:
            layout = replace(layout, precision="float64")  # the process is a small difference of the columns
        spec = pairs.adapted(
            SumsSpec(layout, np.array(pairs.lags), frame, pairs.across_gaps, pairs.smoothing)
        )
        # Single steps resolve a rotation by themselves.
        kind = method if pairs.is_stepwise else design.equations(options, in_samples[-1])
        equations = equations_for(kind, spec.layout, model, options)
        if pairs.stratified:  # each lag that gives equations ends a stratum
            spec = spec._replace(short_strata=tuple(spec.lags[chosen_lags(equations, options)[:-1]].tolist()))
            equations = replace(equations, strata=len(spec.strata))
        on_grid = {"expansion": expansion, "step_terms": step_terms, "unexplained": unexplained}
        return table_fit(spec, equations, model, options, self.observation, pairs, **on_grid)

    def _in_blocks(self, fits: list[TableFit]) -> tuple[TableFit, ...]:
        """The fits with common blocks, so that the error of the noise can pass from one fit to the next."""
        options, main, layout = self.options, fits[-1], fits[-1].spec.layout
        length = self.sampling.length or self.pilot.stream.length + layout.successors
        reach, row_size = max(each.spec.reach for each in fits), max(each.spec.row_size for each in fits)
        dense = 0 if options.uniform else dense_count(main.equations, options)
        capacity = capacity_for(row_size, dense, length, reach, not options.uniform, layout.appended > 0)
        block_length = block_length_for(length, reach, capacity, options.block_length, main.regression)
        if self.sampling.length:
            capacity = capacity_for_many(capacity, dense, rows_for(length, block_length))
        return tuple(
            replace(each, block_length=block_length, capacity=capacity).without_gaps(length) for each in fits
        )

    def _check_amount(self, model: Model) -> None:
        pilot = self.pilot
        samples = pilot.coverage * (self.sampling.length or pilot.stream.length)
        if samples < (least := max(FEWEST_SAMPLES, _PER_PARAMETER * model.size)):
            raise UnsuitedError(
                f"The series is too short: it has {samples:.0f} samples, and a model with {model.size} "
                f"parameters needs {least} at the very least. Pass more samples, or lower the degrees."
            )
        for name, column in zip(pilot.names[: pilot.variables], pilot.points.T, strict=False):
            most = max(*model.degrees, 2)
            few = column[:: max(1, len(column) // 256)]  # a quick look that spares most columns the sorting
            if len(np.unique(few)) <= most and (levels := len(np.unique(column))) <= most:
                raise InputError(
                    f"The variable {name!r} takes only {levels} different values, too few for a diffusion "
                    "with polynomials of this degree. Leave it out."
                )


def _earlier(main: TableFit) -> list[FitOptions]:
    """The options of a fit that finds the noise, if the method needs one."""
    options = main.options
    if options.method.finds_noise or main.known_noise is not None:
        return []
    first = noise_options() if options.uniform else FitOptions(*options.bases)
    return [
        replace(first, precision=options.precision, noise=options.noise, noise_memory=options.noise_memory)
    ]
