"""Integrals of a process with one variable.

With φ = ∫ 2 D1 / D2 dx, the stationary density is proportional to exp(φ) / D2, which is called the weight
here; it is half of Feller's speed density. Both are kept as logarithms, since they span hundreds of decades.
"""

from collections.abc import Callable

import numpy as np

from kmjax._result.analysis.local import LocalModel

NODES = 2001  # nodes over the data's range or less; the trapezoid rule is then good to about 1e-5
_MOST_CHANGE = 0.02  # the largest change of ln D2 from one node to the next
# The most rounds of refinement, and the most parts into which a round splits an interval. Together they reach
# the rounding of a position.
_REFINEMENTS, _MOST_PARTS = 14, 8


def nodes_between(local: LocalModel, first: float, last: float) -> np.ndarray:
    """Evenly spaced nodes, with further ones where D2 changes by large factors, as towards a boundary."""
    nodes = np.linspace(first, last, NODES)
    for _ in range(_REFINEMENTS):
        with np.errstate(all="ignore"):
            changes = abs(np.diff(np.log(local.diffusion(local.values, nodes[:, None])[:, 0, 0])))
        parts = np.ceil(np.clip(np.nan_to_num(changes / _MOST_CHANGE), 1, _MOST_PARTS))
        if parts.max() == 1:
            break
        places = np.append(0, np.cumsum(parts))
        nodes = np.interp(np.arange(places[-1] + 1), places, nodes)
    return nodes


def stretched(nodes: np.ndarray, first: float, last: float) -> np.ndarray:
    """The nodes, moved in proportion so that they have these ends."""
    share = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    return nodes + (first - nodes[0]) * (1 - share) + (last - nodes[-1]) * share


def with_points(nodes: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rising or falling nodes with these points inserted, and the index of each point among them."""
    sign = np.sign(nodes[-1] - nodes[0])
    points = np.clip(sign * points, sign * nodes[0], sign * nodes[-1])
    joined = np.union1d(sign * nodes, points)
    return sign * joined, np.searchsorted(joined, points)


def running_integral(function: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray) -> np.ndarray:
    """The integral from the first node to each, by Simpson's rule, of a function from (n, 1) to (n, K)."""
    ends, middles = function(nodes[:, None]), function((nodes[1:, None] + nodes[:-1, None]) / 2)
    pieces = (ends[:-1] + 4 * middles + ends[1:]) * np.diff(nodes)[:, None] / 6
    return np.concatenate([np.zeros_like(ends[:1]), np.cumsum(pieces, axis=0)])


def log_running_integral(logs: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """ln ∫ exp(logs) |dx| from the first node to each, by the trapezoid rule."""
    with np.errstate(divide="ignore"):
        pieces = np.logaddexp(logs[1:], logs[:-1]) + np.log(abs(np.diff(nodes)) / 2)
    return np.logaddexp.accumulate(np.append(-np.inf, pieces))


def phi_and_log_weight(
    local: LocalModel, values: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """φ and the logarithm of the weight at the nodes, with φ = 0 at the first."""

    def slope(x: np.ndarray) -> np.ndarray:
        return 2 * local.drift(values, x) / local.diffusion(values, x)[:, 0]

    phi = running_integral(slope, nodes)[:, 0]
    return phi, phi - np.log(local.diffusion(values, nodes[:, None])[:, 0, 0])
