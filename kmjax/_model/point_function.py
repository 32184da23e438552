"""A user's drift or diffusion: a JAX function of one point. JAX is imported only when there is one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from kmjax._errors import InputError

_FEWEST_POINTS = 64


@dataclass(frozen=True, eq=False)
class PointFunction:
    """A user's function in the place of a basis. Its "terms" are the entries of its value, row by row.

    It is compared by identity. So each new `Process` traces its function anew, and sees the present values of
    any global parameters in it.
    """

    function: Callable[[Any], Any]

    total_degree = None  # as for a `Basis` that is no polynomial

    def values(self, points: Any) -> Any:
        return at_points(_over_points(self), points)

    def entries(self, point: Any) -> Any:
        return real_entries(self.function, point)

    def size(self, coordinates: int, name: str) -> int:
        """The number of entries at a point with so many coordinates. Raises if the function fails there."""
        import jax

        with jax.enable_x64(True):
            try:
                shape = jax.eval_shape(self.entries, np.ones(coordinates)).shape
                try_in_numpy(self.function, np.ones(coordinates))
            except Exception as error:
                cause = str(error).partition("\n")[0]
                raise InputError(
                    f"The {name} function fails on a point with {coordinates} coordinate(s): {cause}\n"
                    "Write it with jax.numpy, for one array that holds the variables and then the inputs."
                ) from error
        return prod(shape)

    def __repr__(self) -> str:
        return f"<function {getattr(self.function, '__name__', '')!a}>"


def real_entries(function: Callable[..., Any], point: Any, *more: Any) -> Any:
    """The value of a user's function as a flat, real array. It runs under JAX's usual rules of promotion."""
    import jax

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        value = jax.numpy.asarray(function(point, *more))
        if jax.numpy.iscomplexobj(value):
            raise TypeError("its value is complex")
        return value.astype(point.dtype).ravel()


def try_in_numpy(function: Callable[..., Any], point: np.ndarray, *more: Any) -> None:
    """Raise if a function reads past the end of a point, for which JAX would take the last coordinate."""
    with np.errstate(all="ignore"), suppress(AttributeError, TypeError):  # it may need JAX's arrays
        function(point, *more)


def at_points(function: Callable[[Any], Any], points: Any, fewest: int = _FEWEST_POINTS) -> Any:
    """Evaluate a JAX function that takes rows of points, at points (..., N).

    NumPy points give a NumPy result, in float64. They are padded to a power of two, and to `fewest` at least,
    so that few sizes are compiled.
    """
    import jax

    flat = points.reshape(-1, points.shape[-1])
    if not isinstance(points, np.ndarray):
        values = function(flat)
    else:
        padded = np.resize(flat, (max(fewest, 1 << (len(flat) - 1).bit_length()), flat.shape[1]))
        with jax.enable_x64(True), jax.core.eval_context():
            values = np.array(function(jax.device_put(padded)))[: len(flat)]
    return values.reshape(*points.shape[:-1], values.shape[-1])


@lru_cache(maxsize=64)
def _over_points(function: PointFunction) -> Callable[[Any], Any]:
    import jax

    return jax.jit(jax.vmap(function.entries))
