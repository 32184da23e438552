"""Whether pairs may reach across gaps.

A row of NaN may mark lost samples, or it may separate two recordings. So pairs stop at gaps, unless
that would cost much of the data and the series is seen to go on smoothly after them.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from kmjax._moments.pilot.pilot import FAR, Pilot

_FEWEST_GAPS = 8  # the fewest gaps from which one can tell whether a series jumps across them


def usable_share(lengths: np.ndarray, reach: int) -> float:
    """The share of the samples that are followed by `reach` more, in runs of these lengths."""
    return float(np.maximum(lengths - reach, 0).sum() / max(1, lengths.sum()))


def are_joins(pilot: Pilot, reach: int) -> bool:
    """Whether the series jumps across its gaps by more than it moves in the same time elsewhere."""
    found = [_across_gaps(np.clip(pilot.frame.of(stretch), -FAR, FAR), reach) for stretch in pilot.stretches]
    widths, squares = map(np.concatenate, zip(*found, strict=True))
    return len(widths) >= _FEWEST_GAPS and _are_jumps(widths, squares, lambda k: np.trace(pilot.variogram(k)))


def may_cross_gaps(series: np.ndarray, reach: int) -> bool | None:
    """Whether pairs may cross one short series' gaps: False if too few to judge, None if they hide jumps."""
    some = series[:: 1 + len(series) // 512]
    some = some[~np.isnan(some).any(axis=1)]
    z = np.clip((series - some.mean(axis=0)) / some.std(axis=0), -FAR, FAR)

    def mean_square(lag: int) -> float:
        squares = ((z[lag:] - z[:-lag]) ** 2).sum(axis=1)
        return float(squares[~np.isnan(squares)].mean())

    widths, squares = _across_gaps(z, reach)
    if len(widths) < _FEWEST_GAPS:
        return not len(widths) and bool(np.isnan(z).any())
    return None if _are_jumps(widths, squares, mean_square) else True


def _across_gaps(z: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The lag and the squared change across each gap that a pair could span."""
    times = np.flatnonzero(np.isfinite(z).all(axis=1))
    lags = np.diff(times)
    across = np.flatnonzero((lags > 1) & (lags <= reach))
    return lags[across], ((z[times[across + 1]] - z[times[across]]) ** 2).sum(axis=1)


def _are_jumps(lags: np.ndarray, squares: np.ndarray, mean_square: Callable[[int], float]) -> bool:
    distinct, counts = np.unique(lags, return_counts=True)
    expected = counts @ np.array(list(map(mean_square, distinct.tolist()))) / len(lags)
    return bool(squares.mean() > 1.05 * expected + 4 * min(squares.std(), 3 * expected) / np.sqrt(len(lags)))


def clear_of_gaps(samples: Any, allowed: np.ndarray, reach: int) -> Any:
    """`allowed` without the times that have a gap within `reach` samples."""
    xp = np if isinstance(samples, np.ndarray) else jnp
    missing = xp.isnan(samples)
    if xp is np and not missing.any():
        return allowed
    before = xp.cumsum(missing.any(axis=1))
    return (before[reach : reach + len(allowed)] == before[: len(allowed)]) & allowed
