"""White noise whose standard deviation is a share of the signal. Only the likelihood can fit it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._model.noise.base import Matrices, NoiseModel
from kmjax._model.noise.matrices import LaggedCovariance, Shares
from kmjax._model.noise.value import Noise


@dataclass(frozen=True)
class Proportional(NoiseModel):
    """Noise in proportion to the signal. Its covariances describe only additive noise, and so are zero."""

    kind = "proportional"
    is_additive = False

    @property
    def matrices(self) -> tuple[LaggedCovariance, ...]:
        return (Shares("share"),)

    def autocovariance(self, values: Any, lags: Any, longest: int) -> Any:
        return values.__array_namespace__().zeros((len(lags), self.dimension, self.dimension))

    def variance(self, values: np.ndarray) -> np.ndarray:
        return np.zeros((*values.shape, self.dimension))

    def start(self, covariance: Any, step_correlation: Any) -> Matrices:
        """The starting shares, from the `covariance` of the noise divided by the signal."""
        return (np.sqrt(np.diag(covariance))[None],)

    def pack(self, matrices: Matrices) -> Any:
        return matrices[0][0]

    def noise(self, values: np.ndarray) -> Noise:
        return Noise._in_proportion(values)

    def values_of(self, noise: Noise) -> np.ndarray:
        return np.array(noise.shares)
