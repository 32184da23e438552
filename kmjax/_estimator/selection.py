"""Automatic selection of terms, by backward elimination."""

import numpy as np


def unsupported(
    values: np.ndarray, covariance: np.ndarray, candidates: list[int], threshold: float
) -> list[int]:
    """The `candidates` (places in `values`) to drop, because their z² stays below the `threshold`.

    The least significant term is dropped, the others are conditioned on its being zero, and so on.
    """
    scale = np.sqrt(np.diag(covariance)[candidates])
    z = values[candidates] / scale
    correlation = covariance[np.ix_(candidates, candidates)] / scale / scale[:, None]
    left, dropped = list(range(len(candidates))), []
    while left:
        squares = z[left] ** 2 / np.maximum(np.diag(correlation)[left], 1e-14)
        if squares.min() > threshold:
            break
        weakest = left.pop(int(squares.argmin()))
        dropped.append(candidates[weakest])
        gain = correlation[:, weakest] / max(correlation[weakest, weakest], 1e-14)
        z, correlation = z - gain * z[weakest], correlation - np.outer(gain, correlation[weakest])
    return dropped
