"""An estimate as data: what a `Fit` reports, and what the checks look at."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._data.stream import Stream
from kmjax._model.assumptions import Assumptions
from kmjax._model.coordinates import Frame
from kmjax._model.model import Model
from kmjax._result import Evidence, ModelTest

if TYPE_CHECKING:
    from jaxtyping import Float, Real

NEGATIVE = -4.0  # a variance this many standard errors below zero is no accident
DOUBTFUL = 0.01  # the p-value below which the fit test doubts a model


class FittedSeries(NamedTuple):
    """The series that the equations were fitted to. With inertia, its first columns are velocities."""

    sample: tuple[np.ndarray, ...]  # stretches of it, in the data's units
    trajectories: int
    stream: Stream | None  # all of it, unless only its sums are at hand
    duration: Any  # the time that it spans, in samples
    has_single_steps: bool = True  # whether its rows are the recording's own, one dt apart
    noise_remains: bool = True  # whether its first columns carry the full measurement noise
    if_rejected: str = ""  # what to try if the model is rejected, and the series rests on an approximation


class Standardised(NamedTuple):
    """The estimate in coordinates z in which the fitted series has about unit spread."""

    frame: Frame
    model: Model  # the model that gives the order of θ
    theta: Float[np.ndarray, "*members theta"]
    covariance: Float[np.ndarray, "*members theta theta"]
    time_unit: float = 1.0  # the unit of time of θ, in samples
    angles: tuple[int, ...] = ()  # the axes along which z is a phase
    unexplained: Float[np.ndarray, "N N"] | None = None  # the covariance less the response to any inputs


class BlockStatistics(NamedTuple):
    """What each of B successive blocks of time holds, and what it does to the estimate. All are in z."""

    length: int  # the length of a block, in samples
    counts: Real[np.ndarray, "*members B"]  # the number of samples that were used
    moments: Float[np.ndarray, "*members B moments moments"]  # Σ (1, z)(1, z)ᵀ over those samples
    influence: Float[np.ndarray, "*members B theta"]  # the error of θ is the sum of these
    shares: Float[np.ndarray, "*members B"]  # each block's share of the squared residuals
    # The covariance of a step with its starting point, over all blocks.
    step_covariance: Float[np.ndarray, "*members N N"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """What an estimator hands on: the values, their covariance, and what the checks need.

    The fields up to `centred` become those of a `Fit`. An estimator may leave out any with a default.
    """

    model: Model
    variables: tuple[str, ...]
    dt: float | None
    values: np.ndarray
    covariance: np.ndarray
    noise_model: str = "none"
    settings: dict[str, Any] = field(default_factory=dict)
    evidence: Evidence | None = None  # by default, the sample of the series alone
    test: ModelTest | None = None
    log_likelihood: float | None = None
    covariance_root: np.ndarray | None = None  # R with RᵀR = covariance, which keeps more digits
    centred: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    assumptions: Assumptions
    series: FittedSeries
    standardised: Standardised
    blocks: BlockStatistics
    # If a filter has run: its standardised prediction error for each row of the recording, or NaN.
    innovations: Float[np.ndarray, "rows columns"] | None = None

    is_doubted: Any = False  # whether a test of the fit doubts the model, even if it does not reject it
    # The lowest variance that the data ask of the noise along any axis, in standard errors.
    lowest_variance: Any = 0.0
    noise_time: Any = 0.0  # the longest relaxation time of a noise that was fitted, in samples
    noise_is_slow: Any = False  # whether it is too slow for the estimator to tell it from the process
    horizon: float = np.inf  # the longest time across which the estimator compares samples

    # The checks that rest on this estimator's own limits, by warning code. Each takes a `FitContext` and
    # gives a message or None. The codes that are asked for are those of `_of_estimator` in `_checks`.
    checks: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    misfit_matters: str = ""  # a sentence on how far the result moves if the model is rejected
    fuller_method: str = ""  # how to ask for a method that neglects less, if there is one

    @property
    def samples(self) -> Any:
        """The number of samples that were used."""
        return self.blocks.counts.sum(axis=-1).astype(np.int64)


class EstimateBatch(NamedTuple):
    """The estimates of one model for many series, kept as arrays."""

    # All members as one estimate, without settings or evidence. Its numbers have a first axis over them, and
    # a member with no test has a p-value of NaN. Its `checks` only mark the members for which they may fire.
    stacked: Estimate
    series: Float[np.ndarray, "members columns T"]  # the fitted series, or samples of them, padded with NaN
    member: Callable[[int], Estimate]  # makes the whole estimate of one member
    # Members that were fitted from datasets have their numbers, their variables' names, and their data.
    numbers: Sequence[int] = ()
    variables: Sequence[tuple[str, ...]] = ()
    data: Sequence[Dataset] = ()
