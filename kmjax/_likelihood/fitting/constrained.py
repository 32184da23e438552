"""The maximum of a quadratic within limits that keep matrices positive, by a logarithmic barrier."""

from collections.abc import Callable, Sequence

import numpy as np

Limits = Callable[[np.ndarray], Sequence[np.ndarray]]  # from a step to stacks of matrices (count, r, r)

_SHARE = 0.98  # the share of the way to a limit that one step may go
_SLACK = 1e-9  # the share of its size by which a singular matrix may turn negative
_DIFFERENCE = 1e-4  # the step of the finite differences
_WEAKEST = 1e-7  # the barrier's last weight, in units of the log-likelihood
_LENGTHS = 2.0 ** np.arange(-6, 7)


def whitening(curvature: np.ndarray) -> np.ndarray:
    """W with Wᵀ H W = I. A direction without curvature gets a little, so that it stays finite."""
    scale = np.sqrt(np.maximum(np.diag(curvature), 1e-8))
    strengths, axes = np.linalg.eigh(curvature / scale / scale[:, None])
    return axes / np.sqrt(np.maximum(strengths, 1e-12)) / scale[:, None]


def triangular(root: np.ndarray) -> np.ndarray:
    """The upper triangular R with R Rᵀ = root rootᵀ. Its first columns leave the later directions alone."""
    return np.linalg.qr(root[::-1].T)[1].T[::-1, ::-1]


class Region:
    """The steps that keep some matrices positive. Their dependence on the step is taken as linear."""

    def __init__(self, limits: Limits, size: int) -> None:
        self._limits, self._size, self._now = limits, size, limits(np.zeros(size))
        self._roots = [_inverse_root(each) for each in self._now]
        self._slopes: list[np.ndarray] | None = None

    def _changes(self, step: np.ndarray) -> list[np.ndarray]:
        """Each matrix's change, in units of the room that it has."""
        each = zip(self._limits(step), self._now, self._roots, strict=True)
        return [np.nan_to_num(root.mT @ (moved - now) @ root) for moved, now, root in each]

    def reach(self, step: np.ndarray) -> float:
        """The share of a step, at most all of it, that stays within the limits."""
        small = _DIFFERENCE / max(abs(step).max(initial=0), _DIFFERENCE)
        lowest = min((_eigenvalues(each).min() for each in self._changes(small * step)), default=0)
        return 1 / max(-lowest / small, 1)

    def best_step(self, curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The step δ within the limits that maximises gradient · δ − ½ δᵀ curvature δ."""
        root = whitening(curvature)
        wanted = root.T @ gradient
        if self.reach(root @ wanted) == 1:
            return root @ wanted
        if self._slopes is None:
            each = zip(*map(self._changes, _DIFFERENCE * np.eye(self._size)), strict=True)
            self._slopes = [np.array(own) / _DIFFERENCE for own in each]
        return root @ _nearest(wanted, [np.tensordot(root.T, each, 1) for each in self._slopes])


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(np.nan_to_num(matrices))
    room = _SHARE * np.maximum(values, 0) + _SLACK * abs(values).max() + np.finfo(float).tiny ** 0.25
    return axes / np.sqrt(room)[:, None]


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)


def _nearest(wanted: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
    """The point nearest to `wanted` at which each I + point · slopes is positive, by Newton's method."""
    point, weight = np.zeros_like(wanted), (wanted @ wanted) / sum(each[0, ..., 0].size for each in slopes)
    for _ in range(200):
        gradient, hessian, scaled = wanted - point, np.eye(len(point)), []
        for each in slopes:
            values, axes = np.linalg.eigh(np.eye(each.shape[-1]) + np.tensordot(point, each, 1))
            root = axes / np.sqrt(np.maximum(values, 1e-14))[:, None]
            scaled.append(own := root.mT @ each @ root)
            flat = own.reshape(len(point), -1)
            gradient = gradient + weight * np.einsum("pcii->p", own)
            hessian = hessian + weight * flat @ flat.T
        root = whitening(hessian)
        step = root @ (root.T @ gradient)
        values = np.concatenate([_eigenvalues(np.tensordot(step, each, 1)).ravel() for each in scaled])
        farthest = 1 / max(-values.min(), 1e-9)
        lengths = np.append(_LENGTHS[farthest > _LENGTHS * 1.01], farthest * np.array([0.5, 0.9, 0.99]))
        gains = lengths * (step @ (wanted - point)) - lengths**2 * (step @ step) / 2
        gains += weight * np.log1p(np.outer(lengths, values)).sum(axis=1)
        point = point + lengths[gains.argmax()] * step * (gains.max() > 0)
        if not gains.max() > 0.3 * weight:
            if weight <= _WEAKEST:
                break
            weight /= 30
    return point
