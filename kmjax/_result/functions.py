"""Any function of a result's parameters, with its error by the delta method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kmjax._errors import InputError, shown
from kmjax._model.coordinates import Frame, block_diagonal
from kmjax._result.base import Result
from kmjax._result.fit import FitResult
from kmjax._result.propagation import independent_errors, interval, propagate_shifts
from kmjax._result.records import Band


class _ByLabel(dict[str, Any]):
    """A result's values by label, in either spelling. An unknown label raises, and names the nearest."""

    def __init__(self, result: Result, values: Any) -> None:
        super().__init__(zip(result.names, values, strict=True))
        self._result = result

    def __missing__(self, label: str) -> Any:
        return self[self._result.names[self._result._labels.place(label)]]


def propagated(result: Result, function: Callable[[dict[str, Any]], Any], level: float) -> Band:
    """A function of the parameters, with its confidence limits.

    The slopes come from JAX, or from differences if JAX cannot trace the function.
    """
    import jax

    from kmjax._runtime.stage import standard_numerics

    if not callable(function):
        raise InputError(f"propagate got {shown(function)}. Give a function, such as lambda p: 2 * p['k'].")
    shifts, is_fitted = _shifts(result), result.stderr != 0

    def of_values(values: Any) -> Any:
        """The function with held values as constants, which have no slope, not even an infinite one."""
        found = function(_ByLabel(result, map(_either, is_fitted, values, result.values)))
        try:
            return jax.numpy.asarray(found, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"The function gave {shown(found)}. It must give a number or an array."
            ) from None

    with standard_numerics():
        value = np.array(of_values(result.values))
        try:
            errors = np.linalg.norm(np.asarray(jax.jacfwd(of_values)(result.values)) @ shifts.T, axis=-1)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            errors = propagate_shifts(of_values, result.values, shifts)[1]
    return interval(value[()], errors, level)


def _either(flag: bool, first: Any, second: Any) -> Any:
    return first if flag else second


def _shifts(result: Result) -> np.ndarray:
    """Independent shifts of all values, from the form of the covariance that has kept the most digits."""
    if not isinstance(result, FitResult) or result.centred is None:
        root = result._covariance_root if isinstance(result, FitResult) and result._needs_root else None
        return independent_errors(result.covariance) if root is None else root
    (centre, _, covariance), unit = result.centred, np.eye(len(result.variables))
    process = result._model.process_from_frame(Frame(centre, unit, unit))
    return independent_errors(covariance) @ block_diagonal(process, np.eye(result._model.noise.size)).T
