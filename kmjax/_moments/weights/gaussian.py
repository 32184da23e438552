"""The paper's weights: Gaussians on a grid."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._errors import whole_number
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import shifted
from kmjax._moments.weights.family import Combination, Family, constant, tensor_product


@dataclass(frozen=True)
class GaussianGrid(Family):
    """Gaussians at `nodes` points an axis, across ±2 standard deviations, twice as wide as their spacing."""

    nodes: int

    def __post_init__(self) -> None:
        whole_number(self.nodes, "The number of nodes of GaussianGrid", 2)

    @property
    def _centres(self) -> np.ndarray:
        return np.linspace(-2, 2, self.nodes)

    @property
    def _precision(self) -> float:
        return float((self.nodes - 1) / 8) ** 2

    def _size(self, dimension: int, order: int) -> int:
        return int(self.nodes) ** dimension

    def _degree(self, order: int) -> int:
        return order

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        offsets = z[:, None] - constant(self._centres, z)[None, :, None]
        # Without the barrier XLA evaluates each exponential again for every product it enters.
        return tensor_product(list(lax.optimization_barrier(jnp.exp(-0.5 * self._precision * offsets**2))))

    def _derivative(self, dimension: int, carrier: int, axis: int) -> Combination:
        centre = self._centres[np.unravel_index(carrier, (self.nodes,) * dimension)[axis]]
        zero = (0,) * dimension
        return {(carrier, shifted(zero, axis)): -self._precision, (carrier, zero): self._precision * centre}
