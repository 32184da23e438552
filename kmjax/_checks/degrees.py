"""Whether the drift or the diffusion needs a higher degree than it was given."""

from collections.abc import Sequence

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.finding import Suspect
from kmjax._checks.statistics import block_sums
from kmjax._model.bases import Basis
from kmjax._runtime.spelling import keyword

_BLOCKS = 256
_RIDGE = 1e-10  # regularises the instruments, for a variable with so few levels that its powers are dependent
_RAISED = 2  # degrees that are tried above the given one, since a symmetry may rule out the next
_FAR = 3  # standard deviations at which the instruments are cut off, lest a few points decide
_MOST_FUNCTIONS = 60  # the largest basis that is tried. Beyond it the test would cost as much as the fit.
# The instruments lie back by so many relaxation times of the noise, up to so many samples. Further back, they
# lose the process too.
_NOISE_TIMES, _MOST_DELAY = 2, 6
_LEFT = 0.25  # the share of the misfit that the advised degree may leave to a higher one


def degrees_too_low(context: FitContext) -> list[Suspect]:
    """The evidence for a higher degree of the drift and of the diffusion, by Sargan's test.

    The instruments are functions of an earlier sample, since its noise is independent.
    """
    assumptions, tracks = context.estimate.assumptions, context.excerpts.ample
    ladders = [(basis, *basis.richer(_RAISED)) for basis in assumptions.bases]
    if min(map(len, ladders)) == 1 or context.excerpts.recording.periods or context.excerpts.inputs.periods:
        return []
    motion = context.motion_of(tracks)
    points, changes, inputs = motion.points, motion.changes, tracks.inputs.shape[1]
    delay = 2 * motion.order - 1 + int(np.ceil(context.estimate.model.instrument.overlap))
    if not context.estimate.model.is_linear:  # a linear model is Gaussian, so its noise can feign no bend
        delay += int(min(_NOISE_TIMES * context.estimate.noise_time / context.spacing, _MOST_DELAY))
    earlier = tracks.around(points, np.arange(len(points)), np.array([-delay]))[:, 0]
    if inputs:  # they are exact, and act throughout the step
        points = points.copy()
        points[:, -inputs:] += (motion.order == 1) * tracks.differences(tracks.inputs) / 2
        earlier[:, -inputs:] = points[:, -inputs:]
    known = np.isfinite((earlier + points).sum(axis=1) + changes.sum(axis=1))
    if known.sum() < 2 * _BLOCKS or any(each[-1].size(points.shape[1]) > _MOST_FUNCTIONS for each in ladders):
        return []
    centre, spread = points[known].mean(axis=0), points[known].std(axis=0)
    now, earlier = ((each[known] - centre) / np.where(spread, spread, 1) for each in (points, earlier))
    weights = 1 / (1 + (earlier**2).mean(axis=1, keepdims=True) / 2)  # a D2 that varies grows outward
    drift, diffusion = (
        _Regression(now, earlier.clip(-_FAR, _FAR), weights**power, ladder)
        for power, ladder in zip((0.5, 1), ladders, strict=True)
    )
    # The square of a step less its drift would mix the noise with the slope of the drift.
    steps, found = changes[known], list[Suspect]()
    squares = steps**2 - drift.predicted(steps, -1) ** 2
    if motion.order == 1:  # within a step, a restoring drift takes back a part of the diffusion
        squares -= motion.mean_diffusion * drift.slopes(steps) / spread[: steps.shape[1]]
    for kind, verb, regression, targets in (
        ("drift", "bends", drift, steps),
        ("diffusion", "varies", diffusion, squares),
    ):
        basis, statistic, count = regression.needed(targets)
        advice = f"the {kind} {verb} more than its degree allows: use {keyword(*basis.as_keyword(kind))}"
        statistic = context.for_whole_series(statistic, count, len(steps))
        found.append(Suspect(f"a higher degree of the {kind}", statistic, advice))
    # Each of the two feigns a little of the other, so only the larger one counts.
    first, second = sorted(found, key=lambda each: -each.statistic)
    return [first, Suspect(second.name)]


class _Regression:
    """Two-stage least squares on each of a `ladder` of ever richer bases, of which the first was fitted."""

    def __init__(
        self, now: np.ndarray, earlier: np.ndarray, weights: np.ndarray, ladder: Sequence[Basis]
    ) -> None:
        self._now = now
        self._ladder, self._sizes = ladder, [basis.size(now.shape[1]) for basis in ladder]
        self._functions, before = ladder[-1].values(now), weights * ladder[-1].values(earlier)
        gram = before.T @ before
        gram += _RIDGE * np.diag(np.diag(gram) + 1)
        self._instruments = before @ np.linalg.inv(np.linalg.cholesky(gram)).T  # orthonormal, in that order
        self._instruments *= weights
        self._projected = self._instruments.T @ self._functions

    def _coefficients(self, targets: np.ndarray, rung: int) -> np.ndarray:
        size = self._sizes[rung]
        return np.linalg.lstsq(self._projected[:size, :size], self._instruments[:, :size].T @ targets)[0]

    def predicted(self, targets: np.ndarray, rung: int) -> np.ndarray:
        return self._functions[:, : self._sizes[rung]] @ self._coefficients(targets, rung)

    def slopes(self, targets: np.ndarray) -> np.ndarray:
        """The slope of each target along its own axis, as fitted on the richest basis."""
        pairs = zip(1e-4 * np.eye(self._now.shape[1]), self._coefficients(targets, -1).T, strict=False)
        return 1e4 * np.transpose(
            [(self._ladder[-1].values(self._now + h) - self._functions) @ own for h, own in pairs]
        )

    def needed(self, targets: np.ndarray) -> tuple[Basis, float, int]:
        """The first basis that leaves little misfit, and the fitted one's χ² and degrees of freedom."""
        (statistic, count), *higher = (self._misfit(targets, rung) for rung in range(len(self._ladder) - 1))
        is_enough = [own - terms < max(_LEFT * (statistic - count), 8) for own, terms in higher]
        return self._ladder[1 + [*is_enough, True].index(True)], statistic, count

    def _misfit(self, targets: np.ndarray, rung: int) -> tuple[float, int]:
        """The χ² of the residuals on instruments that only richer bases have, and its degrees of freedom."""
        low = self._sizes[rung]
        # Without the part that the lower instruments explain, the error of the regression drops out.
        overlap = np.linalg.lstsq(self._projected[:low, :low].T, self._projected[low:, :low].T)[0]
        spare = self._instruments[:, low:] - self._instruments[:, :low] @ overlap
        rest, left = (targets - self.predicted(targets, each) for each in (rung, -1))
        scores = np.hstack([each @ spare for each in rest.T])
        # Their scatter is taken from what the richest basis leaves, since the misfit itself would add to it.
        sums = np.hstack([block_sums(spare * each[:, None], _BLOCKS) for each in left.T])
        variances = (sums**2).sum(axis=0)
        return float((scores**2 / np.where(variances > 0, variances, np.inf)).sum()), len(scores)
