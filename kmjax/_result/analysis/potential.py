"""The potential U = −∫ D1 dx of a process with one variable."""

import numpy as np
from numpy.typing import ArrayLike

from kmjax._model.process import as_points
from kmjax._result import FitResult
from kmjax._result.analysis.fixed_points import zeros
from kmjax._result.analysis.line import NODES, running_integral
from kmjax._result.analysis.local import MARGIN, LocalModel
from kmjax._result.analysis.sections import at_rest
from kmjax._result.analysis.walls import state_space
from kmjax._result.propagation import interval, linear_errors
from kmjax._result.records import Band


def potential(fit: FitResult, points: ArrayLike, level: float) -> Band:
    """The potential with its band; with inertia, that of the force at rest. On a circle it may tilt."""
    if fit._model.positions == 1:
        fit = at_rest(fit)
    local = LocalModel(fit, "potential", (1,), takes_inertia=True)
    x = as_points(points, 1) - local.centre
    x = x if local.circles[0] else local.wrapped(x)
    near = local.trusted(x, MARGIN)
    low, high = np.clip([local.low, local.high], *state_space(local))
    candidates = np.concatenate([zeros(local)[:, 0], low, high])
    lowest = candidates[rise(local, candidates[0], candidates)[0].argmin()]
    found = np.full((2, *near.shape), np.nan)
    found[:, near] = rise(local, lowest, x[near][:, 0])
    estimate, lower, upper = interval(found[0], found[1], level)
    floor = np.where(((low <= x) & (x <= high))[..., 0], 0, -np.inf)  # by its definition
    return Band(*(np.maximum(side, floor) for side in (estimate, lower, upper)))


def rise(local: LocalModel, start: float, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U(ends) − U(start), and its standard error.

    The positions count as exact. If one is a fixed point, its error adds nothing, since U is level there.
    """
    turns = np.floor((ends - local.low[0]) / local.width[0]) if local.circles[0] else np.zeros_like(ends)
    wanted = np.r_[
        start, ends - turns * local.width[0], [local.low[0], local.high[0]] * int(local.circles[0])
    ]
    nodes = np.union1d(np.linspace(wanted.min(), wanted.max(), NODES), wanted)
    integrals = running_integral(local.fit._bases[0].values, nodes)[np.searchsorted(nodes, wanted)]
    slopes = integrals[0] - integrals[1 : 1 + len(ends)]
    if local.circles[0]:
        slopes -= np.outer(turns, integrals[-1] - integrals[-2])
    part = local.model.drift_part
    return slopes @ local.values[part], linear_errors(slopes, local.fit._shifts[:, part])
