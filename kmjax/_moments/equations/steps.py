"""What the process adds to an integral that is taken step by step; `sums/steps.py` has the rest.

With h = L f and steps of length δ, Hermite's correction is δ² / 12 times L h at the start less L h at the
end, so it counts as a part of the test function f.

One term of the next order matters under a strong drive. If the inputs change the drift by ΔD1 within a step,
the path bulges away from its chord, and Hermite's rule misses the square of that. For a linear drift the loss
is what a variance of (δ ΔD1)² / 72 in the state would add to h, and this is added for any drift.

Both terms are small, and of a higher degree than the sums. So they are worked out at some of the data's
points, and written by least squares in the functions that were summed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._model.monomials import pairs

if TYPE_CHECKING:
    from jaxtyping import Float


class StepTerms(NamedTuple):
    """The generator at T points. `later` counts the functions of the later point that were summed."""

    drift: Float[Any, "T drift_terms"]  # the values of the basis
    drift_change: Float[Any, "T drift_terms"]  # how the inputs change them in the step beside each point
    diffusion: Float[Any, "T diffusion_terms"]
    slopes: Float[Any, "N T later"]  # what each component of the drift multiplies in L
    bends: Float[Any, "pairs T later"]  # what each component of the diffusion multiplies in L
    motion: Float[Any, "T later"]  # the rest of L, which moves the positions under inertia
    projection: Float[Any, "#tests later T"]  # least squares onto the summed functions, times δ²

    def of(
        self, drift: Array, diffusion: Array, rates: Float[Array, "later tests"]
    ) -> Float[Array, "2 later tests"]:
        """What is added to each f and to each L f, for these coefficients of the process and of L f."""
        change, (first, second) = drift @ self.drift_change.T, np.array(pairs(len(drift))).T
        bends = self.bends @ rates
        generated = (
            jnp.einsum("ap,apf->pf", drift @ self.drift.T, self.slopes @ rates)
            + jnp.einsum("ap,apf->pf", diffusion @ self.diffusion.T, bends)
            + self.motion @ rates
        )
        bulge = jnp.einsum("ap,apf->pf", change[first] * change[second], bends)
        return (self.projection @ jnp.stack([generated / 12, bulge / 72]).T).T
