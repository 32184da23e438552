"""Compiled code that depends on a process's bases, kept only for the bases that were used last.

JAX keeps what it has compiled for as long as the function lives. A loop over new functions of the user's
would gain some megabytes and a hundred memory maps at each turn, until the system refuses more. So each pair
of bases gets copies of the compiled functions, which are dropped once newer bases have taken its place.
"""

from collections.abc import Callable
from functools import lru_cache, partial, update_wrapper, wraps
from typing import Any

_KEPT = 8  # pairs of bases whose compiled code is kept
# The copies for polynomials, which differ only in degree and are all kept.
_OF_POLYNOMIALS: dict[Any, Any] = {}


@lru_cache(maxsize=_KEPT)
def _copies_for(evaluators: tuple[Any, ...]) -> dict[Any, Any]:
    return {}


class PerBasis:
    """A compiled function, among whose arguments is a field, or the `Dynamics` that holds one."""

    def __init__(self, jit: Callable[..., Any], function: Callable[..., Any]) -> None:
        self._jit, self._function = jit, function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        fields = (getattr(each, "field", each) for each in arguments)
        return self.of(next(each for each in fields if hasattr(each, "evaluators")))(*arguments, **keywords)

    def of(self, field: Any) -> Any:
        """The compiled copy of the function for this field's bases."""
        copies = _copies_for(field.evaluators) if field.evaluators else _OF_POLYNOMIALS
        if self not in copies:
            function = self._function
            copies.setdefault(self, self._jit(wraps(function)(lambda *a, **k: function(*a, **k))))
        return copies[self]


def per_basis(jit: Callable[..., Any]) -> Callable[[Callable[..., Any]], PerBasis]:
    """A decorator that compiles with `jit`, as `jax.jit` or `stage(...)` would by itself."""
    return partial(PerBasis, jit)
