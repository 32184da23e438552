"""The sum of independent noises, such as a white and a correlated one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from kmjax._model.noise.base import Matrices, NoiseModel
from kmjax._model.noise.matrices import LaggedCovariance
from kmjax._model.noise.value import Noise
from kmjax._model.smoothing import Smoothing


@dataclass(frozen=True)
class Combined(NoiseModel):
    """A sum of independent noise models. Its parameters are those of its `terms`, one after the other."""

    terms: tuple[NoiseModel, ...]

    kind = "sum"

    @property
    def name(self) -> str:
        return "+".join(term.name for term in self.terms)

    @property
    def matrices(self) -> tuple[LaggedCovariance, ...]:
        """The matrices of all terms. A symbol that comes a second time gets a number."""
        seen, found = Counter[str](), []
        for matrix in (matrix for term in self.terms for matrix in term.matrices):
            seen[matrix.symbol] += 1
            number = seen[matrix.symbol]
            found.append(replace(matrix, symbol=f"{matrix.symbol}{number}") if number > 1 else matrix)
        return tuple(found)

    @property
    def free_lags(self) -> int:
        return max(term.free_lags for term in self.terms)

    def _each(self, values: Any) -> Iterator[tuple[NoiseModel, Any]]:
        start = 0
        for term in self.terms:
            yield term, values[start : start + term.size]
            start += term.size

    def covariance(self, values: Any) -> Any:
        return sum(term.covariance(own) for term, own in self._each(values))

    def autocovariance(self, values: Any, lags: Any, longest: int) -> Any:
        return sum(term.autocovariance(own, lags, longest) for term, own in self._each(values))

    def smoothed_autocovariance(self, values: Any, lags: Any, longest: int, smoothing: Smoothing) -> Any:
        each = self._each(values)
        return sum(term.smoothed_autocovariance(own, lags, longest, smoothing) for term, own in each)

    def start(self, covariance: Any, step_correlation: Any) -> Matrices:
        """Starting matrices for the terms, which share the variance equally.

        They decay more slowly than `step_correlation`, since one exponential fitted to all decays too fast.
        """
        xp = covariance.__array_namespace__()
        slower = (xp.eye(self.dimension) + 2 * step_correlation) / 3
        share = covariance / len(self.terms)
        return tuple(matrix for term in self.terms for matrix in term.start(share, slower))

    def noise(self, values: np.ndarray) -> Noise:
        return reduce(add, (term.noise(own) for term, own in self._each(values)))

    def values_of(self, noise: Noise) -> np.ndarray:
        """The values for a noise. Each term takes the next part of the noise that is of its own kind."""
        left, values = list(noise.parts), []
        for term in self.terms:
            own = next((part for part in left if part.model == term.name), None)
            values.append(np.zeros(term.size) if own is None else term.values_of(own))
            left = [part for part in left if part is not own]
        return np.concatenate(values)

    def propagators(self, values: Any) -> Matrices:
        return tuple(matrix for term, own in self._each(values) for matrix in term.propagators(own))
