"""Noise with any covariances up to some lag, and none beyond. A moving average is of this kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._model.noise.base import Matrices, NoiseModel
from kmjax._model.noise.matrices import Covariance, LaggedCovariance
from kmjax._model.noise.value import Noise


@dataclass(frozen=True)
class FiniteMemory(NoiseModel):
    """Noise with the covariances C0, C1, ... up to the lag `memory`. With no memory it is white noise, W."""

    memory: int = 0

    kind = "finite-memory"

    @property
    def name(self) -> str:
        return self.kind if self.memory else "white"

    @property
    def arguments(self) -> dict[str, Any]:
        return {"memory": self.memory}

    @property
    def matrices(self) -> tuple[LaggedCovariance, ...]:
        lagged = (LaggedCovariance(f"C{lag}") for lag in range(1, self.memory + 1))
        return Covariance("C0" if self.memory else "W"), *lagged

    @property
    def free_lags(self) -> int:
        return self.memory

    def autocovariance(self, values: Any, lags: Any, longest: int) -> Any:
        xp = values.__array_namespace__()
        table = xp.stack([*self.unpack(values), xp.zeros((self.dimension,) * 2)])
        return table[xp.minimum(lags, self.memory + 1)]

    def start(self, covariance: Any, step_correlation: Any) -> Matrices:
        """The covariances Mᵏ V up to the memory, each less the first one past it unless the noise is white.

        That subtraction keeps the variance of every increment.
        """
        covariances = [covariance]
        for _ in range(self.memory + 1):
            covariances.append(step_correlation @ covariances[-1])
        left = (covariances[-1] + covariances[-1].T) / 2 * (self.memory > 0)
        return tuple(each - left for each in covariances[:-1])

    def noise(self, values: np.ndarray) -> Noise:
        return Noise._of_parts(np.array(self.unpack(values)), ())

    def values_of(self, noise: Noise) -> np.ndarray:
        return self.pack(tuple(noise.autocovariance(range(self.memory + 1))))
