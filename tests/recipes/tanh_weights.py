"""A new family of weights in one file: the powers of tanh(z / 2), for one variable."""

from dataclasses import dataclass

import jax.numpy as jnp

from kmjax._moments.weights.family import Family


@dataclass(frozen=True)
class TanhPowers(Family):
    degree: int

    def _size(self, dimension, order):
        return self.degree + 1 + order  # each derivative reaches one power higher

    def _carriers(self, z, frame, order):
        return jnp.stack([jnp.tanh(z[0] / 2) ** power for power in range(self._size(1, order))])

    def _derivative(self, dimension, carrier, axis):
        return {(carrier - 1, (0,)): carrier / 2, (carrier + 1, (0,)): -carrier / 2} if carrier else {}
