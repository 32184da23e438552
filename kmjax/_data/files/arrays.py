"""Arrays, checked and turned into tables. An array of real numbers is never copied or read whole."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.builder import column_of_cells
from kmjax._data.files.options import Options
from kmjax._data.files.table import Column, Table, too_wide
from kmjax._errors import InputError, shown
from kmjax._model.recording import MAX_VARIABLES

_NUMBERS = "Pass real numbers, with NaN for a gap."
# The fewest steps that show a ramp. A diffusion rises that many times in a row once in half a million.
_LEAST_STEPS = 19


def real_array(data: Any) -> Any:
    """A NumPy or JAX array of real numbers, with masked and None entries as NaN."""
    if "numpy.ma" in sys.modules and isinstance(data, np.ma.MaskedArray):
        values = real_array(data.data)
        return np.where(data.mask, np.nan, values) if data.mask.any() else values
    is_jax = "jax" in sys.modules and isinstance(data, sys.modules["jax"].Array)
    try:
        array = data if is_jax or isinstance(data, np.memmap) else np.asarray(data)
    except ValueError:
        raise InputError(
            "The rows of the data differ in length. Pass one array of shape (samples, variables), "
            "or a list of such arrays."
        ) from None
    if array.dtype.kind == "O":
        return np.reshape([_real(item) for item in array.flat], array.shape)
    if array.dtype.kind == "c":
        raise InputError("The data are complex. Pass the real and imaginary parts as two columns.")
    if array.dtype.kind not in "fiu" + "V" * is_jax:  # to NumPy, JAX's bfloat16 is of no kind
        raise InputError(f"The data are not numeric (type {array.dtype}). {_NUMBERS}")
    return array


def _real(item: Any) -> float:
    if not isinstance(item, str | bytes | complex):
        with suppress(TypeError, ValueError, OverflowError):
            return np.nan if item is None else float(item)
    raise InputError(f"The data are not numeric: they hold {shown(item)}. {_NUMBERS}")


def split_array(array: Any) -> tuple[Any, ...]:
    """The trajectories in an array of shape (n,), (n, N) or (trajectories, n, N)."""
    if 1 <= array.ndim <= 3:
        return tuple(array) if array.ndim == 3 else (array if array.ndim == 2 else array[:, None],)
    raise InputError(
        f"The data have shape {array.shape}. Pass a series of shape (samples,), (samples, variables) "
        "or (trajectories, samples, variables)."
    )


def _rises(series: Any, evenly: bool = False) -> bool:
    """Whether the first samples never fall, and mostly rise; with `evenly`, by much the same step."""
    head = np.asarray(series[:1000], dtype=float)
    steps = np.diff(head[np.isfinite(head)])
    if len(steps) < _LEAST_STEPS or (steps < 0).any():
        return False
    return bool(np.mean(steps < 2.1 * steps.min()) > 0.9 if evenly else np.mean(steps > 0) > 0.5)


def lone_ramp(series: Sequence[Any]) -> int | None:
    """The index of the only series that never falls, or None. If several rise, a drift may be the cause."""
    ramps = [i for i, each in enumerate(series) if len(each) > _LEAST_STEPS and _rises(each)]
    return ramps[0] if len(ramps) == 1 < len(series) else None


def check_no_clock(trajectories: Sequence[Any]) -> None:
    """Refuse a column or a trajectory that rises evenly, as when time was passed along with the data."""
    if not all(isinstance(part, np.ndarray) for part in trajectories):
        return
    item = lone_ramp([part[:, 0] for part in trajectories]) if trajectories[0].shape[1] == 1 else None
    if item is not None and _rises(trajectories[item][:, 0], evenly=True):
        raise InputError(
            f"Item {item} of the list rises evenly, like time, but each item is taken for a trajectory. "
            "Leave it out, or pass {'time': t, 'x': x}. To fit it, pass kmjax.read(data, columns=0)."
        )
    for position, column in enumerate(trajectories[0].T):
        if trajectories[0].shape[1] > 1 and _rises(column, evenly=True):
            raise InputError(
                f"Column {position} rises evenly, like time or an index. Leave it out, or pass "
                f"kmjax.read(data, time_column={position}). To fit it, list it in columns= there."
            )


def checked_width(trajectories: Sequence[Any]) -> int:
    """The number of variables, after refusing empty, mismatched and transposed trajectories."""
    shapes = {trajectory.shape for trajectory in trajectories}
    if not any(rows and width for rows, width in shapes):
        raise InputError("The series is empty. Pass at least one variable with some samples.")
    widths = sorted({width for _, width in shapes})
    rows, width = max(shapes)
    if len(widths) > 1:
        raise InputError(
            f"The trajectories differ in their number of variables ({widths[0]} and {widths[-1]}). "
            "Each must have shape (samples, variables), with the same variables."
        )
    if width > MAX_VARIABLES or width > sum(map(len, trajectories)):
        cause = "looks transposed" if width > rows else f"has too many variables (over {MAX_VARIABLES})"
        raise InputError(
            f"A series of shape {(rows, width)} {cause}: rows must be samples and columns variables. "
            "Transpose it (data.T), select columns, or pass list(data) if each row is a trajectory."
        )
    return width


def array_tables(array: np.ndarray, options: Options) -> list[Table]:
    """One table for an array of one or two dimensions, and one for each trajectory in a third."""
    if array.dtype.names and array.ndim == 1:
        return [Table([column_of(name, i, array[name]) for i, name in enumerate(array.dtype.names)])]
    tables, as_default = [], options.layout == "variable-per-column"
    for matrix in split_array(real_array(array)):
        if array.ndim > 1 and (options.by_row or (as_default and len(matrix) == 1)):
            matrix = matrix.T
        if as_default and len(matrix) and matrix.shape[1] > limits.COLUMNS:
            raise too_wide(matrix.shape[1])
        columns = [Column(None, i, "number", values) for i, values in enumerate(matrix.T)]
        tables.append(Table(columns, matrix=matrix))
    return tables


def holds_times(values: np.ndarray) -> bool:
    """Whether a vector holds NumPy's dates or durations, or the dates that cftime has for any calendar."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "Mm"
    cftime = sys.modules.get("cftime")
    return (
        cftime is not None and len(values) > 0 and all(isinstance(each, cftime.datetime) for each in values)
    )


