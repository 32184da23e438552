"""Data that a Python caller holds: arrays, lists, and the tables of pandas, Polars, Arrow and xarray.

No such library is imported here. An object is known by the module of its class.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kmjax._data.files.arrays import column_of, holds_times, real_array, split_array
from kmjax._data.files.names import is_clock
from kmjax._data.files.table import Column, Table
from kmjax._errors import InputError, listed
from kmjax._model.recording import MAX_VARIABLES

_LIBRARIES = {"pandas", "polars", "pyarrow", "xarray"}


def _library(data: Any) -> str | None:
    homes = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((home for home in homes if home in _LIBRARIES), None)


def is_table(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) or (_library(data) is not None and hasattr(data, "__len__"))


def trajectories_of(data: Any) -> tuple[Any, ...]:
    """The trajectories in an array, a list of numbers, a list of rows or a list of trajectories."""
    if not isinstance(data, list | tuple) or not data or not _is_sequence(data[0]):
        return split_array(real_array(data))
    if not all(map(_is_sequence, data)):
        raise InputError("The list mixes numbers and sequences. Pass one series, or a list of trajectories.")
    lengths = set(map(len, data))
    flat = not (len(data[0]) and _is_sequence(data[0][0]))
    if flat and max(lengths) <= MAX_VARIABLES:
        if isinstance(data[0], list | tuple):
            return split_array(real_array(data))
        if len(lengths) == 1 and len(data[0]) <= 4 < len(data):
            raise InputError(
                f"A list of {len(data)} arrays of length {len(data[0])} may be samples or trajectories. "
                "Pass np.array(data) for samples, or np.array(data)[:, :, None] for trajectories."
            )
    return tuple(part for item in data for part in split_array(real_array(item)))


def _is_sequence(item: Any) -> bool:
    return isinstance(item, list | tuple | range) or getattr(item, "ndim", 0) > 0


def memory_tables(data: Any) -> list[Table]:
    library = _library(data)
    if library == "xarray":
        return _xarray_tables(data)
    columns = _pandas_columns(data) if library == "pandas" else _columns(_items(data))
    if len({len(column.values) for column in columns}) > 1:
        raise InputError("The columns differ in length. If they are trajectories, pass them as a list.")
    return [Table(columns, in_memory=True)]


def _columns(items: Iterable[tuple[Any, Any]]) -> list[Column]:
    return [column_of(_name(name), i, values) for i, (name, values) in enumerate(items)]


def _items(data: Any) -> list[tuple[Any, Any]]:
    if isinstance(data, Mapping):
        return list(data.items())
    names = getattr(data, "column_names", None) or getattr(data, "columns", None)
    names = data.dtype.names if isinstance(data, np.ndarray) else names
    return [(getattr(data, "name", None), data)] if names is None else [(name, data[name]) for name in names]


def _name(label: Any) -> str | None:
    """A column's label as its name, or None if the column is merely numbered."""
    if isinstance(label, tuple):
        return "_".join(map(str, label))
    return None if label is None or isinstance(label, int | np.integer) else str(label)


def _pandas_values(values: Any) -> np.ndarray:
    if hasattr(values.dtype, "freq"):  # periods
        values = values.array.to_timestamp()
    if values.dtype.kind == "M":
        return values.to_numpy(dtype="datetime64[ns]" if hasattr(values.dtype, "tz") else None)
    if values.dtype.kind in "fiu" and not isinstance(values.dtype, np.dtype):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return values.to_numpy()


def _pandas_columns(data: Any) -> list[Column]:
    if not hasattr(data, "index"):
        return [column_of(_name(data.name), 0, _pandas_values(data))]
    items = data.items() if data.ndim == 2 else [(data.name, data)]
    columns = _columns((name, _pandas_values(values)) for name, values in items)
    index = data.index
    if type(index).__name__ != "RangeIndex" or index.name is not None:
        for level, name in enumerate(index.names):
            columns.append(column_of(_name(name), None, _pandas_values(index.get_level_values(level))))
    return columns


def _xarray_tables(data: Any) -> list[Table]:
    dims = list(data.sizes)
    dated = [dim for dim in dims if dim in data.coords and holds_times(data[dim].values)]
    named = [dim for dim in dims if is_clock(str(dim))]
    if not dims or len(dims) > (2 if isinstance(data, Mapping) else 3):
        raise InputError(f"The dimensions are {listed(dims)}. Keep only time, variables and trajectories.")
    time = (dated or named or [dims[len(dims) == 3]])[0]
    others = [dim for dim in dims if dim != time]
    if len(others) == (1 if isinstance(data, Mapping) else 2):
        parts = (data.isel({others[0]: i}) for i in range(data.sizes[others[0]]))
        return [table for part in parts for table in _xarray_tables(part)]
    if isinstance(data, Mapping):
        columns = _columns((name, array.values) for name, array in data.items() if array.dims == (time,))
    else:
        labels = data[others[0]].values.tolist() if others else [data.name]
        columns = _columns(zip(labels, np.atleast_2d(data.transpose(..., time).values), strict=True))
    if time in data.coords:
        columns.append(column_of(str(time), None, data[time].values))
        attributes, clock = data[time].attrs, columns[-1]
        clock.unit, clock.calendar = (
            str(attributes.get("units", "")),
            clock.calendar or attributes.get("calendar"),
        )
    return [Table(columns, in_memory=True)]
