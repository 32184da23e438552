"""What a stencil adds to the force and the diffusion in second order, which the equations leave out.

Let s be the variance of the stencil's kernel in time. The mean force over the kernel exceeds the force at the
mean state by ½ s ż·∇∇F·ż, where ż = (v, F). The diffusion appears larger by s (Γ² + K) D2, made symmetric,
where Γ = ∂F/∂v and K = ∂F/∂x. Both are worked out from the fit and subtracted. They hold for smooth
paths, so a part of them counts as an error.
"""

import numpy as np

from kmjax._model.model import Model
from kmjax._model.monomials import pairs

_STEP = 1e-3  # the step of the finite differences, in standard deviations of the data
_POINTS = 4096


def stencil_bias(
    model: Model, values: np.ndarray, free: np.ndarray, points: np.ndarray, variance: float
) -> np.ndarray:
    """The bias that the stencil causes in each reported value. `free` marks those that were fitted."""
    assert model.drift and model.diffusion
    drift, n, (forces, kicks) = model.drift, model.dimension // 2, model.split(values)
    points = points[np.isfinite(points).all(axis=1)]
    points = points[:: 1 + len(points) // _POINTS]
    scales = _STEP * points.std(axis=0)

    def force(at: np.ndarray) -> np.ndarray:
        return drift.values(at) @ forces[n:].T

    motion = np.pad(drift.values(points) @ forces.T, ((0, 0), (0, len(model.inputs))))
    time = 1 / (np.sqrt((motion**2).mean(axis=0))[: 2 * n] / scales[: 2 * n]).max()
    bend = (force(points + time * motion) - 2 * force(points) + force(points - time * motion)) / time**2
    steps = np.diag(scales)[: 2 * n]
    slopes = np.stack([(force(points + step) - force(points - step)) / (2 * step.sum()) for step in steps], 2)
    upper = np.array(pairs(2 * n)).T
    matrix = np.zeros((len(points), 2 * n, 2 * n))
    matrix[:, *upper] = matrix[:, *upper[::-1]] = model.diffusion.values(points) @ kicks.T
    matrix[:, n:, n:] = (slopes[..., n:] @ slopes[..., n:] + slopes[..., :n]) @ matrix[:, n:, n:]
    wanted = np.pad(bend / 2, ((0, 0), (n, 0))), ((matrix + matrix.mT) / 2)[:, *upper]

    bias = np.zeros(model.size)
    places = model.split(np.arange(model.size))
    for basis, rows, targets in zip((drift, model.diffusion), places, wanted, strict=True):
        functions = basis.values(points)
        sizes = np.maximum(np.linalg.norm(functions, axis=0), np.finfo(float).tiny)
        for row, target in zip(rows, targets.T, strict=True):
            if (own := free[row]).any():
                found = np.linalg.lstsq((functions / sizes)[:, own], target, rcond=1e-4)[0]
                bias[row[own]] = variance * found / sizes[own]
    return bias