def elapsed(times: np.ndarray) -> np.ndarray:
    """The durations since the first of some dates. cftime subtracts its dates in their own calendar."""
    if times.dtype.kind == "O":
        return (times - times[0]).astype("m8[us]")
    return times - times[~np.isnat(times)][:1] if times.dtype.kind == "M" else times


def column_of(name: str | None, position: int | None, values: Any) -> Column:
    """A column from a vector of numbers, dates, durations or objects."""
    values = real_array(values) if hasattr(values, "filled") else np.asarray(values)
    if values.ndim != 1:
        raise InputError(f"Column {shown(name)} has shape {values.shape}. Each column must be a vector.")
    if values.dtype.kind in "fiu":
        return Column(name, position, "number", values)
    if values.dtype.kind in "Mm":
        if np.datetime_data(values.dtype)[0] in "YM":
            values = values.astype(f"{values.dtype.kind}8[s]")
        known = values[~np.isnat(values)]
        seconds = (values - known[0]) / np.timedelta64(1, "s") if len(known) else np.full(len(values), np.nan)
        dated = values.dtype.kind == "M" and len(known)
        origin = float((known[0] - np.datetime64(0, "s")) / np.timedelta64(1, "s")) if dated else None
        return Column(name, position, "date", seconds, origin=origin)
    if values.dtype.kind == "c":
        problem = "the numbers are complex. Pass the real and imaginary parts as two columns."
        return Column(name, position, "number", values.real, problem)
    if holds_times(values):
        return replace(column_of(name, position, elapsed(values)), calendar=values[0].calendar)
    return column_of_cells(name, position, values.tolist())
