"""How smooth a spline is. The data choose the penalty on its roughness, by their marginal likelihood.

The penalty stands for a prior, so the fit's covariance includes what the smoothing may have removed, and its
bands are those of Wahba's Bayesian splines. Of the penalties that the data cannot tell from the best, the
weakest is taken, which allows for the error of this choice itself.
"""

from collections.abc import Sequence

import numpy as np

from kmjax._model.model import Model

_TRIED = 10 ** np.arange(0, 10.1, 1 / 3)  # the factors to try on the weak penalty of the first fit, in χ²
_ALIKE = 1.0  # the difference in χ² within which the data cannot tell two penalties apart
_SWEEPS = 2  # rounds of the search over the components, which hardly affect each other


def smoothed_components(model: Model) -> list[tuple[str, np.ndarray]]:
    """The components whose smoothness the data choose: "drift" or "diffusion", and the places in θ."""
    drift, diffusion = model.split(np.arange(model.size))
    both = ("drift", model.drift, drift), ("diffusion", model.diffusion, diffusion)
    return [(kind, row) for kind, basis, rows in both if basis and basis.adapts for row in rows]


def chosen_strengths(
    curvature: np.ndarray, penalties: Sequence[np.ndarray], theta: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """For each component, the factor by which its weak penalty |P θ|² should be multiplied.

    Args:
        curvature: H, if the cost in χ² is its minimum plus xᵀ H x at `theta + free @ x`. That cost
            includes the weak penalties, and H must be positive definite.
        penalties: The matrix P (rows, θ) of each component.
        theta: The minimum under the weak penalties.
        free: The directions (θ, x) in which the fit may move. It is the identity if nothing is held.
    """
    slopes, residuals = [each @ free for each in penalties], [each @ theta for each in penalties]
    squares = np.array([slope.T @ slope for slope in slopes])
    pulls = np.array([slope.T @ at for slope, at in zip(slopes, residuals, strict=True)])
    sizes = np.array([at @ at for at in residuals])
    ranks = np.array([np.linalg.matrix_rank(each) for each in penalties])

    def deviances(trials: np.ndarray) -> np.ndarray:
        """−2 ln of the marginal likelihood for each row of strengths, from the cost's quadratic form."""
        total, pull = curvature + np.tensordot(trials - 1, squares, 1), (trials - 1) @ pulls
        least = (trials - 1) @ sizes - (pull * np.linalg.solve(total, pull[..., None])[..., 0]).sum(axis=1)
        return least + np.linalg.slogdet(total)[1] - np.log(trials) @ ranks

    strengths = np.ones(len(penalties))
    for _, index in np.ndindex(_SWEEPS if len(penalties) > 1 else 1, len(penalties)):
        tried = deviances(np.where(np.arange(len(strengths)) == index, _TRIED[:, None], strengths))
        strengths[index] = _TRIED[np.argmax(tried <= tried.min() + _ALIKE)]
    return strengths
