"""What keeps D2 positive during the search: limits at the states, and a weak prior at the outermost ones.

Without noise, the likelihood grows without limit if D2 vanishes at one sample that the drift hits exactly.
Each outermost state therefore adds ½ ln det D2, which cancels that gain and otherwise counts as one sample.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kmjax._likelihood.passes.likelihood import Likelihood, outermost

_SINGULAR = 1e-6  # the ratio of its least to its largest eigenvalue below which D2 counts as singular
_ROUNDING = 1e-5  # the share of the largest D2 by which D2 may be negative at a point


@dataclass(frozen=True, eq=False)
class Edges:
    likelihood: Likelihood
    points: np.ndarray
    anchor: np.ndarray | None  # the process of a θ with a positive D2. Without one there is no prior.

    def _diffusion(self, theta: np.ndarray, points: np.ndarray) -> np.ndarray:
        forced = slice(self.likelihood.model.positions, None)
        return np.nan_to_num(self.likelihood.diffusion(theta, points)[:, forced, forced])

    def limits(self, theta: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The matrices that a step from θ must keep positive, as a function of where it ends."""
        points = self.points[: 1 if self.likelihood.form.field.is_linear else None]
        values = np.linalg.eigvalsh(self._diffusion(theta, points))
        # A point at which D2 is negative already is let go. Keeping D2 from falling there would pin it.
        points = points[values[:, 0] >= min(-_ROUNDING * abs(values).max(), values[:, 0].max())]
        if self.anchor is None and (values[:, 0] <= _SINGULAR * values[:, -1]).all():
            # A singular D2 turns along a curve of positive matrices, which any straight step would leave.
            return lambda moved: np.diagonal(self._diffusion(moved, points), 0, 1, 2).reshape(-1, 1, 1)
        return lambda moved: self._diffusion(moved, points)

    def _toward_anchor(self, theta: np.ndarray, share: float) -> np.ndarray:
        assert self.anchor is not None
        moved, part = theta.copy(), self.likelihood.model.diffusion_part
        moved[part] += share * (self.anchor[part] - theta[part])
        return moved

    @cached_property
    def _positive(self) -> np.ndarray:
        """The points at which D2 can be positive. Held terms may rule that out for some."""
        if self.anchor is None or not self.likelihood.model.degrees[1]:
            return self.points[:0]
        theta = self._toward_anchor(np.zeros(self.likelihood.model.size), 1)
        values = np.linalg.eigvalsh(self._diffusion(theta, self.points))
        return self.points[values[:, 0] > _SINGULAR * abs(values[:, -1])]

    @cached_property
    def _edges(self) -> np.ndarray:
        return outermost(self._positive) if len(self._positive) else self._positive

    def restored(self, theta: np.ndarray) -> np.ndarray:
        """θ, moved toward the anchor as far as is needed to make D2 positive at the points."""
        for share in (0, *np.geomspace(0.01, 1, 8)) if len(self._edges) else ():
            if (
                np.linalg.eigvalsh(self._diffusion(self._toward_anchor(theta, share), self._positive)).min()
                > 0
            ):
                return self._toward_anchor(theta, min(1.5 * share, 1))
        return theta

    def value(self, theta: np.ndarray) -> float:
        if not len(self._edges):
            return 0.0
        values = np.linalg.eigvalsh(self._diffusion(theta, self._edges))
        return float(np.log(values).sum() / 2) if values.min() > 0 else -np.inf

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The derivative of D2 at the outermost points, along each of the likelihood's directions."""
        return np.array([self._diffusion(row, self._edges) for row in self.likelihood.directions])

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the curvature of the prior, along the likelihood's directions."""
        if not len(self._edges):
            return np.zeros(count := len(self.likelihood.directions)), np.zeros((count, count))
        relative = np.linalg.pinv(self._diffusion(theta, self._edges), hermitian=True) @ self._slopes
        return np.einsum("peii->p", relative) / 2, np.einsum("peij,qeji->pq", relative, relative) / 2
