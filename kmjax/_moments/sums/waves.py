"""The sums of waves, which serve every basis that is no polynomial.

A wave is the cosine or the sine of n · z for a vector n of whole numbers, so the frame makes each coordinate
a phase. Noise multiplies the mean product of two waves by a known factor. The pass therefore sums the
products of a few waves at the smoothed past, from which the weights are made, with more waves at each later
point. Where there are inputs, every wave also comes multiplied by each of a few functions of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.monomials import pairs
from kmjax._moments.sums.layout import Layout

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Real


@dataclass(frozen=True)
class WaveLayout(Layout):
    """A layout whose sums at the origin, and at each lag, end with a matrix (weight waves, later waves).

    Along both axes of that matrix the waves are ordered by the function of the inputs that multiplies them,
    of which the first is 1. Within each, the cosines of all wave vectors come before their sines.
    """

    # The highest n along each axis, for the weights and for the later point.
    bands: tuple[tuple[int, ...], ...] = ()
    angles: tuple[bool, ...] = ()  # which axes are angles. Along any other, a past beyond ±π is left out.
    features: int = 0  # the number of functions of the inputs, which are further columns of the samples
    # The numbers of the drift's weights, of the diffusion's, and of the stationarity equations.
    weight_counts: tuple[int, ...] = ()

    @cached_property
    def numbers(self) -> tuple[Int[np.ndarray, "vectors N"], ...]:
        """The wave vectors of the weights, and those of the later point."""
        return tuple(wave_numbers(band, self.angles) for band in self.bands)

    def test_numbers(self, n: int) -> Int[np.ndarray, "vectors N"]:
        """The wave vectors of the test functions: one along each of n variables, and one for each pair."""
        unit = np.eye(self.dimension, dtype=int)
        return np.array([*unit[:n], *(unit[i] + unit[j] for i, j in pairs(n) if i != j)])

    def test_places(self, n: int) -> Int[np.ndarray, " tests"]:
        """Where the cosines of the test functions, and then their sines, stand among the later waves."""
        places = (self.test_numbers(n)[:, None] == self.numbers[1]).all(axis=2).argmax(axis=1)
        return np.r_[places, len(self.numbers[1]) + places]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(2 * (1 + self.features) * len(numbers) for numbers in self.numbers)

    @property
    def appended(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def tile_rows(self) -> int:
        return 4 * self.shape[1] + 4 * self.lags * self.successors

    def appended_factors(
        self, past: Float[Array, "N T"], z: Float[Array, "N later"], extra: Float[Array, "extra later"]
    ) -> tuple[Array, Array, list[Array]]:
        inside = (abs(past) < np.where(self.angles, np.inf, np.pi).astype(z.dtype)[:, None]).all(axis=0)
        early, late = _waves(self.numbers[0], past) * inside, _waves(self.numbers[1], z)
        slopes = []
        if self.steps:
            for each in jnp.split(extra[self.features :], 2):
                slopes.append(
                    (jnp.pad(each, ((1, 0), (0, 0)))[:, None] * late[None]).reshape(self.shape[1], -1)
                )
        if self.features:
            features = jnp.concatenate([jnp.ones_like(z[:1]), extra[: self.features]])[:, None]
            early, late = features[..., : past.shape[1]] * early[None], features * late[None]
        return early.reshape(self.shape[0], -1), late.reshape(self.shape[1], -1), slopes


def wave_numbers(band: tuple[int, ...], angles: tuple[bool, ...]) -> Int[np.ndarray, "vectors N"]:
    """The wave vectors with |nᵢ| ≤ band[i]: first 0, and then one of each pair ±n.

    If no axis is an angle, only those inside the ellipse with these half axes are kept.
    """
    numbers = np.array([n for n in product(*(range(-k, k + 1) for k in band)) if n >= (0,) * len(band)])
    return numbers if any(angles) else numbers[((numbers / (np.array(band) + 0.5)) ** 2).sum(axis=1) <= 1]


def differentiated(coefficients: Float[Any, "*batch waves sums"], along: Real[Any, " vectors"]) -> Any:
    """The coefficients of the derivatives of sums of waves in a direction d. `along` holds each n · d."""
    parts = coefficients.reshape(-1, 2, len(along), coefficients.shape[-1])
    factors = np.array([[1], [-1]]) * along[None]
    return (parts[:, ::-1] * factors[None, ..., None]).reshape(coefficients.shape)


def _harmonics(phase: Array, highest: int) -> tuple[Array, Array]:
    """cos(k phase) and sin(k phase) for k from 0, by doubling: a product costs far less than a sine."""
    turn = jnp.cos(phase)[None], jnp.sin(phase)[None]
    found = jnp.ones_like(turn[0]), jnp.zeros_like(turn[0])
    while (count := len(found[0])) <= highest:
        turn = lax.optimization_barrier(turn)
        more = _times((found[0][: highest + 1 - count], found[1][: highest + 1 - count]), turn)
        found = lax.optimization_barrier(tuple(map(jnp.concatenate, zip(found, more, strict=True))))
        turn = _times(turn, turn)
    return found


def _times(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
    """The product of complex numbers that are given by their two parts."""
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


def _waves(numbers: np.ndarray, z: Array) -> Float[Array, "waves T"]:
    """The cosines of these wave vectors at the points z (N, T), and then their sines."""
    total = None
    for phase, along in zip(z, numbers.T, strict=True):
        wave = cosines, sines = _harmonics(phase, int(abs(along).max()))
        if len(z) > 1:
            wave = cosines[abs(along)], sines[abs(along)] * np.sign(along).astype(z.dtype)[:, None]
        total = wave if total is None else _times(total, wave)
    assert total is not None
    return jnp.concatenate(total)
