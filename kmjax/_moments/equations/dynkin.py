"""What all equations from Dynkin's formula share, whether their functions are polynomials or waves.

    E[Ψ (f(X_{t+τ}) − f(X_t))] = ∫₀^τ E[Ψ (L f)(X_{t+u})] du

Here Ψ is a weight, f a test function, and L the generator of the process. The formula is exact at any τ.
"""

from dataclasses import dataclass

import numpy as np
from jax import Array

from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import LagGrid

_WEIGHTED_LAGS = 6


@dataclass(frozen=True)
class Dynkin(Equations):
    name = "integral"
    default_order = 0
    fixed_order = "takes all orders in τ"
    exact = True

    @classmethod
    def largest_lag(cls, process_time: int, limit: int, at_least: int) -> int:
        return max(process_time, min(at_least, limit))

    def lags_worth_weighting(self) -> int:
        return _WEIGHTED_LAGS

    @property
    def groups(self) -> np.ndarray:
        return 2 * self.components + self._past_blur

    @property
    def _blur_varies(self) -> bool:
        return self.blurred and self.model.degrees[1] > 0

    @property
    def _past_blur(self) -> np.ndarray:
        """A mask of the rows that count from a lag beyond the blur, and not from 0. `blur.py` says why."""
        is_high = self._weight_degrees > np.where(self.of_drift, 1, 0)
        return is_high & (self._blur_varies or self.model.instrument.is_wide)

    def _with_step_terms(
        self, values: Array, moments: Array, generator: Array, process: Array, grid: LagGrid
    ) -> tuple[Array, Array]:
        """The means of the test functions f and the coefficients of L f, with what `steps.py` adds."""
        if grid.step_terms is None:
            return values, generator
        to_values, to_generator = grid.step_terms.of(*self.model.split(process), generator)
        return values + moments @ to_values, generator + to_generator
