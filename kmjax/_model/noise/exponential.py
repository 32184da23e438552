"""The paper's noise, whose autocovariance is Mᵏ V. It is white for M = 0, and absent for V = 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._model.noise.base import Matrices, NoiseModel
from kmjax._model.noise.matrices import Covariance, LaggedCovariance, Propagator, small_product
from kmjax._model.noise.value import Noise
from kmjax._model.smoothing import Smoothing

_TINY = 1e-30  # keeps a base off zero, where JAX gives NaN for the second derivative of a power


@dataclass(frozen=True)
class Exponential(NoiseModel):
    kind = "correlated"

    @property
    def matrices(self) -> tuple[LaggedCovariance, ...]:
        return Covariance("V"), Propagator("M")

    @property
    def nested(self) -> dict[str, np.ndarray]:
        index = np.arange(self.size)
        return {"none": index < 0, "white": index < self.parts[0].stop, "correlated": index >= 0}

    def covariance(self, values: Any) -> Any:
        return self.unpack(values)[0]

    def autocovariance(self, values: Any, lags: Any, longest: int) -> Any:
        covariance, correlation = self.unpack(values)
        return small_product(matrix_powers(correlation, lags, longest), covariance[None])

    def smoothed_autocovariance(self, values: Any, lags: Any, longest: int, smoothing: Smoothing) -> Any:
        """E[Y(t + k) Ȳ(t)ᵀ] in closed form: doubling j of the smoothing mixes V with M^(2^j) V."""
        from kmjax._runtime.stage import short_loop  # results use this module too, and they load without JAX

        def mix(carry: tuple[Any, Any], share: Any) -> tuple[Any, Any]:
            seen, power = carry
            return seen + share * (small_product(power, seen) - seen), small_product(power, power)

        covariance, correlation = self.unpack(values)
        seen = short_loop(mix, (covariance, correlation), smoothing.shares)[0]
        return small_product(matrix_powers(correlation, lags, longest), seen[None])

    def start(self, covariance: Any, step_correlation: Any) -> Matrices:
        return covariance, step_correlation

    def noise(self, values: np.ndarray) -> Noise:
        return Noise._unchecked(*self.unpack(values))

    def values_of(self, noise: Noise) -> np.ndarray:
        return self.pack((noise.covariance, noise.step_correlation))

    def propagators(self, values: Any) -> Matrices:
        return self.unpack(values)[1:]


def matrix_powers(matrix: Any, exponents: Any, largest: int) -> Any:
    """The powers of a matrix by repeated squaring, with the exponents as data."""
    import jax.numpy as jnp

    from kmjax._runtime.stage import short_loop

    if len(matrix) == 1:
        base = jnp.asarray(matrix)
        return (base + 2 * _TINY * (abs(base) < _TINY))[None] ** exponents[:, None, None]

    def square(carry: tuple[Any, Any], bit: Any) -> tuple[Any, Any]:
        result, power = carry
        wanted = (exponents & bit > 0)[:, None, None]
        return jnp.where(wanted, small_product(result, power[None]), result), small_product(power, power)

    identity = np.broadcast_to(np.eye(len(matrix)), (len(exponents), *matrix.shape))
    bits = 2 ** np.arange(largest.bit_length(), dtype=exponents.dtype)
    return short_loop(square, (jnp.asarray(identity), matrix), bits)[0]
