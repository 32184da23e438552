"""The statistics that several checks share. They need NumPy alone, so that nothing is compiled for them."""

from typing import Any, NamedTuple

import numpy as np

from kmjax._data.tracks import Tracks

# A normal score that chance passes three times in a million. The margin is for the several checks and
# variables, and for tails that the approximations here understate.
SIGNIFICANT = 4.5


def normal_score(ratio: Any, degrees: Any, reference_degrees: Any = np.inf) -> Any:
    """The normal quantile of a ratio of two variances, by Paulson's approximation of Fisher's law."""
    root, own, other = np.cbrt(ratio), 2 / (9 * degrees), 2 / (9 * reference_degrees)
    return ((1 - other) * root - 1 + own) / np.sqrt(own + other * root**2)


def by_part(tracks: Tracks, values: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the number of the values in equal parts of each trajectory, as (trajectories, parts).

    A trajectory with fewer rows than there are parts fills only the first ones.
    """
    cells = tracks.labels * parts + tracks.places * parts // np.maximum(tracks.lengths, parts)[tracks.labels]
    known, size = np.isfinite(values), len(tracks.lengths) * parts
    sums, counts = np.bincount(cells[known], values[known], size), np.bincount(cells[known], minlength=size)
    return sums.reshape(-1, parts), counts.reshape(-1, parts).astype(float)


def part_means(tracks: Tracks, values: np.ndarray, parts: int) -> np.ndarray:
    """The means (trajectories, parts) in equal parts of each trajectory that has values in most of them.

    An empty part gets the mean of the rest.
    """
    if not (tracks.lengths >= parts).any():
        return np.empty((0, parts))
    sums, counts = by_part(tracks, values, parts)
    full = (tracks.lengths >= parts) & (np.count_nonzero(counts, axis=1) > 0.75 * parts)
    sums, counts = sums[full], counts[full]
    mean = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    return np.where(counts > 0, sums / np.maximum(counts, 1), mean)


def persistence(deviations: np.ndarray) -> Any:
    """The correlation of neighbouring parts. It is near 0 if the process relaxes within a part."""
    total = (deviations**2).sum(axis=(-2, -1))
    products = (deviations[..., 1:] * deviations[..., :-1]).sum(axis=(-2, -1))
    return np.divide(products, total, out=np.ones_like(total), where=total > 0)


class Scatter(NamedTuple):
    variance: float  # the variance of the trajectories' own means, without what chance adds to it
    score: float  # how significant that is, as a normal quantile


def scatter_among(tracks: Tracks, values: np.ndarray, parts: int = 32) -> Scatter:
    """How far the mean of a quantity differs among trajectories: the covariance of two parts of the same one.

    Neighbouring parts are not compared, since they share samples and noise.
    """
    sums, counts = by_part(tracks, values, min(parts, tracks.lengths.max()))
    sums = sums - counts * sums.sum() / max(counts.sum(), 1)

    def over_pairs(table: np.ndarray) -> np.ndarray:
        return (table[:, 2:] * np.cumsum(table, axis=1)[:, :-2]).sum(axis=1)

    total, chance = over_pairs(sums).sum(), over_pairs(sums**2)
    if not chance.sum() > 0:
        return Scatter(0.0, 0.0)
    return Scatter(float(total / over_pairs(counts).sum()), score_of_products(total, chance))


def score_of_products(total: float, chance: np.ndarray) -> float:
    """The normal score of a sum of products within groups. `chance` is the variance that each group adds."""
    degrees = 1 / ((chance / chance.sum()) ** 2).sum()  # the number of groups that count
    return float(normal_score(1 + total / np.sqrt(chance.sum() * degrees / 2), degrees))


def block_sums(terms: np.ndarray, blocks: int) -> np.ndarray:
    """The sums of rows in so many successive blocks, whose scatter gives an error."""
    return np.add.reduceat(terms, np.arange(blocks) * len(terms) // blocks, axis=0)
