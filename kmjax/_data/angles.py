"""Angles. Whether they were recorded wrapped or not, a fit sees the same unwrapped series."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

Periods = Sequence[float | None]

_STILL = 0.01  # the share of a period per sample below which an angle is unwrapped as if it did not turn
_SIGNIFICANT = 4  # the standard errors by which the variance of the speed must exceed zero


class Turning(NamedTuple):
    """How fast each variable turns, in radians per sample. It is 0 for those that are no angles."""

    mean: np.ndarray
    spread: np.ndarray  # the standard deviation of the speed, as far as it stands out from chance

    @classmethod
    def of(cls, phases: Sequence[np.ndarray], angles: Sequence[bool]) -> Self:
        """The turning that stretches of the unwrapped series show. They are in radians."""
        gap = np.full((3, len(angles)), np.nan)
        steps = np.diff(np.concatenate([part for each in phases for part in (each, gap)]), axis=0) * angles
        whole = steps[np.isfinite(steps).all(axis=1)]
        mean = whole.sum(axis=0) / max(1, len(whole))
        # Two steps that share no sample have neither diffusion nor white noise in common, only the speed.
        products = (steps[2:] - mean) * (steps[:-2] - mean)
        if not len(products := products[np.isfinite(products).all(axis=1)]):
            return cls(mean, 0 * mean)
        variance = products.mean(axis=0) - _SIGNIFICANT * products.std(axis=0) / np.sqrt(len(products))
        return cls(mean, np.sqrt(np.maximum(variance, 0)))

    @property
    def speeds(self) -> np.ndarray:
        """The root mean square speed of each variable."""
        return np.hypot(self.mean, self.spread)


def wraps(trajectories: Sequence[Any], axis: int, period: float) -> bool:
    """Whether a variable ever leaps by over half of its period, from one sample to the next that exists."""
    columns = (np.asarray(each[:, axis], dtype=float) for each in trajectories)
    return any((abs(np.diff(column[np.isfinite(column)])) > period / 2).any() for column in columns)


def unwrapped(trajectories: Sequence[Any], periods: Periods) -> list[np.ndarray]:
    """Copies whose steps lie within half a period of the mean step, and which start near the mean angle."""
    copies = [np.array(each, dtype=float) for each in trajectories]
    for axis, period in enumerate(periods):
        if not period:
            continue
        rows = [np.flatnonzero(np.isfinite(each[:, axis])) for each in copies]
        some = (each[at[:: 1 + len(at) // 4096], axis] for each, at in zip(copies, rows, strict=True))
        centre, turn = mean_angle(np.concatenate(list(some)), period), _mean_turn(copies, axis, period)
        for each, at in zip(copies, rows, strict=True):
            surplus = np.diff(each[at, axis], prepend=centre) - turn * np.diff(at, prepend=at[:1])
            each[at, axis] -= period * np.cumsum(np.round(surplus / period))
    return copies


def _mean_turn(trajectories: Sequence[np.ndarray], axis: int, period: float) -> float:
    """The mean step of an angle. It exceeds half a period only where an unwrapped recording shows that."""
    steps = np.concatenate([np.diff(each[:, axis]) for each in trajectories])
    if not len(steps := steps[np.isfinite(steps)]):
        return 0.0
    turn = mean_angle(steps[:: 1 + len(steps) // 2**16], period)
    turn += period * round((steps.mean() - turn) / period)
    return turn if abs(turn) > _STILL * period else 0.0


def mean_angle(angles: np.ndarray, period: float) -> float:
    return float(np.angle(np.exp(2j * np.pi / period * angles).sum()) * period / (2 * np.pi))


def on_circles(trajectory: np.ndarray, periods: Periods) -> np.ndarray:
    """The trajectory with the cosine and the sine in the place of each angle."""
    columns = [
        [np.cos(2 * np.pi / period * column), np.sin(2 * np.pi / period * column)] if period else [column]
        for column, period in zip(trajectory.T, periods, strict=True)
    ]
    return np.stack([column for group in columns for column in group], axis=1)
