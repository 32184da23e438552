"""How the noise of the recording appears in the fitted series.

Both kinds are data to compiled code, so that another stencil compiles nothing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.coordinates import Frame
from kmjax._model.noise import NoiseModel
from kmjax._model.smoothing import LONGEST_LEAD, Smoothing, smoothing_for
from kmjax._model.stencil import WIDTHS, Stencil

if TYPE_CHECKING:
    from jaxtyping import Float

_WIDEST = WIDTHS[-1]


class RecordedNoise(NamedTuple):
    """The noise of a series that is fitted as recorded: it is in the first columns, and not in the inputs."""

    start: None = None  # the sums themselves give the noise to begin a fit with

    def covariances(
        self, noise: NoiseModel, values: Array, nodes: Array, lag_capacity: int, smoothing: Smoothing | None
    ) -> tuple[Float[Array, "noisy noisy"], Float[Array, "nodes noisy noisy"]]:
        """The noise's covariance, and its covariance at each node with the noise in the weights."""
        if smoothing is None:
            return noise.covariance(values), noise.autocovariance(values, nodes, lag_capacity)
        return noise.covariance(values), noise.smoothed_autocovariance(values, nodes, lag_capacity, smoothing)

    def cross_blur(self, diffusion: Float[Array, "N N"]) -> Any:
        """What the blur between different columns adds to the covariances at the nodes."""
        return 0.0


class FilteredNoise(NamedTuple):
    """The noise of the velocities and positions that a stencil made from noisy positions."""

    outputs: Float[Any, "2 columns N"]  # maps the filtered noise to the velocities, and to the positions
    # [pair of times, later output, earlier output, k + widest]: the weight of C(k). The first pair of times
    # is a point with itself, and the others are the nodes with the smoothed past.
    weights: Float[Any, "pairs 2 2 k"]
    # `Stencil.tilt`, with one of its two factors of time in units of the largest lag.
    tilt: Float[Any, " nodes"]
    carried: Float[Any, "columns N"]  # how far the velocities move the positions in one sample
    start: tuple[Any, Any]  # V and M to begin a fit with

    def covariances(
        self, noise: NoiseModel, values: Array, nodes: Array, lag_capacity: int, smoothing: Smoothing | None
    ) -> tuple[Float[Array, "noisy noisy"], Float[Array, "nodes noisy noisy"]]:
        longest = _longest(lag_capacity)
        forward = noise.autocovariance(values, jnp.arange(1 + longest, dtype=np.int32), longest)
        filtered = jnp.tensordot(self.weights, jnp.concatenate([forward[_WIDEST:0:-1].mT, forward]), 1)
        found = jnp.einsum("pai,kpqij,qbj->kab", self.outputs, filtered, self.outputs)
        return found[0], found[1:]

    def cross_blur(self, diffusion: Float[Array, "N N"]) -> Any:
        moved = jnp.pad(self.carried @ diffusion, ((0, 0), (0, len(self.carried) - len(diffusion))))
        return self.tilt[:, None, None] * (moved - moved.T)[None]


SeriesNoise = RecordedNoise | FilteredNoise


def _longest(lag_capacity: int) -> int:
    return lag_capacity + _WIDEST + LONGEST_LEAD


def filtered_noise(
    stencil: Stencil,
    frame: Frame,
    dt: float,
    lags: np.ndarray,
    lag_capacity: int,
    smoothing: float,
    noise: tuple[np.ndarray, np.ndarray],
) -> FilteredNoise:
    """The `FilteredNoise` of a stencil, for these lags and this smoothing.

    `noise` holds a rough variance and step correlation for each position, in the data's units.
    """
    n, past, nodes = len(noise[0]), smoothing_for(smoothing).taps, np.array([0, *lags])
    own, rows = frame.leading(n), n + np.arange(len(stencil.positions))
    to_positions = frame.whiten[:, rows] @ own.colour[list(stencil.positions)]
    weights = np.zeros((1 + len(nodes), 2, 2, _WIDEST + 1 + _longest(lag_capacity)))
    for later, earlier in np.ndindex(2, 2):
        both = np.convolve(stencil.taps[later], stencil.taps[earlier][::-1])
        for pair, (lag, taps) in enumerate([(0, both), *((k, np.convolve(both, past)) for k in nodes)]):
            first = _WIDEST + lag - stencil.steps
            weights[pair, later, earlier, first : first + len(taps)] = taps
    return FilteredNoise(
        np.stack([np.eye(len(frame.centre), n) / dt, to_positions]),
        weights,
        stencil.tilt(nodes[:, None] + np.arange(len(past))) @ past / lags[-1],
        to_positions * dt,
        (own.whiten * noise[0] @ own.whiten.T, own.whiten * noise[1] @ own.colour),
    )
