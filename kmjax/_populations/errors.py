"""The standard errors of a fitted mixture."""

from typing import NamedTuple

import numpy as np

from kmjax._likelihood.fitting.errors import scatter
from kmjax._populations.mixture import Mixture

_MANY_TRACKS = 50  # the fewest tracks whose scatter says something about the errors
_SINGULAR = 1e-9  # the least eigenvalue that an information matrix with a unit diagonal must have


class Errors(NamedTuple):
    """The standard errors of a mixture. They are NaN if the data leave a combination of parameters open."""

    diffusions: np.ndarray
    noise: float
    fractions: np.ndarray
    step_fractions: np.ndarray


def errors_of(mixture: Mixture, counts: np.ndarray, fits_noise: bool) -> Errors:
    """The standard errors of a fitted mixture. `counts` has the number of steps of each track."""
    fractions, membership, count = mixture.fractions, mixture.membership, len(mixture.fractions)
    free = np.ones(2 * count + 1, bool)
    free[count], free[count + 1 + fractions.argmax()] = fits_noise, False  # only differences of logits count
    root, widened = np.zeros((2, len(free), free.sum()))
    root[free] = _inverse_root(mixture, free)
    influences = mixture.scores.T @ root
    widened[:] = root @ _widening(influences)
    variances = (widened**2).sum(axis=1)
    of_fractions = (np.diag(fractions) - np.outer(fractions, fractions)) @ widened[count + 1 :]

    # A track changes the shares of the steps through its own steps, and through its influence on θ.
    weights = counts / counts.sum()
    shares, pulls = membership @ weights, mixture.pulls @ weights
    slopes = np.hstack([np.diag(pulls[:, 0]), pulls[:, 1:], np.diag(shares) - np.outer(shares, fractions)])
    slopes -= (membership * weights) @ mixture.scores.T
    of_steps = (membership - shares[:, None]) * weights + slopes @ root @ influences.T
    return Errors(
        np.sqrt(variances[:count]),
        float(np.sqrt(variances[count])),
        np.linalg.norm(of_fractions, axis=1),
        np.linalg.norm(of_steps, axis=1),
    )


def _inverse_root(mixture: Mixture, free: np.ndarray) -> np.ndarray:
    """R with R Rᵀ the inverse of the observed information.

    The likelihood still has a slope g at a variance of zero. Adding 2 g² to the curvature makes two standard
    errors close to the upper limit that the likelihood ratio gives. Elsewhere g vanishes.
    """
    _, gradient, hessian = mixture.totals()
    information = (2 * np.diag(gradient**2) - hessian)[np.ix_(free, free)]
    if (np.diag(information) > 0).all():
        scale = np.sqrt(np.diag(information))
        strengths, axes = np.linalg.eigh(information / scale / scale[:, None])
        if strengths[0] > _SINGULAR:
            return axes / np.sqrt(strengths) / scale[:, None]
    return np.full(information.shape, np.nan)


def _widening(influences: np.ndarray) -> np.ndarray:
    """The sandwich's factor on the errors, wherever the tracks scatter more than the model says."""
    if len(influences) < _MANY_TRACKS or np.isnan(influences).any():
        return np.eye(influences.shape[1])
    strengths, axes = np.linalg.eigh(scatter(influences - influences.mean(axis=0)))
    return axes * np.sqrt(np.maximum(strengths, 1))
