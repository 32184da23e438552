"""What a sampling provides, and the pairs of samples that it chooses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kmjax._data.stream import Stream
from kmjax._model.model import Model
from kmjax._moments.design.base import EquationDesign
from kmjax._moments.equations.base import DataTraits
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.spec import SumsSpec


@dataclass(frozen=True, eq=False, kw_only=True)
class Pairs:
    """Which samples one table of sums pairs, and over how much of the past its weights are smoothed."""

    unit: float | None  # the unit of the lags, in the data's unit of time
    lags: tuple[int, ...]
    usual_limit: int = 0  # these two are the largest lags that the amount of data allows; see `lag_limit`
    needed_limit: int = 0
    across_gaps: bool = False  # whether pairs may reach across gaps
    smoothing: float = 0.0
    stratified: bool = False  # see `SumsSpec`
    within_strata: bool = False  # see `lag_grid`
    traits: DataTraits = DataTraits()  # noqa: RUF009

    has_single_steps: ClassVar[bool] = True  # whether pairs at the first lag are the steps between samples
    keywords: ClassVar[tuple[str, ...]] = ("max_lag",)  # the keywords by which the user can change the lags
    is_stepwise: ClassVar[bool] = False  # whether the sums follow the inputs from sample to sample

    def bias_of_turning(self, speed: float, turns: np.ndarray) -> tuple[str, float]:
        """Words for what these pairs miss of a turning angle, and the bias of D2 that it causes.

        `speed` is the angle's RMS turn and `turns` its drift at some points, both in radians per unit of lag.
        """
        return "", 0.0

    def affords(self, layout: Layout) -> bool:
        """Whether these pairs are worth sums of this size."""
        return True

    def adapted(self, spec: SumsSpec) -> SumsSpec:
        """The spec with whatever else the pass must know of these pairs."""
        return spec

    def stream(self, series: Stream) -> Stream:
        """What the pass reads of a series."""
        return series

    def steps_used(self, first_pairs: int) -> int:
        """The steps between successive samples that the sums hold, given their count of pairs at lag 1."""
        return first_pairs


@dataclass(frozen=True, eq=False)
class Sampling(ABC):
    dt: float | None  # the usual time between samples
    # If given, the plan is for whole series of this length, and the pilot's data only stand for them.
    length: int | None = None

    @abstractmethod
    def pairs(
        self, pilot: Pilot, design: EquationDesign, model: Model, options: FitOptions, at_least: int
    ) -> Pairs:
        """The pairs that suit the `pilot`'s time scales. `at_least` is a floor for the largest lag."""

    def duration(self, samples: Any, unit: float | None) -> Any:
        """The time that so many usable samples span, in a unit of the lags."""
        return samples

    @property
    def if_input_too_fast(self) -> str:
        """The end of the warning that an input changes too quickly for the sums: the cause and the remedy."""
        return (
            "for a model this large, or beside so many gaps. Use fewer terms or variables, or record the "
            "inputs without gaps"
        )

    @property
    def settings(self) -> dict[str, Any]:
        return {}
