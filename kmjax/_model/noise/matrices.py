"""The kinds of N × N matrix that noise models are made of. Each changes with coordinates in its own way."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from kmjax._model.coordinates import Frame, congruence, kronecker
from kmjax._model.monomials import pairs, symmetric_index


@dataclass(frozen=True)
class LaggedCovariance:
    """E[Y(t + k) Y(t)ᵀ], which need not be symmetric. Its entries are stored row by row."""

    symbol: str

    def entries(self, dimension: int) -> tuple[tuple[int, ...], ...]:
        return tuple(product(range(dimension), repeat=2))

    def matrix(self, values: Any, dimension: int) -> Any:
        return values.reshape(dimension, dimension)

    def from_frame(self, frame: Frame) -> np.ndarray:
        return kronecker(frame.colour, frame.colour)


class Covariance(LaggedCovariance):
    """A symmetric matrix that should be positive semi-definite. Its upper triangle is stored."""

    def entries(self, dimension: int) -> tuple[tuple[int, ...], ...]:
        return pairs(dimension)

    def matrix(self, values: Any, dimension: int) -> Any:
        return values[symmetric_index(dimension)]

    def from_frame(self, frame: Frame) -> np.ndarray:
        return congruence(frame.colour)


class Propagator(LaggedCovariance):
    """A matrix that carries the noise over one sample."""

    def from_frame(self, frame: Frame) -> np.ndarray:
        return kronecker(frame.colour, frame.whiten.mT)


class Shares(LaggedCovariance):
    """One row of numbers without a unit."""

    def entries(self, dimension: int) -> tuple[tuple[int, ...], ...]:
        return tuple((axis,) for axis in range(dimension))

    def matrix(self, values: Any, dimension: int) -> Any:
        return values[None]

    def from_frame(self, frame: Frame) -> np.ndarray:
        return np.eye(frame.centre.shape[-1])


def small_product(left: Any, right: Any) -> Any:
    """A product of N × N matrices as plain arithmetic, which XLA fuses where a `dot` would be a call."""
    return (left[..., :, :, None] * right[..., None, :, :]).sum(axis=-2)
