"""How far drift and diffusion move between the short and the long lags.

A long real series rejects every model. This says whether that matters.
"""

import numpy as np

from kmjax._moments.estimate.pipeline import FrameEstimate
from kmjax._moments.plan.plan import FitPlan

# How many normal random points stand for the data, and the standard deviations at which they are clipped.
_POINTS, _REACH = 256, 2.0


def lag_shift(plan: FitPlan, estimate: FrameEstimate) -> dict[str, tuple[float, float]] | None:
    """The RMS change of the drift and of the diffusion over the data, in per cent and in standard errors.

    Each half of the lags is fitted on its own, by one linear step from the estimate and with the noise held.
    The standard error is that of the long lags, which know less.
    """
    model, (equations, lag_roots) = plan.main.model, estimate.by_lag
    lags, part = np.arange(equations.shape[1]), model.process_part
    if not model.has_process or model.nuisance or len(lags) < 2 or not np.isfinite(equations).all():
        return None
    covariances = np.linalg.pinv(lag_roots.mT @ lag_roots, hermitian=True)
    free, moves, spread = plan.main.subspace.directions, [], np.asarray(estimate.covariance)[part, part]
    for half in np.array_split(lags, 2):
        weights = np.linalg.pinv(covariances[:, half][:, :, half], hermitian=True)
        columns = equations[:, half].reshape(-1, equations.shape[-1])
        gram = columns.T @ (weights @ equations[:, half]).reshape(columns.shape)
        long_spread = free @ np.linalg.pinv(free.T @ gram[1:, 1:] @ free, hermitian=True) @ free.T
        moves.append(-long_spread @ gram[1:, 0])

    if (points := plan.points) is None:
        points = np.random.default_rng(0).normal(size=(_POINTS, model.dimension)).clip(-_REACH, _REACH)
    theta, change = np.asarray(estimate.theta)[part], moves[1] - moves[0]
    shifts = {}
    for name, basis, own in (
        ("drift", model.drift, model.drift_part),
        ("diffusion", model.diffusion, model.diffusion_part),
    ):
        assert basis is not None
        values = basis.values(points)
        mean_square = np.kron(np.eye((own.stop - own.start) // values.shape[1]), values.T @ values)
        moved, size = (each[own] @ mean_square @ each[own] for each in (change, theta))
        variance = max((mean_square * each[own, own]).sum() for each in (spread, long_spread))
        ratios = (np.sqrt(moved / scale) if scale > 0 else 0.0 for scale in (size / 100**2, variance))
        percent, errors = (float(f"{ratio:.3g}") for ratio in ratios)
        shifts[name] = percent, errors
    return shifts
