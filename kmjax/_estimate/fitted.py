"""A plan, its tables of sums and the estimate from them, on the host."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kmjax._errors import InputError
from kmjax._estimate.execution import estimate_of
from kmjax._estimate.lag_shift import lag_shift
from kmjax._estimate.pipeline import FrameEstimate
from kmjax._estimate.units import DataEstimate, in_data_units
from kmjax._model.monomials import symmetric_index
from kmjax._model.noise import Noise
from kmjax._plan.plan import FitPlan
from kmjax._spelling import keyword

_DOUBTFUL = 0.01  # the p-value of the fit test


@dataclass(frozen=True, eq=False)
class Fitted:
    plan: FitPlan
    tables: Sequence[np.ndarray]
    estimate: FrameEstimate

    @property
    def origins(self) -> np.ndarray:
        """For each block, the number of times that start a pair."""
        return self._counts[:, 0]

    @property
    def steps_used(self) -> int:
        """The number of pairs at the first lag."""
        return self.plan.steps_used or int(self._counts[:, 1].sum())

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.plan.main.spec.counts(self.tables[-1])

    def plain_sums(self, lagged: bool) -> np.ndarray:
        """By block, in the frame: Σ (1, z)(1, z)ᵀ, or Σ Δz (1, z)ᵀ at the first lag."""
        return self.plan.main.spec.plain_sums(self.tables[-1], lagged)

    @cached_property
    def lag_shift(self) -> dict[str, tuple[float, float]] | None:
        """How far drift and diffusion move between the short and the long lags; None if that is not known."""
        return lag_shift(self.plan, self.estimate) if self.is_finite else None

    @property
    def has_low_p_value(self) -> bool:
        """Whether the fit test doubts the model, even if it does not reject it."""
        return bool(self.result.p_value < _DOUBTFUL)

    @cached_property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.estimate.theta).all() and np.isfinite(self.estimate.covariance).all())

    @cached_property
    def result(self) -> DataEstimate:
        result = in_data_units(self.plan, self.estimate)
        if not self.is_finite:
            raise InputError(
                "The data do not determine this model: the fit gave no finite result. Look for outliers and "
                "for variables that do not fluctuate, or lower the degrees."
            )
        if not (np.isfinite(result.values).all() and np.isfinite(result.covariance).all()):
            raise InputError(
                "The coefficients overflow in the data's units. Use units in which the data and dt are "
                "nearer 1."
            )
        return result

    @cached_property
    def noise(self) -> Noise:
        """In the frame, with times in samples."""
        model = self.plan.main.model
        return model.noise.noise(np.asarray(self.estimate.theta)[model.noise_part])

    @cached_property
    def noise_time(self) -> float:
        """The longest relaxation time of a noise that was fitted, in samples."""
        if self.plan.main.known_noise is not None or not np.isfinite(self.estimate.theta).all():
            return 0.0
        return float(self.noise.relaxation_times[-1])

    @property
    def noise_over_diffusion(self) -> float:
        """V / D2 at the data's centre, in samples, for the variable in which it is largest.

        It is 0 unless the model is the paper's kind and its equations hold at any lag.
        """
        main, theta = self.plan.main, np.asarray(self.estimate.theta)
        if not (main.equations.exact and main.model.is_plain and self.is_finite):
            return 0.0
        model, tiny = main.model, np.finfo(float).eps
        diffusion = model.split(theta)[1][np.diag(symmetric_index(model.dimension)), 0] / main.max_lag
        return float((np.diag(self.noise.covariance) / np.maximum(diffusion, tiny)).max())


def fit_tables(plan: FitPlan, tables: Sequence[np.ndarray]) -> Fitted:
    plan = filled_plan(plan, tables)
    return Fitted(plan, tables, estimate_of(plan, tables))


def filled_plan(plan: FitPlan, tables: Sequence[np.ndarray]) -> FitPlan:
    """With its blocks arranged as the tables turned out."""
    counted = [(each, each.spec.counts(table)) for each, table in zip(plan.fits, tables, strict=True)]
    plan = replace(plan, fits=tuple(each.filled(counts[:, 0]) for each, counts in counted))
    for each, counts in counted:
        if not (pairs := counts[:, 1:].sum(axis=0)).all():
            raise InputError(
                f"The gaps leave no pair of samples at lag {each.spec.lags[pairs.argmin()]}. Lower "
                f"{keyword('max_lag')}, or pass the stretches between the gaps as trajectories."
            )
    return plan
