"""The frame, the coordinates in which sums are taken, and how coefficients change with coordinates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmjax._model.monomials import count, monomials, pairs, positions, shifted

if TYPE_CHECKING:
    from jaxtyping import Float


class Frame(NamedTuple):
    """Coordinates z = whiten (x − centre) in which the data have about unit spread; x = centre + colour z.

    The frames of many series may be stacked along a first axis. So may all matrices in this file.
    """

    centre: Float[Any, "*members N"]
    whiten: Float[Any, "*members N N"]
    colour: Float[Any, "*members N N"]

    @classmethod
    def of_axes(cls, centre: np.ndarray, scale: np.ndarray) -> Frame:
        """The frame in which each axis is shifted and scaled on its own."""
        return cls(centre, np.diag(1 / scale), np.diag(scale))

    @property
    def channels(self) -> Float[np.ndarray, "*members 2 N N"]:
        """The matrix from z to the data's variables, with its rows scaled to unit length, and its inverse."""
        lengths = np.hypot.reduce(self.colour, axis=-1, initial=0, keepdims=True)
        return np.stack([self.colour / lengths, self.whiten * lengths.mT], axis=-3)

    def of(self, points: Float[np.ndarray, "*members T N"]) -> Float[np.ndarray, "*members T N"]:
        """The points in the coordinates z, stored column by column since NumPy is slow along short rows."""
        return (self.whiten @ (np.ascontiguousarray(points.mT) - self.centre[..., None])).mT

    def of_leading(self, points: Float[np.ndarray, "*members T M"]) -> Float[np.ndarray, "*members T M"]:
        """The points with their first N columns converted to z, and any further columns unchanged."""
        n = self.centre.shape[-1]
        z = self.of(points[..., :n])
        return z if points.shape[-1] == n else np.concatenate([z, points[..., n:]], axis=-1)

    def leading(self, count: int) -> Frame:
        """The frame of the first variables alone, which are never mixed with the inputs."""
        return Frame(
            self.centre[..., :count], self.whiten[..., :count, :count], self.colour[..., :count, :count]
        )

    def inverse(self) -> Frame:
        """The frame that leads from z back to x."""
        return Frame(-(self.whiten @ self.centre[..., None])[..., 0], self.colour, self.whiten)


def substitution(
    linear: Float[np.ndarray, "*members N N"], shift: Float[np.ndarray, "*members N"], degree: int
) -> Float[np.ndarray, "*members terms terms"]:
    """The matrix that takes the coefficients of p(z) to those of p(linear x + shift)."""
    n = shift.shape[-1]
    where, lower = positions(n, degree), monomials(n, degree)[: count(n, degree - 1)]
    raised = [[where[shifted(powers, axis)] for powers in lower] for axis in range(n)]
    matrix = np.zeros((*shift.shape[:-1], len(where), len(where)))
    matrix[..., 0, 0] = 1
    for column, powers in enumerate(monomials(n, degree)[1:], start=1):
        i = next(axis for axis in range(n) if powers[axis])
        before = matrix[..., where[shifted(powers, i, -1)]]
        matrix[..., column] = shift[..., i, None] * before
        for axis in range(n):
            matrix[..., raised[axis], column] += linear[..., i, axis, None] * before[..., : len(lower)]
    return matrix


def congruence(matrix: Float[np.ndarray, "*members N N"]) -> Float[np.ndarray, "*members pairs pairs"]:
    """The matrix that takes the upper triangle of a symmetric S to that of matrix S matrixᵀ."""
    i, j = np.array(pairs(matrix.shape[-1])).T
    first, second = matrix[..., i, :], matrix[..., j, :]
    return first[..., i] * second[..., j] + (i != j) * first[..., j] * second[..., i]


def kronecker(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], *[left.shape[-1] * right.shape[-1]] * 2)


def block_diagonal(*blocks: np.ndarray) -> np.ndarray:
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)])
    matrix = np.zeros((*np.broadcast_shapes(*(block.shape[:-2] for block in blocks)), edges[-1], edges[-1]))
    for start, stop, block in zip(edges, edges[1:], blocks, strict=False):
        matrix[..., start:stop, start:stop] = block
    return matrix
