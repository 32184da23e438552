"""The tools that the speed benchmark compares, each as a function from a 2D series to its coefficients.

All fit polynomials of degree 2 to the drift and the diffusion, and return the 30 coefficients in kmjax's
order and convention. `stride` thins the series, which is a peer's only defence against correlated noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Contender = Callable[[np.ndarray, float, int], np.ndarray]


def _monomials(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def _coefficients(points: np.ndarray, values: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    """Least squares of the five components (points, 5) on the monomials."""
    root = np.sqrt(np.reshape(weights, (-1, 1)))
    return np.linalg.lstsq(_monomials(points) * root, values * root)[0].T.ravel()


def default(series: np.ndarray, dt: float, stride: int) -> np.ndarray:
    import kmjax

    return kmjax.fit(series[::stride], dt * stride, drift_degree=2, progress=False).values


def paper(series: np.ndarray, dt: float, stride: int) -> np.ndarray:
    import kmjax

    series, dt = series[::stride], dt * stride
    noise = kmjax.fit_noise(series, dt, max_lag=50, order=3, progress=False).noise
    grid = kmjax.GaussianGrid(4 if series.shape[1] == 2 else 3)
    settings: dict[str, Any] = {"method": "free", "order": 2, "max_lag": 15, "weighting": "uniform"}
    return kmjax.fit(series, dt, drift_degree=2, noise=noise, weights=grid, progress=False, **settings).values


def numpy_reference(series: np.ndarray, dt: float, stride: int) -> np.ndarray:
    from benchmarks.numpy_reference import paper_procedure

    return paper_procedure(series[::stride], dt * stride).free.ravel()


def kramersmoyal(series: np.ndarray, dt: float, stride: int) -> np.ndarray:
    """Its default kernel on 60 × 60 bins, then polynomials through the bins, weighted by the density."""
    from kramersmoyal import km

    powers = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])
    moments, edges = km(series[::stride], powers=powers, bins=[60, 60])
    points = np.stack(np.meshgrid(*edges, indexing="ij"), axis=-1).reshape(-1, 2)
    density, values = moments[0].ravel(), moments[1:].reshape(5, -1).T
    used = density > 1e-3 * density.max()
    # It divides each moment by the factorials of its powers, and not by the time step.
    return _coefficients(points[used], values[used] * [1, 1, 2, 1, 2] / (dt * stride), density[used])


def sfi(series: np.ndarray, dt: float, stride: int) -> np.ndarray:
    """Its parametric force, then its parametric diffusion started from the constant one."""
    import SFI

    collection = SFI.TrajectoryCollection.from_arrays(X=series[::stride], dt=dt * stride)
    inference = SFI.OverdampedLangevinInference(collection)
    inference.infer_force(SFI.bases.monomials_up_to(order=2, dim=2, rank="vector"))
    basis = SFI.bases.monomials_up_to(order=2, dim=2, rank="symmetric_matrix")
    points = series[:: len(series) // 500]
    features = np.asarray(basis(points))
    constant = np.broadcast_to(np.asarray(inference.diffusion_average), features.shape[:-1])
    start = np.linalg.lstsq(features.reshape(-1, features.shape[-1]), constant.ravel())[0]
    inference.infer_diffusion(basis, theta_D0=start, maxiter=25)
    drift, halved = (
        np.asarray(inference.force_inferred(points)),
        np.asarray(inference.diffusion_inferred(points)),
    )
    return _coefficients(points, np.column_stack([drift, 2 * halved[:, *np.triu_indices(2)]]))


CONTENDERS: dict[str, Contender] = {
    "kmjax": default,
    "kmjax, the paper's procedure": paper,
    "NumPy reference": numpy_reference,
    "kramersmoyal": kramersmoyal,
    "SFI": sfi,
}
