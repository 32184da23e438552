"""Lehle's procedure as the paper writes it, in chunked float64 NumPy. It shares no code with kmjax.

It is the reference of the tests and the baseline of speed. The series (n, N) has no gaps, the ansatz is
the paper's complete quadratic one, and every lag sums over the same times t < n − max_lag.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares


class Scale(NamedTuple):
    """The mean and standard deviation of each variable. They place the grid of weights."""

    centre: np.ndarray
    spread: np.ndarray


class GridSums(NamedTuple):
    """Means over time. Ψ_w is a Gaussian, d = x − c_w the offset from its centre, Δ the increment."""

    centres: np.ndarray  # c, (w, N)
    precision: np.ndarray  # 1 / width², (N,)
    psi: np.ndarray  # E[Ψ], (w,)
    psi_d: np.ndarray  # E[Ψ d_a], (w, a)
    psi_dd: np.ndarray  # E[Ψ d_a d_b], (w, a, b)
    step: np.ndarray  # E[Ψ Δ_i], (k, w, i)
    step_d: np.ndarray  # E[Ψ Δ_i d_a], (k, w, i, a)
    square: np.ndarray  # E[Ψ Δ_i Δ_j], (k, w, i, j)


class Result(NamedTuple):
    """`linear` and `free` hold a row for each D1_i, then each D2_ij with i ≤ j, by 1, x, y, x², xy, y²."""

    covariance: np.ndarray
    step_correlation: np.ndarray
    linear: np.ndarray
    free: np.ndarray


def scale_of(x: np.ndarray) -> Scale:
    return Scale(np.array([column.mean() for column in x.T]), np.array([column.std() for column in x.T]))


def _chunks(x: np.ndarray, centre: np.ndarray, max_lag: int, size: int) -> Iterator[np.ndarray]:
    """Centred pieces (N, T + max_lag) whose first T times, together, are all the origins."""
    for start in range(0, len(x) - max_lag, size):
        yield np.subtract(x[start : start + size + max_lag].T, centre[:, None], order="C", dtype=np.float64)


def increment_correlation(x: np.ndarray, max_lag: int, centre: np.ndarray) -> np.ndarray:
    """Z_ij(k) = E[Δ_i (x_j − centre_j)] for k = 1 … max_lag."""
    n = x.shape[1]
    sums = np.zeros((max_lag + 1, n, n))
    for chunk in _chunks(x, centre, max_lag, 8192):
        for i, j in product(range(n), repeat=2):
            sums[:, i, j] += np.correlate(chunk[i], chunk[j, :-max_lag])
    return (sums[1:] - sums[0]) / (len(x) - max_lag)


def noise_gaps(covariance: np.ndarray, step: np.ndarray, max_lag: int) -> np.ndarray:
    """Q(k) = (I − Mᵏ) V for k = 1 … max_lag."""
    powers = [step]
    while len(powers) < max_lag:
        powers.append(powers[-1] @ step)
    return covariance - np.array(powers) @ covariance


def fit_noise(
    x: np.ndarray, max_lag: int = 50, order: int = 3, scale: Scale | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """V and M from Z(k) = Σ_ν P_ν k^ν − Q(k), by least squares with each variable in units of its spread."""
    centre, spread = scale or scale_of(x)
    n, upper = x.shape[1], np.triu_indices(x.shape[1])
    z = increment_correlation(x, max_lag, centre) / np.outer(spread, spread)
    background = np.linalg.qr((np.arange(1, max_lag + 1)[:, None] / max_lag) ** np.arange(1, order + 1))[0]

    def matrices(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half = np.zeros((n, n))
        half[upper] = theta[: -n * n]
        return half + np.triu(half, 1).T, theta[-n * n :].reshape(n, n)

    def residuals(theta: np.ndarray) -> np.ndarray:
        rest = (z + noise_gaps(*matrices(theta), max_lag)).reshape(max_lag, -1)
        return (rest - background @ (background.T @ rest)).ravel()  # the P enter linearly

    # One start alone can end in a local minimum.
    starts = ([*-(z[0] + z[0].T)[upper] / (2 - 2 * rho), *(rho * np.eye(n)).flat] for rho in (0.3, 0.5, 0.7))
    found = [least_squares(residuals, start, method="lm", xtol=1e-13, ftol=1e-13) for start in starts]
    covariance, step = matrices(min(found, key=lambda each: each.cost).x)
    return covariance * np.outer(spread, spread), step * spread[:, None] / spread


def grid_sums(x: np.ndarray, max_lag: int = 15, nodes: int = 4, scale: Scale | None = None) -> GridSums:
    """With Gaussians on a grid across ±2σ, each twice as wide as the grid's spacing."""
    centre, spread = scale or scale_of(x)
    n, (i, j) = x.shape[1], np.triu_indices(x.shape[1])
    axes = spread[:, None] * np.linspace(-2, 2, nodes)
    precision = (2 * (axes[:, 1] - axes[:, 0])) ** -2
    c = np.array(list(product(*axes)))
    second = np.zeros(((n + 1) * len(c), n + 1))
    first = np.zeros(((n + 1) * len(c), n * max_lag))
    square = np.zeros((len(i), len(c), max_lag))
    for chunk in _chunks(x, centre, max_lag, 2048):
        now = chunk[:, :-max_lag]
        length = now.shape[1]
        factors = np.exp(-0.5 * precision[:, None, None] * (now[:, None] - axes[..., None]) ** 2)
        psi = factors[0]
        for factor in factors[1:]:
            psi = (psi[:, None] * factor).reshape(-1, length)
        affine = np.vstack([np.ones(length), now])
        features = (affine[:, None] * psi).reshape(-1, length)
        steps = sliding_window_view(chunk[:, 1:], length, axis=1) - now[:, None]
        second += features @ affine.T
        first += features @ steps.reshape(-1, length).T
        for pair in range(len(i)):
            square[pair] += psi @ (steps[i[pair]] * steps[j[pair]]).T

    # From (1, x − centre) to (1, d).
    shift = np.tile(np.eye(n + 1), (len(c), 1, 1))
    shift[:, 1:, 0] = -c
    count = len(x) - max_lag
    second = np.einsum("wap,pwq,wbq->wab", shift, second.reshape(n + 1, len(c), -1), shift) / count
    first = np.einsum("wap,pwik->kwia", shift, first.reshape(n + 1, len(c), n, -1)) / count
    full = np.zeros((max_lag, len(c), n, n))
    full[..., i, j] = full[..., j, i] = square.T / count
    psi_parts = second[:, 0, 0], second[:, 0, 1:], second[:, 1:, 1:]
    return GridSums(c + centre, precision, *psi_parts, first[..., 0], first[..., 1:], full)


