"""The user's own functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kmjax._errors import InputError, shown
from kmjax._model.bases.base import Basis, Domain
from kmjax._model.point_function import at_points
from kmjax._model.terms import BasisTerm, Named

# The least size to which points are padded. Each operation is compiled on its own, so one size should serve
# most calls.
_FEWEST_POINTS = 2**14
_EXAMPLE = '{"tanh x": lambda x: jnp.tanh(x[0])}'


@dataclass(frozen=True, init=False, repr=False)
class Functions(Basis):
    """Functions of your own, by name. Each takes one point, an array of the variables, and gives one number.

    They are written with `jax.numpy`, as in `Functions({"tanh x": lambda x: jnp.tanh(x[0])})`. A point holds
    the variables, then with inertia their velocities, and then the inputs.
    """

    named: tuple[tuple[str, Callable[[Any], Any]], ...]

    def __init__(self, functions: Mapping[str, Callable[[Any], Any]]) -> None:
        is_mapping = isinstance(functions, Mapping) and len(functions) > 0
        if not is_mapping or not all(isinstance(n, str) and n and callable(f) for n, f in functions.items()):
            raise InputError(f"Functions got {shown(functions)}. Give functions by name, as in {_EXAMPLE}.")
        object.__setattr__(self, "named", tuple(functions.items()))

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return tuple(BasisTerm((0,) * dimension, (Named(name),)) for name, _ in self.named)

    def values(self, points: Any) -> Any:
        return at_points(self._evaluate, points, _FEWEST_POINTS)

    def _evaluate(self, flat: Any) -> Any:
        import jax  # results use this module too, and they load without JAX

        columns = []
        for name, function in self.named:
            try:
                with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                    column = jax.vmap(lambda x, f=function: jax.numpy.asarray(f(x)))(flat)
            except Exception as error:
                raise InputError(
                    f"The function {shown(name)} failed on a point of {flat.shape[1]} variable(s): "
                    f"{type(error).__name__}. Write it with jax.numpy, as in {_EXAMPLE}."
                ) from error
            if column.size != len(flat) or column.dtype.kind == "c":
                raise InputError(
                    f"The function {shown(name)} must give one real number for a point, as in {_EXAMPLE}."
                )
            columns.append(column.ravel().astype(flat.dtype))
        return jax.numpy.stack(columns, axis=-1)

    def placed(self, domain: Domain) -> Basis:
        """The basis itself, after checking that no function reads a variable that does not exist.

        JAX takes an index past the end for the last one, so each function is also tried on a NumPy array.
        """
        point = domain.limits @ np.array([0.4, 0.6])
        values = self.values(point[None])[0]
        for (name, function), value in zip(self.named, values, strict=True):
            if np.isfinite(value) and _reads_beyond(function, point):
                raise InputError(
                    f"The function {shown(name)} reads a variable that does not exist. A point holds "
                    f"{', '.join(map(shown, domain.names))}, counted from 0."
                )
        return self

    def __repr__(self) -> str:
        return f"Functions({', '.join(repr(name) for name, _ in self.named)})"


def _reads_beyond(function: Callable[[Any], Any], point: np.ndarray) -> bool:
    try:
        with np.errstate(all="ignore"):
            function(point)
    except IndexError:
        return True
    except Exception:  # it may use what only the arrays of JAX have
        return False
    return False
