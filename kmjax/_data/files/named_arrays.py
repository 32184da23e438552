"""From the named arrays of a file to tables: which arrays are the data, and which give their time or ids.

An array is anything that has a shape and a dtype and gives its values when indexed, so that only the chosen
ones are loaded. Its name is a path such as "run1/position".
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from posixpath import basename, dirname, join
from typing import Any, NamedTuple

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.arrays import array_tables, column_of
from kmjax._data.files.errors import FlagError
from kmjax._data.files.names import Step, is_age, is_clock, meaning, stored_step
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._data.files.units import counts_from_epoch, unit_in
from kmjax._errors import InputError, listed, shown
from kmjax._model.recording import checked_dt

_SETTINGS = 50  # the size up to which an array beside a far longer one is taken for settings
_MOST_NAMED = 3  # the most tables, or items of a list, that a message names one by one


class Attributes(NamedTuple):
    """What a file says about the values of an array."""

    unit: str | None = None
    calendar: str | None = None


def named_tables(
    arrays: Mapping[str, Any],
    attributes: Mapping[str, Attributes],
    options: Options,
    transposed: bool = False,
) -> list[Table]:
    """One table for each key of the options, or the file's only table. MATLAB 7.3 stores `transposed`."""
    usable = {name: array for name, array in arrays.items() if array.dtype.kind in "fiucMmV"}
    series = {name: array for name, array in usable.items() if _size(array) > 1}
    if not series:
        raise InputError("It holds no array of numbers, and pickled objects are never loaded. Save one.")
    attributes = defaultdict(Attributes, attributes)

    def load(names: list[str]) -> dict[str, np.ndarray]:
        limits.check(sum(_size(usable[name]) for name in names), limits.VALUES, "values in a table")
        return {name: usable[name][...].T if transposed else usable[name][...] for name in names}

    chosen, steps = _choose(series, attributes, options), _stored_steps(usable, attributes)
    # A matrix of one sample looks like a vector, and a square one does not show which way its samples run.
    # The largest matrix of all settles both.
    largest = max(chosen, key=lambda names: _size(series[names[0]]))
    shape = series[largest[0]].shape[:: -1 if transposed else 1]
    is_matrix = len(shape) == 2 and min(shape) > 1 and not options.each_is_trajectory
    along_rows = is_matrix and (options.by_row or any(_size(series[n]) != shape[0] for n in largest[1:2]))
    by_row, tables = replace(options, layout="variable-per-row"), []
    for names in chosen:
        first = series[names[0]]
        if is_matrix and _is_vector(first) and _size(first) == shape[0 if along_rows else 1]:
            beside = (join(dirname(names[0]), basename(name)) for name in largest[1:])
            values = load([names[0], *(name for name in beside if name in usable)])
            table = array_tables(values.pop(names[0]).reshape(-1, 1), by_row)[0]
            found = [_with_columns(table, values)]
        else:
            values = load(names)
            found = _tables(values, by_row if along_rows and len(set(first.shape)) == 1 else options)
        note = f"Read {listed(names)}."
        if len(chosen) > _MOST_NAMED:
            note = f"Read {listed(largest)}, and the like for {len(chosen) - 1} more keys."
        own = {basename(name): attributes[name] for name in values}
        for table in found:
            table.notes.append(note)
            table.dt = _nearest(steps, names[0])
            for column in table.columns:
                column.unit, column.calendar = own.get(column.name or "", Attributes())
        tables += found
    return tables


def names_time_or_id(path: str) -> bool:
    return is_clock(name := basename(path)) or is_age(name) or meaning(name) == "id"


def without_settings(sizes: Mapping[str, int]) -> list[str]:
    """The names of the arrays that hold data. A few values beside a far longer array are settings."""
    least = min(_SETTINGS, max(sizes.values()) / 10)
    return [name for name, size in sizes.items() if size > least]


def _size(array: Any) -> int:
    return math.prod(array.shape)


def _is_vector(array: Any) -> bool:
    return max(array.shape) == _size(array) and not array.dtype.names


def _by_folder(names: Iterable[str]) -> dict[str, list[str]]:
    folders = defaultdict(list)
    for name in names:
        folders[dirname(name)].append(name)
    return folders