def equations(sums: GridSums, covariance: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's left-hand sides (k, w, component) and its F (w, monomial)."""
    c, p, v = sums.centres, sums.precision, covariance
    i, j = np.triu_indices(len(p))
    psi = sums.psi[:, None, None]
    slope = -p * sums.psi_d  # E[∂_a Ψ]
    curvature = p[:, None] * sums.psi_dd * p - np.diag(p) * psi  # E[∂_a ∂_b Ψ]

    q = noise_gaps(v, step, len(sums.step))
    left_1 = sums.step + np.einsum("kia,wa->kwi", q, slope)
    mixed = np.einsum("kia,kwja->kwij", q, -p * sums.step_d)
    left_2 = sums.square - (q + q.mT)[:, None] * psi + mixed + mixed.mT
    left_2 += np.einsum("kia,kjb,wab->kwij", q, q, curvature)

    psi_x = sums.psi_d + c * sums.psi[:, None]
    psi_dx = sums.psi_dd + sums.psi_d[:, :, None] * c[:, None]  # E[Ψ d_a x_b]
    psi_xx = psi_dx + c[:, :, None] * psi_x[:, None]
    pulled = v @ (-p[:, None] * psi_dx)  # E[(L_α Ψ) x_β]
    f_1 = psi_x - slope @ v
    f_2 = psi_xx - pulled - pulled.mT + v @ curvature @ v - v * psi
    return np.concatenate([left_1, left_2[..., i, j]], axis=2), np.column_stack([sums.psi, f_1, f_2[:, i, j]])


def fit_process(
    sums: GridSums, covariance: np.ndarray, step: np.ndarray, dt: float, order: int
) -> np.ndarray:
    """The coefficients a, with free ones for the higher orders in τ. Order 1 is the linear fit."""
    left, f = equations(sums, covariance, step)
    times = np.arange(1, len(left) + 1) / len(left)
    design = np.kron(times[:, None] ** np.arange(1, order + 1), f)
    return np.linalg.lstsq(design, left.reshape(len(design), -1))[0][: f.shape[1]].T / (len(left) * dt)


def paper_procedure(x: np.ndarray, dt: float, nodes: int = 4, scale: Scale | None = None) -> Result:
    """The noise from 50 lags under a cubic, then the linear and the quadratic fit from 15 lags."""
    scale = scale or scale_of(x)
    noise = fit_noise(x, scale=scale)
    sums = grid_sums(x, nodes=nodes, scale=scale)
    return Result(*noise, fit_process(sums, *noise, dt, 1), fit_process(sums, *noise, dt, 2))
