"""Fourier weights."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._errors import positive_number, whole_number
from kmjax._model.coordinates import Frame
from kmjax._moments.weights.family import Combination, Family, constant


@cache
def _wave_numbers(dimension: int, modes: int) -> np.ndarray:
    """One of each pair ±n of integer vectors with 0 < Σ|n_i| ≤ modes."""
    vectors = product(range(-modes, modes + 1), repeat=dimension)
    kept = [n for n in vectors if n > (0,) * dimension and sum(map(abs, n)) <= modes]
    return np.array(sorted(kept, key=lambda n: sum(map(abs, n))))


@dataclass(frozen=True)
class Fourier(Family):
    """1, and the cosine and sine of every wave with Σ|n_i| ≤ `modes` on a `period` in standard deviations."""

    modes: int
    period: float = 10.0

    def __post_init__(self) -> None:
        whole_number(self.modes, "The number of modes of Fourier", 1)
        positive_number(self.period, "The period of Fourier")

    def _frequencies(self, dimension: int) -> np.ndarray:
        return 2 * np.pi / self.period * _wave_numbers(dimension, self.modes)

    def _size(self, dimension: int, order: int) -> int:
        return sum(2**k * comb(dimension, k) * comb(self.modes, k) for k in range(dimension + 1))

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        phases = (constant(self._frequencies(len(z)), z)[:, :, None] * z[None]).sum(axis=1)
        waves = jnp.stack([jnp.cos(phases), jnp.sin(phases)], axis=1).reshape(-1, z.shape[1])
        return jnp.concatenate([jnp.ones_like(z[:1]), waves])

    def _derivative(self, dimension: int, carrier: int, axis: int) -> Combination:
        if carrier == 0:
            return {}
        wave, is_sine = divmod(carrier - 1, 2)
        frequency, zero = self._frequencies(dimension)[wave, axis], (0,) * dimension
        return {(carrier - 1, zero): frequency} if is_sine else {(carrier + 1, zero): -frequency}