def _choose(
    series: Mapping[str, Any], attributes: Mapping[str, Attributes], options: Options
) -> list[list[str]]:
    """For each table, the names of its arrays: first the data, then their coordinates (time and ids)."""
    asked, roles = options.named_columns, (options.time_column, options.frame_column, options.id_column)
    coordinates = {
        name: array
        for name, array in series.items()
        if _is_vector(array)
        and (counts_from_epoch(attributes[name].unit) or basename(name) in roles or names_time_or_id(name))
    }
    folders, coordinates_in = _by_folder(series), _by_folder(coordinates)

    def with_coordinates(names: list[str]) -> list[str]:
        """The names, and then those of the coordinates beside the data or else at the top of the file."""
        for folder in (dirname(names[0]), ""):
            others = (name for name in coordinates_in[folder] if name not in names)
            if fitting := [name for name in others if _size(series[name]) in series[names[0]].shape]:
                return names + fitting
        return names

    def one_table(names: list[str]) -> list[str]:
        data = [name for name in names if name not in coordinates] or names
        if any(name in asked or basename(name) in asked for name in data):
            data = [name for name in data if not {name, basename(name)}.isdisjoint(asked + options.inputs)]
        sizes = {name: _size(series[name]) for name in data}
        kept = without_settings(sizes)
        places = {(dirname(name), max(series[name].shape)) for name in kept}
        if len(kept) > 1 and (len(places) > 1 or not all(_is_vector(series[name]) for name in kept)):
            raise _several_arrays({name: series[name].shape for name in kept})
        # In a list of tracks all but one may be short enough to pass for settings, yet hold most of the data.
        siblings = [name for name in data if _pattern(name) == _pattern(kept[0])]
        if len(kept) == 1 and sum(sizes[name] for name in siblings) > 2 * sizes[kept[0]]:
            raise _several_arrays({name: series[name].shape for name in siblings})
        return with_coordinates(kept)

    if not options.key:
        return [one_table(list(series))]
    keys = dict.fromkeys(options.matching_keys([*filter(None, folders), *series], "array"))
    chosen = [key for key in keys if dirname(key) not in keys and (key not in coordinates or len(keys) == 1)]
    return [one_table([key] if key in series else folders[key]) for key in chosen or coordinates]


def _pattern(path: str) -> str:
    """The path with a star for each position in a list: "tracks/*/xy" for "tracks/7/xy"."""
    return re.sub(r"(?<=/)\d+(?![^/])", "*", path)


def _several_arrays(shapes: Mapping[str, tuple[int, ...]]) -> InputError:
    """The refusal that lists the arrays to choose from, with one pattern for all items of a long list."""
    counts = Counter(map(_pattern, shapes))
    choices: dict[str, None] = {}
    for name, shape in shapes.items():
        pattern = _pattern(name)
        is_listed = counts[pattern] > _MOST_NAMED or (dirname(pattern) != dirname(name))
        choices[shown(pattern) if is_listed else f"{shown(name)} {shape}"] = None
    return FlagError(
        f"There are several arrays: {', '.join(list(choices)[:40])}. Choose one with --key, or the struct or "
        "group whose vectors are the variables. Several keys, or a pattern like 'run*', read each as a "
        "trajectory."
    )


def _tables(arrays: dict[str, np.ndarray], options: Options) -> list[Table]:
    """The tables of the first array, with the other arrays as further columns."""
    (name, first), *others = arrays.items()
    if _is_vector(first):
        label = None if name.startswith("arr_") and not others else basename(name)
        tables = [Table([column_of(label, 0, first.ravel())])]
    else:
        if others and first.ndim == 2 and len(first) != others[0][1].size:  # the stamps show how it lies
            options = replace(options, layout="variable-per-row")
        tables = array_tables(first, options)
    return [_with_columns(table, dict(others)) for table in tables]


def _with_columns(table: Table, vectors: dict[str, np.ndarray]) -> Table:
    for name, values in vectors.items():
        if values.size == table.rows:
            table.columns.append(column_of(basename(name), len(table.columns), values.ravel()))
    return table


def _stored_steps(arrays: Mapping[str, Any], attributes: Mapping[str, Attributes]) -> dict[str, Step]:
    """The dt of each folder that holds a scalar step or sampling rate."""
    steps: dict[str, Step] = {}
    for name, array in arrays.items():
        if _size(array) == 1 and stored_step(basename(name), 1):
            value = array[...].ravel()[0]
            with suppress(InputError, ValueError):
                number = checked_dt(float(str(value)) if value.dtype.kind == "f" else value)
                step, unit = stored_step(basename(name), number or 0) or (0, None)
                unit = "s" if value.dtype.kind == "m" else unit_in(attributes[name].unit) or unit
                steps.setdefault(dirname(name), (step, unit))
    return steps


def _nearest(steps: Mapping[str, Step], path: str) -> Step | None:
    """The dt that is stored with an array, or else in the nearest folder above it."""
    while path not in steps and path != dirname(path):
        path = dirname(path)
    return steps.get(path)
