"""The exact likelihood of a cubic drift and a constant diffusion under white noise, on a grid.

The process becomes a Markov chain between neighbouring points, and the forward algorithm of hidden Markov
models sums over its paths. It shares no code with kmjax.
"""

import numpy as np
from scipy.linalg import expm

GRID = np.linspace(-2.3, 2.3, 121)
_STEP = 1e-5  # of the finite differences


def _transition(values: np.ndarray, dt: float) -> np.ndarray:
    spacing, diffusion = GRID[1] - GRID[0], values[4]
    push = np.polynomial.polynomial.polyval((GRID[1:] + GRID[:-1]) / 2, values[:4]) * spacing / diffusion
    rates = (np.diag(np.exp(push), 1) + np.diag(np.exp(-push), -1)) * diffusion / (2 * spacing**2)
    return expm((rates - np.diag(rates.sum(axis=1))) * dt)


def log_densities(rows: np.ndarray, series: np.ndarray, dt: float) -> np.ndarray:
    """Of each sample after the first, for each row of four coefficients, D2 and V."""
    matrices, variances = np.array([_transition(row, dt) for row in rows]), rows[:, 5, None, None]
    law, found = np.ones((len(rows), 1, len(GRID))), []
    for sample in series:
        law = law * np.exp(-((sample - GRID) ** 2) / (2 * variances))
        found.append(total := law.sum(axis=2, keepdims=True))
        law = law / total @ matrices
    return np.log(np.array(found[1:]) / np.sqrt(2 * np.pi * variances))[..., 0, 0]


def estimate(series: np.ndarray, dt: float, start: np.ndarray) -> np.ndarray:
    """The maximum, by steps with the outer product of the scores as the curvature."""
    values, step, best = start, 0 * start, -np.inf
    for _ in range(40):
        tried = values + step
        found = log_densities(tried + _STEP * np.eye(7, 6, -1), series, dt) if min(tried[4:]) > 0 else None
        if found is None or not found[:, 0].sum() > best:
            step = step / 2
            continue
        values, best, scores = tried, found[:, 0].sum(), (found[:, 1:] - found[:, :1]) / _STEP
        step = np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
        if step @ scores.sum(axis=0) < 0.01:
            break
    return values + step
