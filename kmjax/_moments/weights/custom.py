"""A user's JAX function as weights, differentiated automatically."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._errors import InputError
from kmjax._model.coordinates import Frame
from kmjax._model.monomials import count, monomials, positions, shifted
from kmjax._moments.weights.family import DerivativeFamily
from kmjax._runtime.stage import stage

_LINE = 1024  # points on each line along which smoothness is checked


@dataclass(frozen=True, eq=False)
class Custom(DerivativeFamily):
    """Weights from a `function` of one point (N,) in the data's units, which gives a number or an array.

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
                f"The weight function failed on a point of shape ({dimension},): "
                f"{str(error).splitlines()[0]} "
                "Write it with jax.numpy, for one point, returning an array of weights."
            ) from error
        if not jnp.issubdtype(result.dtype, jnp.floating):
            raise InputError(
                f"The weight function returns {result.dtype}. Return real numbers that vary smoothly; "
                "give the real and imaginary parts of a complex weight separately."
            )
        return int(result.size)

    def _check_on(self, z: np.ndarray, frame: Frame, order: int) -> None:
        """Refuse a function that jumps within the data's range, or whose derivatives below `order` do.

        Autodiff misses what a jump adds to the next derivative, which removing the noise needs. So along
        each axis, none of them may change faster than the next one allows.
        """
        n = z.shape[1]
        low, high = np.quantile(z, [0.001, 0.999], axis=0)
        lines = np.tile(z[np.linspace(0, len(z) - 1, 3).astype(int), None], (n, 1, _LINE, 1))
        for axis in range(n):
            lines[axis, :, :, axis] = np.linspace(low[axis], high[axis], _LINE)
        derivatives = np.asarray(_evaluate(self, order, lines.reshape(-1, n).T, frame))
        if not np.isfinite(derivatives).all():  # harmless off the data, and found by the sums on them
            return
        derivatives = derivatives.reshape(count(n, order), -1, *lines.shape[:3])
        for row, powers in enumerate(monomials(n, order)[: count(n, order - 1)]):
            for axis in range(n):
                values = derivatives[row, :, axis]
                slopes = derivatives[positions(n, order)[shifted(powers, axis)], :, axis]
                allowed = 2 * (high - low)[axis] / _LINE * abs(slopes).max(axis=(1, 2))
                rounding = 1e-6 * abs(derivatives[: row + 1, :, axis]).max(axis=(0, 2, 3))
                if (abs(np.diff(values)).max(axis=(1, 2)) > allowed + rounding).any():
                    part = f"its derivative of order {sum(powers)}" if row else "it"
                    raise InputError(
                        f"The weight function is too rough: {part} jumps within the data's range, and "
                        f"removing the noise for this model takes {order} derivatives of each weight. "
                        "Use a smooth function, without abs, maximum or where."
                    )

    def _carriers(self, z: Array, frame: Frame, order: int) -> Array:
        def derivatives(point: Array) -> Array:
            rows = []
            for powers in monomials(len(point), order):
                derivative = self._flat
                for axis in np.repeat(np.arange(len(powers)), powers):
                    derivative = partial(_along, derivative, frame.colour[:, axis])
                rows.append(derivative(point))
            return jnp.concatenate(rows)

        # The data's own units may have a large offset, so the function is evaluated in float64.
        points = frame.centre[None] + z.T.astype(jnp.float64) @ frame.colour.T
        return jax.vmap(derivatives, out_axes=1)(points).astype(z.dtype)


@stage(static=2)
def _evaluate(family: Custom, order: int, z: np.ndarray, frame: Frame) -> Array:
    return family._carriers(jnp.asarray(z), frame, order)


def _along(function: Callable[[Array], Array], direction: Array, point: Array) -> Array:
    return jax.jvp(function, (point,), (direction,))[1]
