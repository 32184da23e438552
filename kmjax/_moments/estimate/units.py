"""From the coordinates of the sums back to the data's own, exactly."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kmjax._model.coordinates import Frame
from kmjax._moments.estimate.fitted import Fitted, are_finite
from kmjax._moments.estimate.pipeline import FrameEstimate
from kmjax._moments.plan.plan import FitPlan
from kmjax._result.propagation import independent_errors

_LEFT_OVER = 0.3  # the share of a corrected bias that counts as the error of that correction


def to_data(plan: FitPlan, absent: Any, frame: Frame) -> Any:
    """The matrix from θ to the reported parameters. It gives exact zeros for the noise's `absent` ones."""
    fitted, xp = plan.main.model.from_frame(frame, plan.time_unit), absent.__array_namespace__()
    matrix = np.zeros((*fitted.shape[:-2], plan.model.size, fitted.shape[-1]))
    matrix[..., plan.places, :] = fitted
    process = xp.zeros((*absent.shape[:-1], plan.model.process_part.stop), bool)
    return matrix * xp.where(xp.concatenate([process, absent], axis=-1), 0.0, 1.0)[..., None]


@np.errstate(all="ignore")
def in_data_units(plan: FitPlan, estimate: FrameEstimate, samples: Sequence[Any] = ()) -> Fitted:
    """The estimate in the data's units, corrected for the observation's bias.

    For a batch, `samples` holds each member's own sample, in place of the plan's.
    """
    from scipy.special import chdtrc

    def transformed(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        matrix, theta = to_data(plan, np.asarray(estimate.noise.absent), frame), np.asarray(estimate.theta)
        return (matrix @ theta[..., None])[..., 0], matrix @ estimate.covariance @ matrix.mT

    (values, covariance), given = transformed(plan.frame), list(plan.given)
    # What was given comes back as it was given, without the rounding of two changes of coordinates.
    values[..., given] = list(plan.given.values())
    covariance[..., given, :] = covariance[..., given] = 0
    finite, centred = are_finite(values, covariance), None
    if local := plan.model.about_centre(plan.frame):
        centre = np.broadcast_to(plan.frame.centre, (*finite.shape, plan.model.dimension))
        centred = centre, *transformed(local)
    errors, bias = np.sqrt(abs(np.diagonal(covariance, 0, -2, -1))), np.zeros_like(values)
    for member in filter(finite.__getitem__, np.ndindex(finite.shape)):
        sample = samples[member[0]] if samples else plan.sample
        bias[member] = plan.observation.bias(plan.model, values[member], errors[member] > 0, sample)
    left, test = _LEFT_OVER * bias, estimate.goodness
    return Fitted(
        plan,
        estimate,
        values=values - bias,
        covariance=covariance + left[..., None] * left[..., None, :],
        centred=centred,
        left_over=left,
        bias_left=(abs(left) / np.where(errors > 0, errors, 1)).max(axis=-1),
        p_value=np.where(np.asarray(test.degrees) >= 1e-3, chdtrc(test.degrees, test.statistic), np.nan)[()],
        converged=finite & estimate.converged,
    )


def covariance_root(fitted: Fitted) -> np.ndarray:
    """R with RᵀR = the covariance of one result. Where terms cancel, it keeps twice as many digits."""
    plan, estimate = fitted.plan, fitted.estimate
    matrix = to_data(plan, np.asarray(estimate.noise.absent), plan.frame)
    matrix[list(plan.given)] = 0
    root = independent_errors(np.asarray(estimate.covariance)) @ matrix.T
    return np.vstack([root, fitted.left_over]) if fitted.left_over.any() else root
