"""The likelihood of a mixture of populations, with its derivatives.

The parameters θ of K populations are their D2, the noise variance V, and the logits of their fractions.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from kmjax._populations.density import Densities


def parts(theta: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """D2 of each population, V, and the logarithm of each fraction."""
    count = len(theta) // 2
    logits = theta[count + 1 :]
    return theta[:count], theta[count], logits - np.logaddexp.reduce(logits)


def joined(diffusions: np.ndarray, noise: float, logits: np.ndarray) -> np.ndarray:
    return np.concatenate([diffusions, [noise], logits])


class Totals(NamedTuple):
    """The log-likelihood at some θ, with its gradient and its Hessian."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


class Mixture:
    """What some tracks say about θ. In each array the tracks are the last axis."""

    def __init__(self, theta: np.ndarray, found: np.ndarray) -> None:
        """`found` has the tracks' log-likelihoods in each population, as from `Densities.derivatives`."""
        shares = parts(theta)[2]
        self._found, self.fractions = found, np.exp(shares)
        joint = self._found[:, 0] + shares[:, None]
        relative = np.exp(joint - (top := joint.max(axis=0)))
        total = relative.sum(axis=0)
        self.values, self.membership = top + np.log(total), relative / total

    @classmethod
    def of(cls, densities: Densities, theta: np.ndarray) -> Self:
        return cls(theta, densities.derivatives(*parts(theta)[:2]))

    @cached_property
    def pulls(self) -> np.ndarray:
        """The slopes (K, 2, tracks) of each population's log-likelihood by D2 and V, times the membership."""
        return self.membership[:, None] * self._found[:, 1:3]

    @cached_property
    def scores(self) -> np.ndarray:
        """The gradient of each track's log-likelihood."""
        shares = self.membership - self.fractions[:, None]
        return np.vstack([self.pulls[:, 0], self.pulls[:, 1].sum(axis=0), shares])

    @property
    def dispersion(self) -> np.ndarray:
        """For each population, Neyman's C(α) statistic for a scatter of D2 within it, as a normal score."""
        each = self.pulls[:, 0] * self._found[:, 1] + self.membership * self._found[:, 3]
        return np.array([self.score_test(own) for own in each])

    def score_test(self, scores: np.ndarray, fitted: np.ndarray | slice = slice(None)) -> float:
        """The normal score of a further parameter, from its score in each track.

        What the `fitted` parameters can mimic is taken out. If that is everything, the result is zero.
        """
        basis = self.scores[fitted]
        basis = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-150)
        rest = scores - np.linalg.lstsq(basis @ basis.T, basis @ scores, 1e-12)[0] @ basis
        return float(rest.sum() / np.sqrt(rest @ rest + 1e-6 * (scores @ scores) + 1e-300))

    def totals(self) -> Totals:
        count = len(self.fractions)
        own, noise, logit = np.arange(count), count, count + 1 + np.arange(count)
        firsts = self.pulls.sum(axis=2)
        seconds = self.pulls @ self._found[:, 1:3].mT
        seconds += (self._found[:, 3:] @ self.membership[..., None])[:, [[0, 1], [1, 2]], 0]
        # The Hessian for the weights e^logit, before they are normalised to fractions.
        hessian = np.zeros((2 * count + 1,) * 2)
        hessian[own, noise] = seconds[:, 0, 1]
        hessian[own, logit], hessian[noise, logit] = firsts.T
        hessian += hessian.T
        hessian[own, own], hessian[noise, noise] = seconds[:, 0, 0], seconds[:, 1, 1].sum()
        gradient, shift = self.scores.sum(axis=1), joined(np.zeros(count), 0, self.fractions)
        hessian[logit, logit] = gradient[logit]
        hessian -= self.scores @ self.scores.T + np.outer(shift, gradient) + np.outer(gradient, shift)
        return Totals(float(self.values.sum()), gradient, hessian)


def totals(densities: Densities, theta: np.ndarray) -> Totals:
    """The log-likelihood with its gradient and its Hessian, summed over all tracks."""
    each = [Mixture(theta, part).totals() for part in densities.in_parts(*parts(theta)[:2])]
    return Totals._make(map(sum, zip(*each, strict=True)))
