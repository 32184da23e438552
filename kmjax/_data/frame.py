"""The choice of the frame, which is the coordinates in which all sums are taken."""

from collections.abc import Sequence

import numpy as np

from kmjax._model.coordinates import Frame, block_diagonal

_BULK = 3.5  # standard deviations beyond which a point is pulled in


def axis_frame(points: np.ndarray) -> Frame:
    """The frame in which each axis has zero mean and unit standard deviation."""
    points = np.asfortranarray(points)
    return Frame.of_axes(points.mean(axis=0), points.std(axis=0))


def round_frame(points: np.ndarray) -> Frame:
    """The frame that whitens the bulk of the points. Far ones are pulled in, lest they set the scale."""
    centre, whiten, colour = axis_frame(points)
    for limit in (np.inf, _BULK, _BULK, _BULK):
        z = Frame(centre, whiten, colour).of(points)
        radius = np.sqrt((z**2).sum(axis=1))
        z = z / np.maximum(1, radius / (limit + np.sqrt(z.shape[1]) - 1))[:, None]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
        centre = centre + colour @ z.mean(axis=0)
        whiten = (axes / np.sqrt(variances)) @ axes.T @ whiten
        colour = colour @ (axes * np.sqrt(variances)) @ axes.T
    return Frame(centre, whiten, colour)


def round_frames(groups: Sequence[np.ndarray]) -> Frame:
    """The frame that whitens each group of columns on its own."""
    centres, *matrices = zip(*(round_frame(points) for points in groups if points.shape[1]), strict=True)
    return Frame(np.concatenate(centres), *(block_diagonal(*blocks) for blocks in matrices))
