"""What a model of the noise provides.

Removing Gaussian noise takes nothing but its autocovariance C(k) = E[Y(t + k) Y(t)ᵀ] at the lags. So a new
model gives its `matrices`, `autocovariance`, `start`, `noise` and `values_of`, and the rest follows from
those.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kmjax._model.coordinates import Frame, block_diagonal
from kmjax._model.noise.matrices import Covariance, LaggedCovariance
from kmjax._model.noise.value import Noise
from kmjax._model.parameters import Coefficient

if TYPE_CHECKING:
    from jax import Array
    from jaxtyping import Bool, Float, Int, Real

    from kmjax._model.smoothing import Smoothing

Matrices = tuple[Any, ...]


@dataclass(frozen=True)
class NoiseModel(ABC):
    """A family of noises. It holds shapes only; `values` is its part of θ, an array of NumPy or of JAX."""

    dimension: int

    kind: ClassVar[str]  # its key in the registry
    is_additive: ClassVar[bool] = True  # whether it is independent of the signal

    @property
    @abstractmethod
    def matrices(self) -> tuple[LaggedCovariance, ...]:
        """The matrices of parameters. The first is a `Covariance`, the one that blur would make negative."""

    @abstractmethod
    def autocovariance(
        self, values: Float[Array, " size"], lags: Int[Array, " L"], longest: int
    ) -> Float[Array, "L N N"]:
        """The autocovariance C(k) at the lags, in JAX. The lags are data, and none exceeds `longest`."""

    @abstractmethod
    def start(self, covariance: Float[Any, "N N"], step_correlation: Float[Any, "N N"]) -> Matrices:
        """The `matrices` of a noise that resembles C(k) = step_correlationᵏ covariance."""

    @abstractmethod
    def noise(self, values: Float[np.ndarray, " size"]) -> Noise:
        """The noise that has these values, for results and for simulation."""

    @abstractmethod
    def values_of(self, noise: Noise) -> Float[np.ndarray, " size"]:
        """The values that give this noise or, if the model cannot hold it, a noise that resembles it."""

    @property
    def name(self) -> str:
        """The model's name, as `fit.noise_model` reports it."""
        return self.kind

    @property
    def arguments(self) -> dict[str, Any]:
        """The model's fields other than the dimension, as JSON data."""
        return {}

    @property
    def nested(self) -> dict[str, Bool[np.ndarray, " size"]]:
        """The models within this one, simplest first and itself last: by name, a mask of their parameters."""
        return {self.name: np.ones(self.size, bool)}

    @property
    def free_lags(self) -> int:
        """How many of the first lags a fit must use, one by one."""
        return 0

    @cached_property
    def parameters(self) -> tuple[Coefficient, ...]:
        return tuple(
            Coefficient(matrix.symbol, entry)
            for matrix in self.matrices
            for entry in matrix.entries(self.dimension)
        )

    @property
    def size(self) -> int:
        return len(self.parameters)

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """Where each of the `matrices` stands in `values`."""
        edges = np.cumsum([0, *(len(matrix.entries(self.dimension)) for matrix in self.matrices)]).tolist()
        return tuple(map(slice, edges, edges[1:]))

    @property
    def covariance_parts(self) -> tuple[slice, ...]:
        """The `parts` that should be positive semi-definite."""
        both = zip(self.matrices, self.parts, strict=True)
        return tuple(part for matrix, part in both if isinstance(matrix, Covariance))

    def unpack(self, values: Real[Any, " size"]) -> Matrices:
        both = zip(self.matrices, self.parts, strict=True)
        return tuple(matrix.matrix(values[part], self.dimension) for matrix, part in both)

    def pack(self, matrices: Matrices) -> Float[Any, " size"]:
        entries = (tuple(np.array(matrix.entries(self.dimension)).T) for matrix in self.matrices)
        parts = [matrix[index] for matrix, index in zip(matrices, entries, strict=True)]
        return parts[0].__array_namespace__().concatenate(parts)

    def from_frame(self, frame: Frame) -> Float[np.ndarray, "*members size size"]:
        """The matrix that takes the values in a frame's z to those in x."""
        return block_diagonal(*(matrix.from_frame(frame) for matrix in self.matrices))

    def in_frame(self, noise: Noise, frame: Frame) -> Float[np.ndarray, " size"]:
        """The values in a frame's z of a noise that is given in x."""
        return self.from_frame(frame.inverse()) @ self.values_of(noise)

    def covariance(self, values: Float[Array, " size"]) -> Float[Array, "N N"]:
        """The covariance C(0), in JAX."""
        return self.autocovariance(values, values.__array_namespace__().zeros(1, dtype=np.int32), 1)[0]

    def smoothed_autocovariance(
        self, values: Float[Array, " size"], lags: Int[Array, " L"], longest: int, smoothing: Smoothing
    ) -> Float[Array, "L N N"]:
        """E[Y(t + k) Ȳ(t)ᵀ], where Ȳ is the noise in the smoothed past."""
        taps = smoothing.taps
        later = (lags[:, None] + np.arange(len(taps), dtype=np.int32)).ravel()
        covariances = self.autocovariance(values, later, longest + len(taps))
        return (covariances.reshape(len(lags), len(taps), *covariances.shape[1:]) * taps[:, None, None]).sum(
            1
        )

    def variance(self, values: Float[np.ndarray, "*members size"]) -> Float[np.ndarray, "*members N N"]:
        """The covariance C(0) in NumPy, which is the sum of the model's `Covariance` matrices."""
        both = zip(self.matrices, self.unpack(np.arange(self.size)), strict=True)
        return np.sum(
            [values[..., places] for matrix, places in both if isinstance(matrix, Covariance)], axis=0
        )

    def longest_time(self, values: Float[np.ndarray, "*members size"]) -> Float[Any, "*members"]:
        """The relaxation time of the noise's slowest part, in samples. It is 0 if no part decays."""
        modulus = np.zeros(values.shape[:-1])
        for places in self.propagators(np.arange(self.size)):
            modulus = np.maximum(modulus, abs(np.linalg.eigvals(values[..., places])).max(axis=-1))
        with np.errstate(divide="ignore"):
            return np.where(modulus < 1, -1 / np.log(modulus), np.inf)[()]

    def propagators(self, values: Float[Any, " size"]) -> Matrices:
        """The matrices by which the correlated parts decay over one sample. A fit keeps them stable."""
        return ()
