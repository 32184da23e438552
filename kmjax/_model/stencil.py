"""Velocities from positions, as one more thing that the instrument does.

The velocity is the least-squares slope of `steps` + 1 positions. That is exactly the true velocity averaged
with a stepped parabola, plus a noise that follows from that of the positions. The position is averaged with
the same kernel. So a second-order process becomes a first-order one with a known blur.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kmjax._model.instrument import CELLS, Instrument, box

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# The widths that a stencil may have, in steps. Few sizes keep ensembles alike.
WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_TAIL = 20  # time constants after which a filter's kernel is cut off


@dataclass(frozen=True)
class Stencil(Instrument):
    steps: int = 1
    positions: tuple[int, ...] = ()  # the positions that the force may depend on: the model's first inputs

    is_wide = True

    @property
    def _over_steps(self) -> Float[np.ndarray, " steps"]:
        """The weight of each step's mean velocity."""
        parabola = np.arange(1, self.steps + 1) * np.arange(self.steps, 0, -1)
        return parabola / parabola.sum()

    @property
    def taps(self) -> Float[np.ndarray, "2 samples"]:
        """The weights of the samples: one row for the velocity (per sample), and one for the position."""
        return np.array([np.convolve(self._over_steps, pair) for pair in ([-1, 1], [0.5, 0.5])])

    def with_velocities(self, positions: np.ndarray, inputs: np.ndarray, dt: float) -> np.ndarray:
        """Columns of averaged positions, velocities and averaged inputs. A gap spreads over the stencil."""
        if len(positions) <= self.steps:
            return np.empty((0, 2 * positions.shape[1] + inputs.shape[1]))
        (slope, mean), origin = self.taps, np.nan_to_num(positions[:1])
        parts = [(positions, mean), (positions - origin, slope / dt), (inputs, mean)]
        return np.stack([np.correlate(column, taps) for table, taps in parts for column in table.T], axis=1)

    @property
    def blurs(self) -> bool:
        return True

    @property
    def width(self) -> float:
        return float(np.sqrt(12 * self.variance))

    @property
    def overlap(self) -> float:
        return self.steps + super().overlap

    @property
    def kernel(self) -> Float[np.ndarray, " delays"]:
        steps = np.convolve(np.kron(self._over_steps, np.eye(CELLS)[0])[: 1 - CELLS], box(1))
        return np.convolve(steps, super().kernel)

    @cached_property
    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The differences of two delays that are drawn from the kernel, and their probabilities."""
        kernel = np.convolve(np.repeat(self._over_steps, CELLS), np.ones(round(self.exposure * CELLS) or 1))
        if self.lowpass:
            time = self.lowpass * CELLS
            kernel = np.convolve(kernel, np.exp(-np.arange(1 + _TAIL * time) / time))
        count = 2 * len(kernel) - 1
        chances = np.fft.fftshift(np.fft.irfft(abs(np.fft.rfft(kernel / kernel.sum(), count)) ** 2, count))
        return (np.arange(count) - count // 2) / CELLS, chances

    @property
    def variance(self) -> float:
        """The variance of the kernel's delays, in samples squared."""
        offsets, chances = self._offsets
        return float(chances @ offsets**2 / 2)

    def _reversed(self, lags: np.ndarray, power: int) -> np.ndarray:
        """E[max(s − s' − k, 0)^power] at each lag k, for two independent delays s and s' of the kernel.

        That is the time by which the delays reverse the order of two samples.
        """
        offsets, chances = self._offsets
        unique, places = np.unique(lags, return_inverse=True)
        means = [chances[offsets > lag] @ (offsets[offsets > lag] - lag) ** power for lag in unique]
        return np.array(means)[places].reshape(np.shape(lags))

    def blur(self, lags: Int[np.ndarray, "*lags"]) -> Float[np.ndarray, "*lags"]:
        # The cells' own width adds a little where they coincide.
        offsets, chances = self._offsets
        return self._reversed(lags, 1) + np.interp(lags, offsets, chances, right=0) / (6 * CELLS)

    def tilt(self, lags: Int[np.ndarray, "*lags"]) -> Float[np.ndarray, "*lags"]:
        """The blur between velocity and position, in samples squared.

        It adds tilt · D2 to the covariance of a later position with an earlier velocity, and takes as much
        from that of a later velocity with an earlier position.
        """
        return self._reversed(lags, 2) / 2
