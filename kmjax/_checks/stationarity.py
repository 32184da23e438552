"""Whether the series changes its character along the way."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.length import too_short
from kmjax._spelling import keyword


def not_stationary(context: FitContext) -> str | None:
    remedy = "Fit shorter parts on their own."
    if context.may_be_free:
        remedy = f"If it is a random walk, use {keyword('drift_degree', 0)}."
    if context.trajectories == 1 and not context.is_free and context.stays_in_place:
        sums = context.plain_sums(False)
        counts = sums[:, 0, 0]
        eighth = (8 * (np.cumsum(counts) - counts / 2) // counts.sum()).clip(0, 7)
        parts = np.array([sums[eighth == i].sum(axis=0) for i in np.unique(eighth[counts > 0])])
        weights, parts = parts[:, 0, 0] / counts.sum(), parts / parts[:, :1, :1]
        within = parts[:, 1:, 1:] - parts[:, 0, 1:, None] * parts[:, :1, 1:]
        relative = np.linalg.solve(context.covariance, within)
        share = 1 - np.linalg.eigvals(np.tensordot(weights, relative, 1)).real.min()
        if share > 0.4:
            return f"The series wanders: {share:.0%} of its variance lies between its eighths. {remedy}"
        variances = np.trace(relative, axis1=1, axis2=2)
        if (usual := np.median(variances)) > 0 and variances.max() > 4 * usual and counts.sum() > 4000:
            return f"One eighth has {variances.max() / usual:.2g} times the variance of the others. {remedy}"
    if too_short(context):
        return None
    # If the parameters are constant, each one's running sum of influences is a Brownian bridge.
    variance = np.diag(context.estimate.covariance)
    influence = context.estimate.influence.T[variance > 0]
    elapsed = np.cumsum(context.fitted.origins) / context.fitted.origins.sum()
    bridge = np.cumsum(influence, axis=1) - influence.sum(axis=1, keepdims=True) * elapsed
    if (
        len(influence)
        and (bridge**2 / variance[variance > 0, None]).max() > np.log(2 * len(influence) / 1e-3) / 2
    ):
        return f"The parameters change along the series by more than chance allows. {remedy}"
    return None
