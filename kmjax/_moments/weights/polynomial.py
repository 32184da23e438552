"""Polynomial weights, bare or under a Gaussian window."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from kmjax._errors import positive_number, whole_number
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import shifted
from kmjax._moments.weights.family import Combination, Family


def usual_window(dimension: int) -> float:
    """The default width of the Gaussian window, in standard deviations.

    It bounds the weights for heavy tails, and keeps most of the data in view.
    """
    return round(2 * dimension**0.25, 1)


@dataclass(frozen=True)
class Polynomials(Family):
    """All monomials up to a total degree.

    With a `window`, in standard deviations of the data's bulk, each is multiplied by a Gaussian of that
    width. The weights are then bounded, as heavy tails require.
    """

    degree: int
    window: float | None = None

    _closed = _round = True

    def __post_init__(self) -> None:
        whole_number(self.degree, "The degree of Polynomials", 0)
        if self.window is not None:
            positive_number(self.window, "The window of Polynomials")

    def _size(self, dimension: int, order: int) -> int:
        return 1

    def _degree(self, order: int) -> int:
        return self.degree + (0 if self.window is None else order)

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        if self.window is None:
            return jnp.ones_like(z[:1])
        return jnp.exp(sum(row * row for row in z) * (-0.5 / float(self.window) ** 2))[None]

    def _derivative(self, dimension: int, carrier: int, axis: int) -> Combination:
        return {} if self.window is None else {(0, shifted((0,) * dimension, axis)): -1 / self.window**2}
