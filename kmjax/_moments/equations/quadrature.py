"""Integration over unevenly spaced lags, and interpolation between them."""

from functools import lru_cache

import numpy as np

_FEW = 2  # up to this many lags leave nothing to fit, and get the trapezoid rule or Simpson's
# How many modes the weights are fitted to: rates and phases of resolved ones, and rates of unresolved ones.
_RATES, _PHASES, _FAST_RATES = 16, 4, 32
# The weights in that fit of the unresolved modes, of a constant, and of the ridge.
_FAST_WEIGHT, _EXACT, _RIDGE = 0.01, 1e4, 3e-5
# How many multiples of a rotation are fitted, and the weight of each relative to the one before.
_SIDEBANDS, _SIDEBAND_WEIGHT = 4, 0.1


@lru_cache(maxsize=256)
def quadrature(lags: tuple[int, ...]) -> np.ndarray:
    """Weights (L, 1 + L) that take values at 0 and the lags to the integral up to each lag, in samples.

    The integrands are sums of the process's modes exp(−λu). So the weights are fitted to integrate
    those: closely for every mode, oscillating or not, that the widest step resolves, and more loosely
    for the real modes that die out within it. A small ridge keeps them from amplifying sampling error.
    """
    nodes = np.array([0, *lags], dtype=float)
    if len(lags) <= _FEW:
        powers = np.arange(len(nodes))
        return np.linalg.solve(nodes ** powers[:, None], (nodes[1:, None] ** (powers + 1) / (powers + 1)).T).T
    resolved = 1 / np.diff(nodes).max()
    slow, slow_weight = _resolved_modes(resolved)
    fast = np.geomspace(min(resolved, 1 / lags[0]), 1.5 / lags[0], _FAST_RATES)
    rates = np.concatenate([slow, fast])
    modes = np.exp(-rates[:, None] * nodes)
    rows = []
    for lag in lags:
        weight = np.concatenate([slow_weight, _FAST_WEIGHT * np.maximum(1, fast * lag)])
        exact = -np.expm1(-rates * lag) / rates
        rows.append(_fitted(modes * weight[:, None], exact * weight, lag))
    return np.array(rows)


def interpolation(nodes: np.ndarray, times: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Weights (*times.shape, nodes) that take values at the nodes to those at other times.

    They are fitted to slow modes, as in `quadrature`. A speed that varies along an angle also modulates
    these at the multiples of that angle's `turn` per sample, so such sidebands are fitted too.
    """
    resolved = 1 / np.diff(nodes).max()
    slow, slow_weight = _resolved_modes(resolved)
    decays, orders = resolved * np.geomspace(0.003, 1.5, _RATES), np.arange(1, 1 + _SIDEBANDS)[:, None]
    sidebands = decays + 1j * orders * turn[turn != 0, None, None]
    weight = np.broadcast_to(_SIDEBAND_WEIGHT**orders / (1 + (10 * decays / resolved) ** 2), sidebands.shape)
    rates, weight = np.r_[slow, sidebands.ravel()][:, None], np.r_[slow_weight, weight.ravel()][:, None]
    found = _fitted(weight * np.exp(-rates * nodes), weight * np.exp(-rates * times.ravel()), 1)
    return found.T.reshape(*times.shape, len(nodes))


def _resolved_modes(fastest: float) -> tuple[np.ndarray, np.ndarray]:
    """Complex decay rates of modulus up to `fastest`, and the weight of each in a fit."""
    rates = np.outer(
        fastest * np.geomspace(0.01, 1, _RATES), np.exp(1j * np.linspace(0, np.pi / 2, _PHASES))
    ).ravel()
    return rates, 1 / (1 + np.abs(rates * 4 / fastest) ** 3)


def _fitted(modes: np.ndarray, targets: np.ndarray, total: float) -> np.ndarray:
    """The real weights that take the values of the modes at the nodes to the targets, and sum to `total`."""
    count, shape = modes.shape[1], targets.shape[1:]
    design = np.vstack([modes.real, modes.imag, _EXACT * np.ones(count), _RIDGE * np.eye(count)])
    rest = np.full((1, *shape), _EXACT * total), np.zeros((count, *shape))
    return np.linalg.lstsq(design, np.concatenate([targets.real, targets.imag, *rest]))[0]
