"""How the instrument averages the signal in time before it is sampled."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kmjax._errors import InputError, shown

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# The longest time constant of a filter, in samples. The lags must outlast it, and usually end at twice that.
LONGEST_LOWPASS = 64
_FILTER_TIMES = 3  # time constants after which a filter has forgotten its input
CELLS = 64  # cells per sample of the grid on which an averaging kernel is laid out
_TAIL = 7  # time constants after which a filter's kernel is cut off
_NODES = 48  # nodes of the quadrature over the exposure, which is exact without a filter


@dataclass(frozen=True)
class Instrument:
    """The recording device, which passes the signal through a first-order filter and averages it.

    `exposure` is the share of dt over which it averages, and `lowpass` is the filter's time constant in
    samples. The measurement noise is added afterwards.
    """

    exposure: float = 0.0
    lowpass: float = 0.0

    is_wide: ClassVar[bool] = False  # whether it always averages over more than one sample

    @classmethod
    def checked(cls, exposure: Any, lowpass: Any) -> Instrument:
        """The instrument for the user's keywords, which are checked. None stands for 0."""
        return cls(
            _within(exposure, "exposure", 1, "the share of dt over which a sample is averaged"),
            _within(lowpass, "lowpass", LONGEST_LOWPASS, "the filter's time constant in samples"),
        )

    @property
    def blurs(self) -> bool:
        return self.exposure > 0 or self.lowpass > 0

    @property
    def shape(self) -> Instrument:
        """A stand-in that keeps only what compiled code depends on: the kind, and whether it blurs."""
        return type(self)(exposure=float(self.blurs))

    @property
    def width(self) -> float:
        """The exposure, in samples, that would spread a sample as widely in time as the instrument does."""
        return float(np.sqrt(self.exposure**2 + 12 * self.lowpass**2))

    @property
    def overlap(self) -> float:
        """The lag, in samples, from which two samples share almost nothing of the signal."""
        return self.exposure + _FILTER_TIMES * self.lowpass

    @property
    def kernel(self) -> Float[np.ndarray, " delays"]:
        """The weights with which a sample averages the signal at delays of 0, 1, 2, ... times 1 / `CELLS`."""
        if not self.lowpass:
            return box(self.exposure)
        edges = np.maximum(np.arange(2 + _TAIL * self.lowpass * CELLS) - 0.5, 0) / CELLS
        decay = np.diff(np.exp(-edges / self.lowpass))
        return np.convolve(box(self.exposure), decay / decay.sum())

    def blur(self, lags: Int[np.ndarray, "*lags"]) -> Float[np.ndarray, "*lags"]:
        """The blur ρ(k), in samples: the averaging acts like a noise whose autocovariance is −ρ(k) D2 dt.

        ρ(k) = ½ (E|k + s − s'| − k), where s and s' are two independent delays drawn from the averaging
        kernel. An exposure T alone gives ρ(0) = T/6, and a filter of time constant T gives ½ T exp(−k/T).
        """
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        offsets = (nodes + 1) / 2  # the difference of two exposure times has a triangular density
        weights = np.tile(weights * (1 - offsets) / 2, 2)
        k = np.asarray(lags, dtype=float)[..., None]
        distance = abs(k + self.exposure * np.concatenate([offsets, -offsets]))
        filtered = self.lowpass * np.exp(-distance / self.lowpass) if self.lowpass else 0
        return (distance - k + filtered) @ weights / 2


def box(length: float) -> Float[np.ndarray, " delays"]:
    """The `kernel` of an even average over so many samples."""
    cells = max(length * CELLS, 1e-9)
    return np.diff(np.clip(np.arange(1 + np.ceil(cells + 0.5)) - 0.5, 0, cells)) / cells


def _within(value: Any, name: str, most: float, meaning: str) -> float:
    if value is None:
        return 0.0
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
        raise InputError(f"{name} is {shown(value)}. Give {meaning}, from 0 to {most}.")
    return float(value)
