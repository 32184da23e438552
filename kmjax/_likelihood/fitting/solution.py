"""From a series to θ with its errors: the noise, the smoothness, the correction and the sandwich."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._estimator.penalty import chosen_strengths
from kmjax._likelihood.fitting.constrained import whitening
from kmjax._likelihood.fitting.correction import Correction, corrected
from kmjax._likelihood.fitting.errors import Scores, fit_test, scatter
from kmjax._likelihood.fitting.noise_choice import Rivals, chosen_noise
from kmjax._likelihood.fitting.scoring import Maximum, maximum
from kmjax._likelihood.fitting.symmetry import hidden_symmetries
from kmjax._likelihood.fitting.unknowns import Unknowns
from kmjax._likelihood.passes.series import Series
from kmjax._model.assumptions import Assumptions
from kmjax._result import ModelTest
from kmjax._runtime.lockstep import lazy_property

_SMALL_STEP = 1e-4  # the step, in standard errors, by which the noise's reported values are differenced


@dataclass(frozen=True, eq=False)
class Solution:
    unknowns: Unknowns
    noise: str
    best: Maximum
    rivals: Rivals | None

    @classmethod
    def of(cls, unknowns: Unknowns, assumptions: Assumptions, series: Series) -> Self:
        choice = chosen_noise(unknowns, assumptions, series)
        return cls(unknowns, choice.name, _smoothed(unknowns, choice.best), choice.rivals)

    def without(self, places: list[int]) -> Self:
        """The fit with these terms held at zero too. Unless the series is long, it compiles nothing new."""
        unknowns = self.unknowns.holding(places)
        problem = self.best.problem
        part = self.unknowns.model.process_part
        directions, theta = problem.likelihood.directions.copy(), self.correction.theta.copy()
        directions[:, part] = 0
        directions[: len(unknowns.directions), part] = unknowns.directions
        theta[part] = unknowns.nearest(theta[part])
        moves = directions.any(axis=1)
        kept = moves | (not problem.likelihood.is_long)
        likelihood = replace(problem.likelihood, directions=directions[kept])
        problem = replace(
            problem, likelihood=likelihood, free=(problem.free & moves)[kept], anchor=unknowns.anchor
        )
        if rivals := self.rivals:
            rivals = rivals._replace(shifts=unknowns.nearest(theta[part] + rivals.shifts) - theta[part])
        return replace(self, unknowns=unknowns, best=maximum(problem, theta, is_near=True), rivals=rivals)

    @lazy_property
    def correction(self) -> Correction:
        return corrected(self.best)

    @lazy_property
    def scores(self) -> Scores:
        return Scores.of(self.best.found.lanes, *self.best.found.probed)

    @lazy_property
    def test(self) -> ModelTest | None:
        return fit_test(self.best, self.scores, self.correction.replicas, self.correction.copies)

    @lazy_property
    def _whitening(self) -> np.ndarray:
        return whitening(self.best.problem.curvature(self.best.found))

    @property
    def effective_size(self) -> float:
        """The number of parameters that the data determine, and not the penalty."""
        root = self._whitening
        return float(len(root) - np.trace(root.T @ self.best.problem.stiffness @ root))

    @lazy_property
    def influence(self) -> np.ndarray:
        """The matrix from a score along the free directions to the change of θ that it causes."""
        root = self._whitening
        return np.linalg.solve(self.correction.response, root @ root.T).T @ self.best.problem.directions

    @lazy_property
    def shifts(self) -> np.ndarray:
        """Independent shifts of θ by one standard error each, from the sandwich."""
        problem, root, replicas = self.best.problem, self._whitening, self.correction.replicas
        free, expected = np.flatnonzero(problem.free), np.eye(len(root))
        if not len(free):
            return np.zeros((0, len(self.best.theta)))
        if replicas is not None:
            information = root.T @ (replicas.information[np.ix_(free, free)] + problem.stiffness) @ root
            expected = _power(
                _with_prior(replicas, free, root @ _power(information, -0.5), problem.stiffness), 0.5
            )
        found = _with_prior(self.scores, free, root @ np.linalg.inv(expected), problem.stiffness)
        spread = root @ expected @ _power(found, 0.5) * np.sqrt(1 + 1 / self.correction.copies)
        shifts = np.linalg.solve(self.correction.response, spread).T @ problem.directions
        if self.rivals is None:
            return shifts
        return np.vstack([shifts, np.pad(self.rivals.shifts, ((0, 0), (0, self.unknowns.model.noise.size)))])

    def _with_reported_noise(self, theta: np.ndarray) -> np.ndarray:
        likelihood = self.best.problem.likelihood
        for part in likelihood.form.noise:
            theta = part.reported(theta)
        return theta

    @lazy_property
    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """θ and its `shifts`, with the noise in the parameters of its `NoiseModel`."""
        theta, part = self.correction.theta, self.unknowns.model.noise_part
        values, shifts = self._with_reported_noise(theta), self.shifts.copy()
        for row in shifts:
            row[part] = (self._with_reported_noise(theta + _SMALL_STEP * row) - values)[part] / _SMALL_STEP
        unseen = hidden_symmetries(self.best)
        unseen[:, part] = 0
        return values, np.vstack([shifts, unseen])


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 1e-6) ** exponent) @ axes.T


def _with_prior(scores: Scores, free: np.ndarray, root: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """The scatter of the whitened scores. A penalty counts as a prior, as in Wahba's Bayesian splines."""
    prior = root.T @ stiffness @ root
    own = _power(np.eye(len(prior)) - prior, 0.5)
    return own @ scatter(scores.blocks[:, free] @ root @ np.linalg.inv(own)) @ own + prior


def _smoothed(unknowns: Unknowns, best: Maximum) -> Maximum:
    """The maximum with the penalties that the data choose for the splines that have no given size."""
    problem, penalties = best.problem, unknowns.roughness
    if not (adapting := [rows for rows, adapts in penalties if adapts]):
        return best
    root = whitening(problem.curvature(best.found))
    strengths = iter(chosen_strengths(np.eye(len(root)), adapting, best.theta, problem.directions.T @ root))
    penalty = np.vstack([rows * np.sqrt(next(strengths) if adapts else 1) for rows, adapts in penalties])
    return maximum(replace(problem, penalty=penalty), best.theta, is_near=True)
