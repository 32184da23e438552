"""The sums that follow an input from one sample to the next.

An input may change freely from sample to sample, so no quadrature over a few lags can follow it. Dynkin's
integral is then taken step by step, by the trapezoid rule with Hermite's correction:

    ∫ h ds = ½ (h₀ + h₁) + (h₀′ − h₁′) / 12

The slope h′ has two parts. The process gives L h, which is continuous, so that all but its first and last
values cancel; `equations/steps.py` has those. The inputs give a part that jumps at every sample, since they
leave it with another slope than they arrive with. That part is known, and is summed here.

The samples bring both slopes of each input as their last columns, first those of leaving.
"""

from typing import Any, NamedTuple

import numpy as np


class Nodes(NamedTuple):
    """Lags at which a function h of the later point is summed as h + leaving · h′₊ + arriving · h′₋."""

    lags: Any
    leaving: float = 0.0
    arriving: float = 0.0


def step_nodes(lags: Any, steps: int) -> tuple[Nodes, ...]:
    """The nodes after the ordinary lags: the start of the integral, each sample on its way, and its ends."""
    if not steps:
        return ()
    every = np.arange(steps, dtype=np.int32)
    return Nodes(every[:1], 1 / 6), Nodes(every[1:], 1 / 12, -1 / 12), Nodes(lags, 0.0, -1 / 6)


def node_lags(lags: Any, steps: int) -> Any:
    """The lag of every node: 0, the lags, and those of `step_nodes`."""
    xp = lags.__array_namespace__()
    return xp.concatenate([xp.zeros(1, lags.dtype), lags, *(each.lags for each in step_nodes(lags, steps))])


def step_rule(lags: tuple[int, ...]) -> np.ndarray:
    """Weights (L, nodes) that take values at all nodes to the integral up to each lag, in samples."""
    on_the_way = np.arange(lags[-1]) < np.array(lags)[:, None]
    halved = np.where(np.arange(lags[-1]) > 0, 1, 0.5)
    return np.hstack([np.zeros((len(lags), 1 + len(lags))), on_the_way * halved, np.eye(len(lags)) / 2])
