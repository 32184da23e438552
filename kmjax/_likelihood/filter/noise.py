"""The measurement noise as a part of the state-space form.

A noise is a sum of parts. White ones add to the variance of a sample. One with a memory has states of its
own, the first of which are the noise in each channel. Every part is parametrised so that the values for
which it can exist form a convex set, which its `limits` describe.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._errors import InputError
from kmjax._likelihood.filter.algebra import (
    cholesky,
    diagonal,
    divided,
    identity,
    product,
    transposed,
)
from kmjax._likelihood.filter.transition import TO_ROUNDING, Transition, transition
from kmjax._model.monomials import symmetric_index
from kmjax._model.noise import Exponential, NoiseModel
from kmjax._model.noise.combined import Combined
from kmjax._model.noise.finite import FiniteMemory
from kmjax._model.noise.proportional import Proportional
from kmjax._model.noise.value import TOO_ABRUPT, changes_sign, logarithm
from kmjax._runtime.spelling import keyword

# The share of its trace that is added to V where it is inverted. It far exceeds the slack of the `limits`,
# or else a singular V would let M grow without bound.
_RIDGE = 1e-5
_LEAST = 1e-10  # twice this is added to the diagonal of M before its logarithm is taken
_FREQUENCIES = 8  # the frequencies, for each lag of a finite memory, at which its spectrum must be positive


@dataclass(frozen=True)
class NoisePart(ABC):
    """One term of the measurement noise, in the form that the filter needs.

    Its parameters stand in θ from `first` on, and those of a Gaussian part begin with its covariance. θ may
    have an axis of lanes.
    """

    channels: int
    first: int

    is_gaussian: ClassVar[bool] = True  # whether it is Gaussian and independent of the process

    @property
    def size(self) -> int:
        """The number of its parameters."""
        return self.channels * (self.channels + 1) // 2

    @property
    def states(self) -> int:
        return 0

    def covariance(self, theta: Any) -> Any:
        return theta[self.first + symmetric_index(self.channels)]

    def _lagged(self, theta: Any) -> Any:
        """The square matrices that follow the covariance."""
        m = self.channels
        own = theta[self.first + m * (m + 1) // 2 : self.first + self.size]
        return own.reshape(-1, m, m, *theta.shape[1:])

    def white(self, theta: Array, squares: Array) -> Any:
        """The covariance that it adds to a sample, whose signal has these mean squares."""
        return 0.0

    def initial(self, theta: Array) -> Array:
        """The covariance of its states at the start of a trajectory."""
        return self.covariance(theta)

    def stepper(self, theta: Array) -> Any:
        """A function from the time since the last sample to the `Transition` of its states."""
        return None

    @abstractmethod
    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        """Stacks of matrices, linear in θ, that must be positive for a noise that decays within `rates`."""

    def start(self, variances: np.ndarray, memory: float) -> np.ndarray:
        """Starting values, as they are reported, for these variances and the step correlation `memory`."""
        covariance = np.diag(variances)[np.triu_indices(self.channels)]
        return np.pad(covariance, (0, self.size - len(covariance)))

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """θ with this part's parameters turned into those of its `NoiseModel`."""
        return theta

    def internal(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `reported`."""
        return values


class White(NoisePart):
    def white(self, theta: Array, squares: Array) -> Array:
        return self.covariance(theta)

    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        return [self.covariance(theta)[None]]


class InProportion(NoisePart):
    """White noise whose standard deviation is a share of the signal. θ holds the squares of the shares."""

    is_gaussian = False

    @property
    def size(self) -> int:
        return self.channels

    @property
    def _own(self) -> slice:
        return slice(self.first, self.first + self.size)

    def white(self, theta: Array, squares: Array) -> Array:
        return identity(self.channels) * theta[self._own] * squares

    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        return [theta[self._own, None, None]]

    def start(self, variances: np.ndarray, memory: float) -> np.ndarray:
        """The starting shares, from the variances of the noise divided by the signal."""
        return np.sqrt(variances)

    def reported(self, theta: np.ndarray) -> np.ndarray:
        return _with(theta, self._own, np.sqrt(abs(theta[self._own])))

    def internal(self, values: np.ndarray) -> np.ndarray:
        return _with(values, self._own, values[self._own] ** 2)


class Autoregressive(NoisePart):
    """The paper's noise at even times. Its parameters are V and M V, the covariance at a lag of one."""

    @property
    def size(self) -> int:
        return super().size + self.channels**2

    @property
    def states(self) -> int:
        return self.channels

    def _quotient(self, theta: Array) -> Array:
        """The second matrix of parameters times V⁻¹. That is M, or ln M for a `Relaxing` noise."""
        V = self.covariance(theta)
        root = cholesky(V, _RIDGE * abs(diagonal(V)).sum(axis=0) + np.finfo(float).tiny ** 0.5)
        inverse = divided(identity(self.channels) + jnp.zeros_like(V), root)
        return product(product(self._lagged(theta)[0], transposed(inverse)), inverse)

    def _step(self, theta: Array, matrix: Array) -> Transition:
        V = self.covariance(theta)
        return Transition(matrix, V - product(product(matrix, V), transposed(matrix)))

    def stepper(self, theta: Array) -> Any:
        return _once_a_sample(self._step(theta, self._quotient(theta)))

    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        return [_bounded(self._lagged(theta)[0], np.exp(-rates[0]) * self.covariance(theta))]

    @property
    def _second(self) -> slice:
        return slice(self.first + self.size - self.channels**2, self.first + self.size)

    def start(self, variances: np.ndarray, memory: float) -> np.ndarray:
        square = slice(-(self.channels**2), None)
        return _with(super().start(variances, 0), square, memory * np.eye(self.channels).ravel())

    def reported(self, theta: np.ndarray) -> np.ndarray:
        quotient = np.linalg.solve(self._regular(theta), self._lagged(theta)[0].T).T
        return _with(theta, self._second, self._propagator(quotient).ravel())

    def internal(self, values: np.ndarray) -> np.ndarray:
        return _with(
            values, self._second, (self._rule(self._lagged(values)[0]) @ self._regular(values)).ravel()
        )

    def _regular(self, theta: np.ndarray) -> np.ndarray:
        V = self.covariance(theta)
        return V + (_RIDGE * abs(V).trace() + np.finfo(float).tiny ** 0.5) * np.eye(len(V))

    def _propagator(self, rule: np.ndarray) -> np.ndarray:
        return rule

    def _rule(self, propagator: np.ndarray) -> np.ndarray:
        return propagator


class Relaxing(Autoregressive):
    """The paper's noise at uneven times, where M takes real powers. Its parameters are V and (ln M) V."""

    def stepper(self, theta: Array) -> Any:
        generator = self._quotient(theta)
        return lambda time: self._step(
            theta, transition(generator, None, None, None, time, TO_ROUNDING).matrix
        )

    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        V, K = self.covariance(theta), self._lagged(theta)[0]
        return [(-K - K.T - 2 * rates[0] * V)[None], _bounded(K, rates[1] * V)]

    def _propagator(self, rule: np.ndarray) -> np.ndarray:
        from scipy.linalg import expm

        return expm(rule)

    def _rule(self, propagator: np.ndarray) -> np.ndarray:
        if changes_sign(np.linalg.eigvals(propagator)):
            raise InputError(TOO_ABRUPT)
        return logarithm(propagator + 2 * _LEAST * np.eye(len(propagator)))


@dataclass(frozen=True)
class MovingAverage(NoisePart):
    """A noise of finite memory. Its further states are what the past says of the noise of each next sample.

    The matrix that is added to their covariance is not positive, but gives the samples the right
    autocovariance, and the filter needs no more.
    """

    memory: int

    @property
    def size(self) -> int:
        return super().size + self.memory * self.channels**2

    @property
    def states(self) -> int:
        return (self.memory + 1) * self.channels

    def initial(self, theta: Array) -> Array:
        m, lagged = self.channels, self._lagged(theta)
        column = jnp.concatenate([self.covariance(theta) / 2, *lagged])
        half = jnp.pad(column, ((0, 0), (0, self.states - m), (0, 0)))
        return half + transposed(half)

    def stepper(self, theta: Array) -> Any:
        shift = jnp.asarray(np.eye(self.states, k=self.channels)[..., None])
        return _once_a_sample(Transition(shift, self.initial(theta)))

    def limits(self, theta: np.ndarray, rates: tuple[float, float]) -> list[np.ndarray]:
        V = self.covariance(theta)
        half = np.fft.rfft([V / 2, *self._lagged(theta)], _FREQUENCIES * (self.memory + 1), axis=0)
        spectrum = half + half.conj().mT
        return [np.block([[spectrum.real, -spectrum.imag], [spectrum.imag, spectrum.real]])]


def _once_a_sample(step: Transition) -> Any:
    unit = identity(len(step.matrix))
    return lambda time: Transition(jnp.where(time > 0, step.matrix, unit), (time > 0) * step.covariance)


def _bounded(matrix: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """A matrix that is positive if the norm of matrix · bound⁻¹, in the metric of `bound`, is at most 1."""
    return np.block([[bound, matrix], [matrix.T, bound]])[None]


def _with(array: np.ndarray, places: slice, values: np.ndarray) -> np.ndarray:
    changed = array.copy()
    changed[places] = values
    return changed


def parts_of(model: NoiseModel, first: int, has_memory: bool, is_even: bool) -> tuple[NoisePart, ...]:
    """The parts of a noise whose parameters stand in θ from `first` on. M counts only if it `has_memory`."""
    m = model.dimension
    match model:
        case Combined():
            starts = first + np.cumsum([0, *(term.size for term in model.terms)])
            both = zip(model.terms, starts.tolist(), strict=False)
            return tuple(part for term, start in both for part in parts_of(term, start, True, is_even))
        case Exponential():
            return ((White if not has_memory else Autoregressive if is_even else Relaxing)(m, first),)
        case Proportional():
            return (InProportion(m, first),)
        case FiniteMemory(memory=0):
            return (White(m, first),)
        case FiniteMemory() if is_even:
            return (MovingAverage(m, first, model.memory),)
    raise InputError(
        f"The likelihood has no form of the noise {model.name!r}{' at uneven times' * (not is_even)}. "
        f"Use {keyword('noise', 'correlated')}."
    )
