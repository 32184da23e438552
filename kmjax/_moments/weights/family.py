"""What a family of weight functions provides.

A weight is a carrier times a monomial, Ψ = u_c(z) z^δ. A family evaluates its carriers and says what
their derivatives are, in terms of carriers and monomials again. All else follows from that.
"""

from abc import ABC, abstractmethod
from inspect import signature
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.coordinates import Frame
from kmjax._model.monomials import Powers, count, monomials, positions, shifted

Combination = dict[tuple[int, Powers], float]  # (carrier, δ) -> coefficient


class Family(ABC):
    """A family of weights. Subclasses are frozen dataclasses, since compiled code is looked up by them."""

    _closed = False  # whether z_i Ψ are weights of the family too, of the next degree
    _round = False  # whether the family may use decorrelated axes in place of the data's own

    @abstractmethod
    def _size(self, dimension: int, order: int) -> int:
        """The number of carriers that derivatives up to an order need. Those of order 0 come first."""

    @abstractmethod
    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        """The carriers' values (carriers, T) at the points z (N, T), in the dtype of z."""

    @abstractmethod
    def _derivative(self, dimension: int, carrier: int, axis: int) -> Combination:
        """The derivative ∂u_c/∂z_axis of a carrier, as a sum of carriers times monomials."""

    def _arguments(self) -> dict[str, Any]:
        """The keywords that build it again. They are public, and so they can be stored."""
        return {name: getattr(self, name) for name in signature(type(self)).parameters}

    def _degree(self, order: int) -> int:
        """The highest degree of the monomials that derivatives up to an order hold."""
        return 0

    def _check(self, dimension: int, order: int) -> None:
        """Refuse a use that the family cannot serve."""
        return

    def _check_on(self, z: np.ndarray, frame: Frame, order: int) -> None:
        """Refuse a fault that shows only where the data lie, given a sample z (T, N) of them."""
        return


class DerivativeFamily(Family):
    """A family whose derivatives are further carriers: ∂^β Ψ_w is carrier β·W + w."""

    @abstractmethod
    def _count(self, dimension: int) -> int:
        """W, the number of weights."""

    def _size(self, dimension: int, order: int) -> int:
        return self._count(dimension) * count(dimension, order)

    def _derivative(self, dimension: int, carrier: int, axis: int) -> Combination:
        place, weight = divmod(carrier, self._count(dimension))
        order = next(order for order in range(place + 1) if count(dimension, order) > place)
        higher = positions(dimension, order + 1)[shifted(monomials(dimension, order)[place], axis)]
        return {(higher * self._count(dimension) + weight, (0,) * dimension): 1.0}


def tensor_product(factors: list[Array]) -> Array:
    """All products of one row from each (rows, T) factor, the last factor varying fastest."""
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, None] * factor[None]).reshape(-1, factor.shape[-1])
    return product


def constant(values: np.ndarray, like: Array) -> Array:
    """NumPy values as a JAX array with the dtype of `like`."""
    return jnp.asarray(values, dtype=like.dtype)
