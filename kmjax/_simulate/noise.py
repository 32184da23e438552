"""A noise as filters of white Gaussian variates: a recursion for each decaying part, and a moving average."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._model.noise.value import TOO_ABRUPT, Noise, changes_sign, is_positive, spreads, units_of
from kmjax._simulate.scheme import square_root

_ROUNDING = 1e-10  # the share of the variance by which a given noise may miss being positive
_CHANCE = 0.05  # the share of the variance by which an estimated noise may miss it
# Shares of the variance that are tried in turn, as white noise that lifts a spectrum off zero.
_LIFTS = np.geomspace(1e-10, 1e-3, 8)
_DOUBLINGS = 40  # times that `_spectral_factor` doubles its series' length. The least lift needs about 20.
_SPLIT = 1e-7  # the share by which M's eigenvalues are moved apart, to give it a full set of eigenvectors

PATH, NOISE, ERRORS = 1, 2, 3  # the streams of a realisation's random numbers that are drawn on the host


class Recursion(NamedTuple):
    """Y' = memory Y + innovation ξ, which samples a noise with the autocovariance Mᵏ V exactly."""

    memory: Any  # (N, N): M
    innovation: Any  # (N, N): a square root of V − M V Mᵀ


class NoiseFilters(NamedTuple):
    """The linear filters that turn white variates into the measurement noise.

    Their state is a vector of N for each recursion, and then the past variates of the moving average.
    """

    recursions: tuple[Recursion, ...]
    average: Any  # (lags, N, N), the B of Y(t) = Σ B[k] ξ(t − k); or None


def noise_filters(noise: Noise, scale: np.ndarray, fitted: bool) -> tuple[NoiseFilters, list[np.ndarray]]:
    """The filters for Y / scale, and a square root of the covariance of each vector of their state."""
    recursions, roots, average = [], [], None
    for part in noise.parts:
        if part._memory:
            average = moving_average(part.autocovariance(range(part._memory + 1))) / scale[:, None]
        else:
            memory, innovation = _recursion(part, _CHANCE if fitted else _ROUNDING)
            recursions.append(Recursion(memory * scale / scale[:, None], innovation / scale[:, None]))
            roots.append(square_root(part.covariance) / scale[:, None])
    return NoiseFilters(tuple(recursions), average), roots + [np.eye(len(scale))] * noise._memory


def _recursion(noise: Noise, tolerance: float) -> Recursion:
    V, M = noise.covariance, noise.step_correlation
    fresh = V - M @ V @ M.T
    are_positive = is_positive(V, V, tolerance) and is_positive(fresh, V, tolerance)
    if not are_positive or (V.any() and abs(np.linalg.eigvals(M)).max() >= 1):
        raise InputError(
            "No stationary noise has this covariance V and step correlation M: V − M V Mᵀ is not positive "
            "semi-definite. Weaken M, or pass another noise."
        )
    return Recursion(M if V.any() else np.zeros_like(M), square_root(fresh))


def generators(seed: int, indices: Iterable[int], stream: int) -> list[np.random.Generator]:
    """A random generator of this stream for each of these realisations."""
    return [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(i), stream))) for i in indices]


def real_powers(M: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """The step correlation over times of so many samples, as (times, N, N)."""
    values, vectors = np.linalg.eig(M + np.diag(_SPLIT * np.arange(len(M)) * np.diag(M)))
    values = np.where(abs(values) < _ROUNDING, 0, values).astype(complex)
    if changes_sign(values) or (M.any() and not values.any()):
        raise InputError(TOO_ABRUPT)
    return ((vectors * (values ** exponents[:, None])[:, None]) @ np.linalg.inv(vectors)).real


def at_steps(part: Noise, steps: np.ndarray, normals: np.ndarray, fitted: bool) -> np.ndarray:
    """Samples of one part of a noise, `steps` apart, made from normal variates (paths, n, N)."""
    V, units = part.covariance, units_of(part.covariance)
    if not part.step_correlation.any():
        return normals @ square_root(V).T
    memory = np.pad(real_powers(part.step_correlation, steps), ((1, 0), (0, 0), (0, 0)))
    strengths, axes = np.linalg.eigh((V - memory @ V @ memory.mT) / np.outer(units, units))
    if strengths.min() < -(_CHANCE if fitted else 100 * _SPLIT):
        raise InputError(
            "No noise in continuous time has this covariance V and step correlation M, so it has no meaning "
            "at uneven times. Weaken M, or leave out times."
        )
    roots = units[:, None] * axes * np.sqrt(np.maximum(strengths, 0))[:, None]
    noise = np.einsum("tij,ptj->tpi", roots, normals)
    for time in range(1, len(noise)):
        noise[time] += noise[time - 1] @ memory[time].T
    return noise.swapaxes(0, 1)


def moving_average(covariances: np.ndarray) -> np.ndarray:
    """B (lags, N, N) with Σⱼ B[j + k] B[j]ᵀ = covariances[k]: the spectral factor."""
    spread, units = spreads(covariances[0]), units_of(covariances[0])
    for lift in _LIFTS:
        lifted = covariances / np.outer(units, units)
        lifted[0] += lift * np.eye(len(spread))
        try:
            return _spectral_factor(lifted) * spread[:, None]
        except np.linalg.LinAlgError:
            continue
    raise InputError(
        "No noise has these covariances: their power spectrum is negative at some frequency. If they were "
        "fitted, fit again with a shorter noise_memory or with an exposure; otherwise pass another noise."
    )


def _spectral_factor(covariances: np.ndarray) -> np.ndarray:
    """The weights B of a moving average with these covariances, by Bauer's method.

    Far down, the rows of a long series' Cholesky factor repeat, and hold B. In groups of as many samples as
    the memory lasts, the series' covariance is block tridiagonal. Each round of cyclic reduction then doubles
    the length. It raises LinAlgError unless the spectrum is positive.
    """
    memory, size = len(covariances) - 1, covariances.shape[1]

    def at(lag: int) -> np.ndarray:
        if abs(lag) > memory:
            return np.zeros((size, size))
        return covariances[lag] if lag >= 0 else covariances[-lag].T

    within, between = (
        np.block([[at(shift + i - j) for j in range(memory)] for i in range(memory)]) for shift in (0, memory)
    )
    last, inner, coupling = within, within, between
    for _ in range(_DOUBLINGS):
        root = np.linalg.cholesky(inner)
        forward, backward = np.linalg.solve(root, coupling.T), np.linalg.solve(root, coupling)
        last = last - forward.T @ forward
        inner = inner - forward.T @ forward - backward.T @ backward
        coupling = forward.T @ backward
    root = np.linalg.cholesky(last)
    column = np.vstack([root, np.linalg.solve(root, between.T).T])[: (memory + 1) * size, :size]
    return column.reshape(memory + 1, size, size)
