"""Integration over unevenly spaced lags."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=256)
def quadrature(lags: tuple[int, ...]) -> np.ndarray:
    """Weights (L, 1 + L) that take values at 0 and the lags to the integral up to each lag, in samples.

    The integrands are sums of the process's modes exp(−λu). So the weights are fitted to integrate
    those: closely for every mode, oscillating or not, that the widest step resolves, and more loosely
    for the real modes that die out within it. A small ridge keeps them from amplifying sampling error.
    """
    nodes = np.array([0, *lags], dtype=float)
    resolved = 1 / np.diff(nodes).max()
    slow = np.outer(resolved * np.geomspace(0.01, 1, 16), np.exp(1j * np.linspace(0, np.pi / 2, 4))).ravel()
    fast = np.geomspace(min(resolved, 1 / lags[0]), 1.5 / lags[0], 32)
    rates = np.concatenate([slow, fast])
    modes = np.exp(-rates[:, None] * nodes)
    rows = []
    for lag in lags:
        slow_weight = 1 / (1 + np.abs(slow * 4 / resolved) ** 3)
        weight = np.concatenate([slow_weight, 0.01 * np.maximum(1, fast * lag)])
        exact = -np.expm1(-rates * lag) / rates
        design, target = modes * weight[:, None], exact * weight
        design = np.vstack([design.real, design.imag, 1e4 * np.ones(len(nodes)), 3e-5 * np.eye(len(nodes))])
        target = np.concatenate([target.real, target.imag, [1e4 * lag], np.zeros(len(nodes))])
        rows.append(np.linalg.lstsq(design, target, rcond=None)[0])
    return np.array(rows)
