"""Samples at irregular times. Their pairs are pooled by the time between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import UnsuitedError
from kmjax._model.model import Model
from kmjax._model.recording import Recording
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sampling.base import Pairs, Sampling
from kmjax._moments.sampling.even import Even
from kmjax._moments.sampling.pooling import lag_unit, pooled
from kmjax._runtime.spelling import keyword

# The largest lag may grow to this to span the process's time, where the unit of the lags is shorter than the
# median step.
_HALVED_REACH = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class Uneven(Sampling):
    stamps: Sequence[np.ndarray]

    def pairs(
        self, pilot: Pilot, design: EquationDesign, model: Model, options: FitOptions, at_least: int
    ) -> Pairs:
        """Pooled pairs, whose reach follows from the lags that the samples would get if they were even."""
        even = Even(self.dt, strata=False).pairs(pilot, design, model, replace(options, smoothing=0.0), 0)
        unit, largest = lag_unit(self.stamps, pilot), even.lags[-1]
        reach = min(largest * (self.dt or 1.0) / unit, max(largest, _HALVED_REACH))
        even = replace(even, traits=even.traits._replace(regression=False))
        # Each lag pools a window that grows with it, and the sums must not oscillate within that.
        reach = min(max(reach, at_least), design.smooth_reach * (self.dt or 1.0) / unit)
        return pooled(even, self.stamps, unit, int(reach))

    def duration(self, samples: Any, unit: float | None) -> Any:
        return float(sum(np.ptp(each) for each in self.stamps if len(each)) / (unit or 1))

    @property
    def if_input_too_fast(self) -> str:
        return (
            "for uneven stamps. If it is known between them, give it on a fine and even grid, with NaN "
            "where the variables were not measured. If not, record at even intervals"
        )

    @property
    def settings(self) -> dict[str, Any]:
        steps = np.concatenate([np.diff(each) for each in self.stamps])
        return {"uneven": True, "median_step": float(np.median(steps))}


def sampled(data: Dataset, options: FitOptions) -> tuple[Sampling, Dataset]:
    """A dataset's sampling, and the dataset to fit. Among uneven samples, a gap is just a longer step."""
    variables, inputs = data.variables, data.inputs
    if variables.times is None:
        return Even(variables.dt), data
    _check_options(options, data.inertia)
    tables = zip(*(each.trajectories for each in (variables, inputs) if each.names), strict=True)
    present = [~np.isnan(np.hstack(own)).any(axis=1) for own in tables]

    def without_gaps(columns: Recording) -> Recording:
        tables, stamps = (
            tuple(np.asarray(each)[rows] for each, rows in zip(arrays, present, strict=True))
            for arrays in (columns.trajectories, columns._clocks)
        )
        return replace(columns, trajectories=tables, times=stamps)

    data = data.mapped(without_gaps)
    return Uneven(variables.dt, stamps=data.variables._clocks), data


def _check_options(options: FitOptions, inertia: bool) -> None:
    """Refuse the options that count in samples."""
    has_memory = options.known_noise is not None and options.known_noise._has_memory
    given = {
        name: getattr(options, name)
        for name in ("exposure", "lowpass", "noise_memory", "smoothing", "max_lag")
    }
    for name, value in (given | {"inertia": inertia, "noise": has_memory}).items():
        if value:
            raise UnsuitedError(
                f"{keyword(name)}{' with memory' * (name == 'noise')} needs evenly spaced samples, and these "
                "stamps are uneven. Leave it out, or pass the stretches in which the samples are even."
            )
