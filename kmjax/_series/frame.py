"""The coordinates in which all sums are taken."""

from typing import Any, NamedTuple

import numpy as np


class Frame(NamedTuple):
    """z = whiten (x − centre) and x = centre + colour z. In z the data have about unit spread."""

    centre: Any  # (N,)
    whiten: Any  # (N, N)
    colour: Any  # (N, N)

    @property
    def channels(self) -> np.ndarray:
        """`colour` with rows of unit length, and its inverse."""
        lengths = np.hypot.reduce(self.colour, axis=1, initial=0)
        return np.stack([self.colour / lengths[:, None], self.whiten * lengths])

    def of(self, points: np.ndarray) -> np.ndarray:
        """z of points (T, N), stored column by column: NumPy is slow along short rows."""
        return (self.whiten @ (np.asfortranarray(points) - self.centre).T).T


def axis_frame(points: np.ndarray) -> Frame:
    """Each axis at zero mean and unit standard deviation."""
    points = np.asfortranarray(points)
    spread = points.std(axis=0)
    return Frame(points.mean(axis=0), np.diag(1 / spread), np.diag(spread))


def round_frame(points: np.ndarray) -> Frame:
    """The bulk of the points made round. Far points are pulled in, lest heavy tails set the scale."""
    centre, whiten, colour = axis_frame(points)
    for limit in (np.inf, 3.5, 3.5, 3.5):
        z = Frame(centre, whiten, colour).of(points)
        radius = np.sqrt((z**2).sum(axis=1))
        z = z / np.maximum(1, radius / (limit + np.sqrt(z.shape[1]) - 1))[:, None]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
        centre = centre + colour @ z.mean(axis=0)
        whiten = (axes / np.sqrt(variances)) @ axes.T @ whiten
        colour = colour @ (axes * np.sqrt(variances)) @ axes.T
    return Frame(centre, whiten, colour)
