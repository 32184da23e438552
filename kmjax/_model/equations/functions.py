"""An entry that is a JAX function `f(x, p)` of a point and of a dict of the parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Self

import numpy as np

from kmjax._errors import InputError, listed
from kmjax._model.equations.entries import Entry
from kmjax._model.point_function import real_entries, try_in_numpy

# Operations of JAX whose result has no higher degree than their operands.
_LINEAR = frozenset(
    {"add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "copy", "copy_p", "pad", "rev", "split"}
    | {"broadcast_in_dim", "concatenate", "reshape", "slice", "squeeze", "stack", "transpose", "unstack"}
)
# Operations that select among their operands, each with the operands that decide what is selected.
_SELECTING = {"select_n": slice(1), "gather": slice(1, None), "dynamic_slice": slice(1, None)}


@dataclass(frozen=True)
class Function(Entry):
    """An entry that is given as a JAX function, and is compared by its traced program.

    So it shares compiled code with any function that does the same, and a change of a global that it reads
    makes it another entry.
    """

    function: Callable[[Any, Any], Any] = field(compare=False)
    parameters: tuple[str, ...]
    program: tuple[Any, ...] = field(default=(), repr=False)
    size: int = 1
    degree: float = inf

    needs_jax = True

    @classmethod
    def of(cls, function: Callable[[Any, Any], Any], coordinates: int, parameters: Sequence[str]) -> Self:
        """The entry for a function, found by tracing it. Raises `InputError` if the function fails."""
        import jax

        untraced = cls(function, tuple(parameters))
        point, values = np.ones(coordinates), np.ones(len(parameters))
        with jax.enable_x64(True):
            try:
                traced = jax.make_jaxpr(lambda *both: untraced._numbers(*both))(point, values)
                try_in_numpy(function, point, dict(zip(parameters, values, strict=True)))
            except Exception as error:
                cause = f"{type(error).__name__}: {error}".partition("\n")[0]
                raise InputError(
                    f"A function fails on a point with {coordinates} coordinate(s): {cause}\nWrite it with "
                    "jax.numpy as f(x, p), where the array x holds the variables and then the inputs, and "
                    f"the dict p holds {listed(parameters)}."
                ) from error
        program = str(traced), *(np.asarray(each).tobytes() for each in traced.consts)
        degree = max(_degrees(traced.jaxpr, [1, 0]))
        return cls(function, untraced.parameters, program, traced.out_avals[0].size, degree)

    @property
    def name(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "function"

    def _numbers(self, point: Any, values: Any) -> Any:
        return real_entries(self.function, point, dict(zip(self.parameters, values, strict=True)))

    def at(self, xp: Any, coordinates: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        import jax

        columns, n = xp.stack(xp.broadcast_arrays(*coordinates, *parameters)), len(coordinates)
        flat = columns.reshape(len(columns), -1)
        found = jax.vmap(self._numbers, 1, 1)(flat[:n], flat[n:])
        return list(found.reshape(-1, *columns.shape[1:]))


def _degrees(program: Any, given: Sequence[float]) -> list[float]:
    """A bound on the degree of each result of a traced program, from those of its arguments."""
    known = {id(each): degree for each, degree in zip(program.invars, given, strict=True)}
    for step in program.eqns:
        name, own = step.primitive.name, [known.get(id(each), 0) for each in step.invars]
        if not any(own):
            continue
        if name in ("jit", "pjit"):
            known |= zip(map(id, step.outvars), _degrees(step.params["jaxpr"].jaxpr, own), strict=True)
            continue
        degree = inf
        if name in _LINEAR or (name in _SELECTING and not any(own[_SELECTING[name]])):
            degree = max(own)
        elif name in ("mul", "dot_general") or (name == "div" and not own[1]):
            degree = sum(own)
        elif name == "square" or (name == "integer_pow" and step.params["y"] > 0):
            degree = own[0] * step.params.get("y", 2)
        elif name == "convert_element_type" and step.params["new_dtype"].kind == "f":
            degree = own[0]
        known |= dict.fromkeys(map(id, step.outvars), degree)
    return [known.get(id(each), 0) for each in program.outvars]
