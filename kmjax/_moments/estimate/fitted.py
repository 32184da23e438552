"""A plan and the estimate under it, on the host."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from kmjax._errors import InputError
from kmjax._moments.estimate.pipeline import FrameEstimate
from kmjax._moments.plan.plan import FitPlan


class Fitted(NamedTuple):
    """One fit, or a batch of them. A batch has a first axis over its members in every array."""

    plan: FitPlan
    estimate: FrameEstimate
    # The rest is in the data's units.
    values: np.ndarray
    covariance: np.ndarray
    centred: tuple[np.ndarray, np.ndarray, np.ndarray] | None  # (centre, values, covariance) in x − centre
    left_over: np.ndarray  # the error of the correction for the observation's bias
    bias_left: Any  # the largest entry of `left_over`, in standard errors of the sampling
    p_value: Any  # NaN if there are no more equations than parameters
    converged: Any
    tables: Sequence[np.ndarray] = ()  # a batch leaves its own on the device

    @property
    def origins(self) -> np.ndarray:
        """For each block, the number of times that start a pair."""
        return np.asarray(self.estimate.raw)[..., 0, 0]

    @property
    def is_finite(self) -> Any:
        """Whether the estimate is finite in the frame."""
        return are_finite(self.estimate.theta, self.estimate.covariance)

    def checked(self) -> Self:
        """This single fit, unchanged. It raises an `InputError` unless the result is finite."""
        if not self.is_finite:
            raise InputError(
                "The data do not determine this model: the fit gave no finite result. Look for outliers and "
                "for variables that do not fluctuate, or lower the degrees."
            )
        if not are_finite(self.values, self.covariance):
            raise InputError(
                "The coefficients overflow in the data's units. Use units in which the data and dt are "
                "nearer 1."
            )
        return self

    @property
    def noise_time(self) -> Any:
        """The longest relaxation time of a noise that was fitted, in samples."""
        model, theta = self.plan.main.model, np.asarray(self.estimate.theta)
        is_fitted = np.isfinite(theta).all(axis=-1) & (self.plan.main.known_noise is None)
        return model.noise.longest_time(np.where(is_fitted[..., None], theta[..., model.noise_part], 0))


def are_finite(values: Any, covariance: Any) -> Any:
    """Whether the values and the covariance are all finite, for each member. It takes NumPy or JAX arrays."""
    xp = values.__array_namespace__()
    return xp.isfinite(values).all(axis=-1) & xp.isfinite(covariance).all(axis=(-2, -1))
