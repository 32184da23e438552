"""B-spline weights."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._errors import InputError, whole_number
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import monomials
from kmjax._moments.weights.family import DerivativeFamily, constant, tensor_product


@dataclass(frozen=True)
class BSplines(DerivativeFamily):
    """Products of uniform B-splines centred at `nodes` points an axis, across ±2 standard deviations."""

    nodes: int
    degree: int = 5

    def __post_init__(self) -> None:
        whole_number(self.nodes, "The number of nodes of BSplines", 2)
        whole_number(self.degree, "The degree of BSplines", 0)

    def _count(self, dimension: int) -> int:
        return int(self.nodes) ** dimension

    def _check(self, dimension: int, order: int) -> None:
        # Integration by parts holds as long as the last derivative is a function, with steps at worst.
        if self.degree < order:
            raise InputError(
                f"B-splines of degree {self.degree} are too rough: removing the noise for this model takes "
                f"{order} derivatives of each weight. Use BSplines({self.nodes}, degree={order}) or higher."
            )

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        spacing = 4 / (int(self.nodes) - 1)
        knots = np.arange(self.nodes + self.degree) - (self.degree + 1) / 2
        # The distance from the left knot of each spline, in spacings: (N, splines, T).
        u = ((z + 2) / spacing)[:, None] - constant(knots, z)[None, :, None]
        # Cell by cell from one rounded position, so that no point falls into two cells or none.
        cell = jnp.floor(u[:, :1]) - constant(np.arange(len(knots)), z)[None, :, None]
        by_degree = [(cell == 0).astype(z.dtype)]
        for p in range(1, self.degree + 1):
            lower, v = lax.optimization_barrier(by_degree[-1]), u[:, :-p]
            by_degree.append((v * lower[:, :-1] + (p + 1 - v) * lower[:, 1:]) / p)
        derivatives = [
            jnp.diff(by_degree[self.degree - n], n, axis=1) * (-1 / spacing) ** n for n in range(order + 1)
        ]
        derivatives = lax.optimization_barrier(derivatives)
        orders = monomials(len(z), order)
        return jnp.concatenate([tensor_product([derivatives[n][i] for i, n in enumerate(b)]) for b in orders])
