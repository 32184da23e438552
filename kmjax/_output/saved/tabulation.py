"""Turning the user's functions into tables, as fine as they need and a file can bear."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from kmjax._errors import FitWarning, InputError, shown
from kmjax._model.bases import Basis
from kmjax._model.bases.tabulated import STENCIL, FunctionTable, Tabulated
from kmjax._result import FitResult

# How far a table reaches beyond the data, as a share of their range: twice as far as simulations and derived
# quantities go.
_MARGIN = 0.5
_MOST_NODES = 2**14  # the most nodes of one function, which then takes about 300 kB
_MOST_AXES = 5
_PROBES = 1024
# The next two are errors of interpolation among the data, as shares of the function's size there.
_GOOD = 1e-8
_POOR = 1e-3

_Function = Callable[[np.ndarray], np.ndarray]


def tabulated(basis: Basis, fit: FitResult) -> Tabulated:
    if fit._portrait is None:
        raise InputError("This fit does not record the range of its data, so its functions cannot be saved.")
    low, high = fit._portrait.limits.T
    periods = fit._model.periods or (None,) * len(low)
    reach = np.array(
        [period / 2 if period else (0.5 + _MARGIN) * w for period, w in zip(periods, high - low, strict=True)]
    )
    limits = (low + high)[:, None] / 2 + reach[:, None] * [-1, 1]
    probes = np.random.default_rng(0).uniform(low, high, (_PROBES, len(low)))
    names = [term.name((*fit.variables, *fit._model.inputs)) for term in basis.terms(len(low))]
    functions = (partial(_column, basis, column) for column in range(len(names)))
    return Tabulated(
        tuple(_table(*each, limits, periods, probes) for each in zip(names, functions, strict=True))
    )


def _column(basis: Basis, column: int, points: np.ndarray) -> np.ndarray:
    return basis.values(points)[..., column]


def _table(
    name: str, function: _Function, limits: np.ndarray, periods: tuple, probes: np.ndarray
) -> FunctionTable:
    exact = function(probes)
    axes = [axis for axis in range(len(limits)) if _depends(function, probes, limits, axis)]
    if len(axes) > _MOST_AXES:
        raise InputError(
            f"The function {shown(name)} depends on {len(axes)} coordinates, and a saved fit can hold one of "
            f"{_MOST_AXES} at most. Keep `fit.to_frame()` and `fit.covariance` instead."
        )
    known, most = np.isfinite(exact), max(STENCIL, round(_MOST_NODES ** (1 / max(len(axes), 1))))
    for size in (max(STENCIL, most // 16), max(STENCIL, most // 4), most):
        points = np.tile(probes[0], (*[size] * len(axes), 1))
        for axis, ticks in zip(axes, np.indices(points.shape[:-1]) / (size - 1), strict=True):
            points[..., axis] = limits[axis, 0] + np.ptp(limits[axis]) * ticks
        entries = function(points)
        entries = np.where(np.isfinite(entries), entries, np.nan)
        table = FunctionTable(name, tuple(axes), limits[axes], tuple(periods[axis] for axis in axes), entries)
        error = abs(table.at(probes) - exact)[known].max(initial=0) / (abs(exact[known]).max(initial=0) or 1)
        if error < _GOOD:
            break
    if not error < _POOR:
        size_of_error = (
            f"by up to {error:.1%} of its size" if np.isfinite(error) else "near where it is not finite"
        )
        warnings.warn(
            f"A saved fit holds no code, and its table of {shown(name)} errs {size_of_error}. The "
            "coefficients are saved exactly, but compute bands and figures from the fit itself.",
            FitWarning,
            stacklevel=2,
        )
    return table


def _depends(function: _Function, probes: np.ndarray, limits: np.ndarray, axis: int) -> bool:
    moved = probes.copy()
    moved[:, axis] = np.linspace(limits[axis, 0], limits[axis, 1], len(probes))
    return not np.array_equal(function(moved), function(probes), equal_nan=True)
