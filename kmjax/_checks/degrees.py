"""Whether the drift or the diffusion needs a higher degree than it was given."""

from collections.abc import Sequence

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.statistics import block_sums
from kmjax._model.assumptions import USUAL_DIFFUSION
from kmjax._model.bases import Basis
from kmjax._runtime.spelling import keyword

_BLOCKS = 64
_MAINLY = 2  # the ratio of the mean squared residuals. It is about 1 if both kinds of equation fit alike.
_RIDGE = 1e-10  # for a variable with so few levels that its powers depend on each other
_RAISED = 2  # degrees that are tried above the given one, since a symmetry may rule out the next
_FAR = 3  # standard deviations at which the instruments are cut off, lest a few points decide
_MOST_FUNCTIONS = 60  # beyond this the test would cost as much as the fit
_NOISE_TIMES = 2  # its relaxation times that the instruments lie back. Further, they lose the process too.
_LIKELY = 3.5  # standard errors. The model is rejected already, and this only ranks the causes.


def can_try_degrees(context: FitContext) -> bool:
    """Whether `degree_too_low` can look: it needs single steps, and richer bases to try."""
    bases = context.model.drift, context.model.diffusion, *context.estimate.assumptions.bases
    return context.steps_follow_state and all(basis and basis.richer(_RAISED) for basis in bases)


def degree_too_low(context: FitContext) -> str | None:
    """Sargan's test, with functions of an earlier sample as instruments, since its noise is independent."""
    if not can_try_degrees(context):
        return None
    tracks = context.excerpts.ample
    delay = 1 + int(min(_NOISE_TIMES * context.noise.relaxation_times[-1], context.estimate.horizon))
    earlier = tracks.around(tracks.samples, np.arange(len(tracks.samples)), np.array([-delay]))[:, 0]
    known = np.isfinite((earlier + tracks.steps).sum(axis=1))
    if known.sum() < 8 * _BLOCKS:
        return None
    now, earlier = context.frame.of(tracks.samples[known]), context.frame.of(earlier[known]).clip(-_FAR, _FAR)
    ladders = [(basis, *basis.richer(_RAISED)) for basis in context.estimate.assumptions.bases]
    if any(ladder[-1].size(now.shape[1]) > _MOST_FUNCTIONS for ladder in ladders):
        return None
    (drift, diffusion), steps = (_Regression(now, earlier, each) for each in ladders), tracks.steps[known]
    if basis := drift.needed(steps):
        return f"the drift bends more than its degree allows: use {keyword(*basis.as_keyword('drift'))}"
    # The square of a step less its drift would mix the noise with the slope of the drift.
    if basis := diffusion.needed(steps**2 - drift.predicted(steps) ** 2):
        remedy = keyword(*basis.as_keyword("diffusion"))
        return f"the diffusion varies more than its degree allows: use {remedy}"
    return None


def diffusion_misfits(context: FitContext) -> str | None:
    """A weaker sign, for when the noise hides the diffusion in single steps: which equations fail."""
    evidence, richer = context.estimate.evidence, context.estimate.assumptions.diffusion.richer(_RAISED)
    if evidence is None or evidence.residuals is None or USUAL_DIFFUSION not in richer:
        return None
    of_drift, of_diffusion = (evidence.residuals**2).mean(axis=1)
    if of_diffusion < _MAINLY * of_drift:
        return None
    return f"the diffusion depends on the position: use {keyword(*USUAL_DIFFUSION.as_keyword('diffusion'))}"


class _Regression:
    """By two-stage least squares, on each of a ladder of bases. The first is the one that was fitted."""

    def __init__(self, now: np.ndarray, earlier: np.ndarray, ladder: Sequence[Basis]) -> None:
        self._ladder, self._sizes = ladder, [basis.size(now.shape[1]) for basis in ladder]
        self._functions, before = ladder[-1].values(now), ladder[-1].values(earlier)
        gram = before.T @ before
        gram += _RIDGE * np.diag(np.diag(gram))
        self._instruments = before @ np.linalg.inv(np.linalg.cholesky(gram)).T  # orthonormal, in that order
        self._projected = self._instruments.T @ self._functions

    def predicted(self, targets: np.ndarray, rung: int = 0) -> np.ndarray:
        size = self._sizes[rung]
        moments = self._instruments[:, :size].T @ targets
        return self._functions[:, :size] @ np.linalg.lstsq(self._projected[:size, :size], moments)[0]

    def needed(self, targets: np.ndarray) -> Basis | None:
        """The first basis that explains the targets, or else the last. None if the fitted one does."""
        top = len(self._ladder) - 1
        rung = next((trial for trial in range(top) if self._explains(targets, trial)), top)
        return self._ladder[rung] if rung else None

    def _explains(self, targets: np.ndarray, rung: int) -> bool:
        """Whether the residuals are free of the instruments that only the higher bases have."""
        low = self._sizes[rung]
        # Without the part that the lower instruments explain, the error of the regression drops out.
        overlap = np.linalg.lstsq(self._projected[:low, :low].T, self._projected[low:, :low].T)[0]
        spare = self._instruments[:, low:] - self._instruments[:, :low] @ overlap
        rest = targets - self.predicted(targets, rung)
        sums = np.hstack([block_sums(spare * each[:, None], _BLOCKS) for each in rest.T])
        return bool((abs(sums.mean(axis=0)) * np.sqrt(_BLOCKS) < _LIKELY * sums.std(axis=0)).all())
