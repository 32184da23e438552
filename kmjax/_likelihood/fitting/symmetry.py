"""Changes of the parameters that only shift or stretch a hidden variable.

No data can show such a change. The filter sees it all the same, because it starts the hidden variables from a
fixed law. But that law was itself estimated, and moves with them.
"""

from dataclasses import replace

import numpy as np

from kmjax._likelihood.filter.form import State
from kmjax._likelihood.filter.scores import Track
from kmjax._likelihood.fitting.constrained import whitening
from kmjax._likelihood.fitting.scoring import Maximum

_STEP = 1e-5  # the step of the finite differences, in standard deviations of the hidden variables' start
# A direction is a symmetry if less than `_LITTLE` of its information is left when the start may move too.
# `_LEAST` is the floor on that share.
_LITTLE, _LEAST = 0.1, 1e-8


def hidden_symmetries(best: Maximum) -> np.ndarray:
    """Shifts of θ that only move or stretch a hidden variable, each by one standard error.

    That error is the one that is left if the distribution from which the hidden variables start may move too.
    """
    problem, likelihood = best.problem, best.problem.likelihood
    model, (mean, covariance), laws = likelihood.model, likelihood.constants.hidden, []
    for axis in model.hidden:
        moved = _STEP * np.eye(model.dimension)[:, axis, None]
        laws.append(State(mean + moved * np.sqrt(covariance[axis, axis]), covariance))
        laws.append(State(mean, covariance * (1 + moved) * (1 + moved[:, None])))
    if not laws or not problem.free.any():
        return np.zeros((0, model.size))
    others = [replace(likelihood, constants=likelihood.constants._replace(hidden=law)) for law in laws]
    count, gram = int(problem.free.sum()), 0.0
    for own, *moved in zip(
        *(e.chunks(best.theta, likelihood.lanes) for e in (likelihood, *others)), strict=True
    ):
        slopes = np.stack([own[1].mean_slopes, own[1].variance_slopes], axis=1)[problem.free]
        slopes = np.concatenate([slopes, [_slopes(own[1].track, each[1].track) for each in moved]])
        slopes[:, 1] *= 0.5**0.5
        gram = gram + np.inner(*[slopes.reshape(len(slopes), -1)] * 2)
    gram = np.nan_to_num(gram)
    root = whitening(gram[:count, :count])
    overlap = root.T @ gram[:count, count:] @ whitening(gram[count:, count:])
    shares, axes = np.linalg.eigh(np.eye(count) - overlap @ overlap.T)
    return (root @ axes / np.sqrt(np.maximum(shares, _LEAST)))[:, shares < _LITTLE].T @ problem.directions


def _slopes(before: Track, after: Track) -> np.ndarray:
    """The slopes of the predicted means and variances, as in a `Chunk`, from the difference of two tracks."""
    (first, density), (second, later) = (map(np.asarray, each[:2]) for each in (before, after))
    of_variances = -2 * (later - density) - (second**2 - first**2)
    return np.array([first - second - first * of_variances / 2, of_variances]) * (density != 0) / _STEP
