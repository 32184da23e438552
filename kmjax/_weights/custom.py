"""A user's JAX function as weights, differentiated automatically."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._errors import InputError
from kmjax._model.monomials import monomials
from kmjax._series.frame import Frame
from kmjax._weights.family import JetFamily


@dataclass(frozen=True, eq=False)
class Custom(JetFamily):
    """`function` maps one point (N,) in the data's units to a number or an array of numbers.

    Instances compare by identity: a function may read values that change between two fits, so code
    compiled for one fit is never used for the next.
    """

    function: Callable[[Array], Array]
    _counts: dict[int, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def _flat(self, point: Array) -> Array:
        return jnp.ravel(jnp.asarray(self.function(point)))

    def _count(self, dimension: int) -> int:
        if dimension not in self._counts:
            self._counts[dimension] = self._probe(dimension)
        return self._counts[dimension]

    def _probe(self, dimension: int) -> int:
        try:
            result = jax.eval_shape(self._flat, jax.ShapeDtypeStruct((dimension,), jnp.float64))
        except Exception as error:
            raise InputError(
                f"The weight function failed on a point of shape ({dimension},): {str(error).splitlines()[0]} "
                "Write it with jax.numpy, for one point, returning an array of weights."
            ) from error
        if not jnp.issubdtype(result.dtype, jnp.floating):
            raise InputError(
                f"The weight function returns {result.dtype}. Return real numbers that vary smoothly; "
                "give the real and imaginary parts of a complex weight separately."
            )
        return int(result.size)

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        def jets(point: Array) -> Array:
            rows = []
            for powers in monomials(len(point), order):
                derivative = self._flat
                for axis in np.repeat(np.arange(len(powers)), powers):
                    derivative = partial(_along, derivative, frame.colour[:, axis])
                rows.append(derivative(point))
            return jnp.concatenate(rows)

        # The data's own units may have a large offset, so the function is evaluated in float64.
        points = frame.centre + z.T.astype(jnp.float64) @ frame.colour.T
        return jax.vmap(jets, out_axes=1)(points).astype(z.dtype)


def _along(function: Callable[[Array], Array], direction: Array, point: Array) -> Array:
    return jax.jvp(function, (point,), (direction,))[1]
