"""Whether pairs may reach across gaps.

A row of NaN may mark lost samples, or it may separate two recordings. So pairs stop at gaps, unless
that would cost much of the data and the series is seen to go on smoothly behind them.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from kmjax._series.pilot import Pilot


def runs(pilot: Pilot) -> np.ndarray:
    """The lengths of the gap-free runs in the pilot's stretches."""
    edges = np.flatnonzero(np.diff(_present(pilot)[0], prepend=False))
    return edges[1::2] - edges[::2]


def spans(pilot: Pilot) -> np.ndarray:
    """The lengths of the pilot's stretches, each up to its last sample."""
    present, starts = _present(pilot)
    return np.maximum(np.maximum.reduceat(present * np.arange(1, len(present) + 1), starts) - starts, 0)


def _present(pilot: Pilot) -> tuple[np.ndarray, np.ndarray]:
    """Which samples exist in the stretches, laid end to end with a gap behind each, and where each starts."""
    lengths = np.array([len(stretch) for stretch in pilot.stretches])
    ends, present = np.cumsum(lengths), ~np.isnan(np.concatenate(pilot.stretches)).any(axis=1)
    return np.insert(present, ends, False), ends - lengths + np.arange(len(lengths))


def usable_share(lengths: np.ndarray, reach: int) -> float:
    """The share of the samples that have `reach` more behind them in their run."""
    return float(np.maximum(lengths - reach, 0).sum() / max(1, lengths.sum()))


def are_joins(pilot: Pilot, reach: int) -> bool:
    """Whether the series jumps across its gaps by more than it moves in the same time elsewhere."""
    widths, jumps = [], []
    for stretch in pilot.stretches:
        times = np.flatnonzero(np.isfinite(stretch).all(axis=1))
        across = np.flatnonzero((np.diff(times) > 1) & (np.diff(times) <= reach))
        widths.append(times[across + 1] - times[across])
        z = np.clip(pilot.frame.of(stretch[times]), -4, 4)
        jumps.append(((z[across + 1] - z[across]) ** 2).sum(axis=1))
    width, jump = np.concatenate(widths), np.concatenate(jumps)
    if len(jump) < 8:
        return False
    lags, counts = np.unique(width, return_counts=True)
    expected = counts @ np.array([np.trace(pilot.variogram(int(lag))) for lag in lags]) / len(jump)
    return bool(jump.mean() > 1.05 * expected + 4 * min(jump.std(), 3 * expected) / np.sqrt(len(jump)))


def clear_of_gaps(samples: Any, allowed: np.ndarray, reach: int) -> Any:
    """`allowed` without the times that have a gap within `reach` samples."""
    xp = np if isinstance(samples, np.ndarray) else jnp
    missing = xp.isnan(samples)
    if xp is np and not missing.any():
        return allowed
    before = xp.cumsum(missing.any(axis=1))
    return (before[reach : reach + len(allowed)] == before[: len(allowed)]) & allowed
