"""Samples at equal intervals, perhaps with gaps and in several trajectories."""

from dataclasses import dataclass

import numpy as np

from kmjax._errors import UnsuitedError
from kmjax._model.model import Model
from kmjax._model.smoothing import lead_for
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.equations.base import DataTraits
from kmjax._moments.equations.lag_grid import USUAL_COUNT
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.gaps import are_joins, usable_share
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sampling.base import Pairs, Sampling
from kmjax._moments.sampling.lags import (
    check_count,
    lag_limit,
    lags_up_to,
    outlasting_memory,
    process_time,
    with_pairs,
)
from kmjax._moments.sampling.smoothing import choose_smoothing, noise_share
from kmjax._moments.sampling.strata import MOST_LOST, lost_share, mobility_depends_on_length
from kmjax._runtime.spelling import keyword

_FEW = 200  # the samples per parameter below which the usual equations far outnumber the blocks
_KEPT = 0.8  # the least share of the pairs that stopping at gaps must keep


@dataclass(frozen=True, eq=False)
class Even(Sampling):
    strata: bool = True  # whether the sums may have strata; sums that serve further data cannot
    may_grow: bool = False  # whether more data will follow, so that the plan must not be for a short series
    across_gaps: bool | None = None  # whether pairs may reach across gaps, if the pilot is not to decide that

    def pairs(
        self, pilot: Pilot, design: EquationDesign, model: Model, options: FitOptions, at_least: int
    ) -> Pairs:
        extents = pilot.stream.extents if self.length is None else np.array([self.length])
        method, samples = design.method(options), pilot.coverage * extents.sum()
        strata, at_least = self.strata and method.exact, max(at_least, outlasting_memory(model))
        traits = self._traits(pilot, design, model, options, samples)

        def reach(lengths: np.ndarray) -> tuple[int, int, int, int]:
            """The process's time, the largest lag and its two limits, for trajectories of these lengths."""
            usual, needed = (lag_limit(lengths, samples, strata, each) for each in (False, True))
            time = process_time(pilot, min(usual, USUAL_COUNT) if traits.regression else usual)
            largest = method.largest_lag(design.useful_lag(time), needed if at_least else usual, at_least)
            return time, options.max_lag or largest, usual, needed

        time, largest, usual, needed = reach(extents)
        if (across_gaps := self.across_gaps) is None:
            across_gaps = usable_share(pilot.runs, largest) < _KEPT * usable_share(pilot.spans, largest)
            if across_gaps and are_joins(pilot, largest):
                across_gaps, (time, largest, usual, needed) = False, reach(pilot.runs)
        lags = lags_up_to(largest, 0 if at_least else time, samples, method, model, options)
        lags = design.refined(lags, options.max_lag is not None)

        largest, smoothing = lags[-1], options.smoothing
        has_noise = options.known_noise is not None or options.noise_size(model.noise) > 0
        share = noise_share(pilot, time) if method.exact and has_noise else 0.0
        if smoothing is None and not traits.regression:
            smoothing = choose_smoothing(pilot, share, time, largest, across_gaps, samples, strata)
        _check_length(largest, smoothing or 0.0, extents.max())
        stratified = strata and lost_share(pilot, largest, across_gaps) > MOST_LOST
        check_count(lags := with_pairs(pilot, lags) if across_gaps else lags, model, options)
        return Pairs(
            unit=self.dt,
            lags=lags,
            usual_limit=usual,
            needed_limit=needed,
            across_gaps=across_gaps,
            smoothing=smoothing or 0.0,
            stratified=stratified,
            within_strata=stratified and mobility_depends_on_length(design.pilot, lags),
            traits=traits._replace(noise_share=share),
        )

    def _traits(
        self, pilot: Pilot, design: EquationDesign, model: Model, options: FitOptions, samples: float
    ) -> DataTraits:
        few = samples < _FEW * model.size and not self.may_grow
        is_open = options.method.exact and not (options.uniform or options.weights or self.may_grow)
        regression = (
            is_open
            and design.allows_regression
            and design.observation.suits_regression(pilot, model.instrument, samples, few)
        )
        return DataTraits(pilot.has_heavy_tails, regression=regression, few_samples=few)


def _check_length(largest: int, smoothing: float, longest: int) -> None:
    if largest + lead_for(smoothing) >= longest:
        also = f" after a smoothing over {lead_for(smoothing) + 1}" if smoothing else ""
        raise UnsuitedError(
            f"The series is too short for lags up to {largest}{also}: its longest trajectory has "
            f"{longest} samples. Lower {keyword('max_lag')}{also and ' or ' + keyword('smoothing')}, "
            "or pass longer trajectories."
        )
