"""`kmjax.read`, and the check of any data that `fit` is given."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from kmjax._data.files.arrays import array_tables, check_no_clock, checked_width, real_array
from kmjax._data.files.assemble import assemble
from kmjax._data.files.clock import Grid
from kmjax._data.files.errors import FlagError
from kmjax._data.files.memory import is_table, memory_tables, trajectories_of
from kmjax._data.files.options import Options
from kmjax._data.files.stacking import stack_short_tables
from kmjax._data.files.table import Table, few_notes
from kmjax._data.files.units import converted
from kmjax._errors import InputError, listed
from kmjax._model.monomials import default_names
from kmjax._model.recording import TIME, Recording, checked_dt
from kmjax._runtime.spelling import spelled

_PYTHON_HINT = " (In Python these flags are keywords of kmjax.read.)"
_PATH = str | os.PathLike
_MOST_NOTES = 12


def read(
    paths: Any,
    *,
    dt: Any = None,
    columns: str | int | Sequence[str | int] | None = None,
    time_column: str | int | None = None,
    frame_column: str | int | None = None,
    id_column: str | int | None = None,
    ignore_time: bool = False,
    layout: str = "variable-per-column",
    key: str | Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    missing: str | float | Sequence[str | float] | None = None,
    date_format: str | None = None,
    time_unit: str | None = None,
    time_direction: str | None = None,
    trading_days: bool = False,
) -> Recording:
    """Read series from text, spreadsheet, NumPy, MATLAB, HDF5, netCDF, R, Parquet, TDMS or ABF files.

    Whatever is left at None is found from the file; the result's `notes` say what was found.
    A column is given by its name or by its position, counted from 0.

    Args:
        paths: A path, or a list of paths with the same variables. A data frame may stand for a file.
        dt: The time between samples. It must agree with any time column.
        columns: The variables. By default, all numeric columns that are not time, counters or ids.
        time_column: Time stamps, as numbers or dates. They give dt, and show dropped frames.
        frame_column: A column that shows dropped frames but does not give dt.
        id_column: The column that tells trajectories apart.
        ignore_time: Take the rows as consecutive samples, however far apart their stamps are.
        layout: "variable-per-column", "variable-per-row", "trajectory-per-column" or "trajectory-per-row".
        key: The sheet, array, group, sweep or archive member. Several, or a pattern like "run*", give several
            trajectories.
        delimiter: What separates cells in text: one character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of text.
        header: Whether a row names the columns.
        skip_rows: Lines to pass over at the top.
        missing: Further words or numbers that mark a gap, such as -9999.
        date_format: The form of the time stamps, in the codes of `datetime.strptime`.
        time_unit: The unit of dt, such as "ms" or "day". The file's own unit is converted to it.
        time_direction: "forward" if the first row is the earliest, "backward" if it is the latest.
        trading_days: Count only the days that have a row, so that weekends and holidays are no gaps.

    Raises:
        InputError: The file cannot be read, or can be read in more than one way.
    """
    keywords = dict(locals())
    del keywords["paths"]
    return read_for_fit(paths, (), **keywords)


def read_for_fit(
    paths: Any, inputs: Sequence[str | int], periods: Sequence[float | None] = (), **keywords: Any
) -> Recording:
    """Read as `read` does, but keep a fit's inputs and angles even if their columns look like time."""
    inputs = tuple(name for name in dict.fromkeys(inputs) if name != TIME)  # which needs no column
    sources = list(paths) if isinstance(paths, list | tuple | Iterator) else [paths]
    try:
        recording = _merged(_parts(sources, Options(**keywords, inputs=inputs, periods=tuple(periods))))
    except FlagError as error:
        error.args = (f"{error}{spelled(_PYTHON_HINT, '')}",)
        raise
    checked_width(recording.trajectories)
    return recording


def as_recording(
    data: Any, dt: Any = None, inputs: Sequence[str | int] = (), periods: Sequence[float | None] = ()
) -> Recording:
    """Any data that `fit` accepts, and dt, as a checked recording. Inputs and angles may rise like time."""
    first = data[0] if isinstance(data, list | tuple) and data else data
    if isinstance(first, Recording | _PATH) or is_table(first):
        return read_for_fit(data, inputs, periods, dt=dt)
    options, trajectories = Options(dt=dt), trajectories_of(data)
    names = default_names(checked_width(trajectories))
    if not inputs and len(periods) != len(names):
        check_no_clock(trajectories)
    return Recording(tuple(filter(len, trajectories)), names, options.dt, (), options.time_unit)


def _parts(sources: Sequence[Any], options: Options) -> list[tuple[str, Recording]]:
    """The recordings in the sources, each with a label for messages."""
    if not sources:
        raise InputError("No file was given. Pass a path or a list of paths.")
    labels = [
        repr(os.fspath(source))[:300] if isinstance(source, _PATH) else f"item {number}" * (len(sources) > 1)
        for number, source in enumerate(sources)
    ]
    files = Counter(os.path.realpath(source) for source in sources if isinstance(source, _PATH))
    for label, source in zip(labels, sources, strict=True):
        if isinstance(source, _PATH) and files[os.path.realpath(source)] > 1 and os.path.isfile(source):
            raise InputError(f"{label}: It is given twice, which would shrink the error bars. Name it once.")
    parts: list[tuple[str, Recording]] = []
    for is_read, group in groupby(
        zip(labels, sources, strict=True), lambda pair: isinstance(pair[1], Recording)
    ):
        if is_read:
            for label, recording in group:
                with _errors_from(label):
                    parts.append((label, _checked(recording, options)))
        else:
            tables = (table for label, source in group for table in _tables(source, label, options))
            for table in tables if options.each_is_trajectory else stack_short_tables(tables):
                with _errors_from(table.source):
                    parts.append((table.source, assemble(table, options)))
    return parts


@contextmanager
def _errors_from(label: str) -> Iterator[None]:
    """Begin the message of any error with the label, if there is one."""
    try:
        yield
    except InputError as error:
        error.args = (f"{label}: {error}",) if label else error.args
        raise


def _tables(source: Any, label: str, options: Options) -> list[Table]:
    with _errors_from(label):
        if isinstance(source, _PATH):
            from kmjax._data.files.formats import open_tables

            tables = open_tables(source, options)
        else:
            tables = memory_tables(source) if is_table(source) else array_tables(real_array(source), options)
    return [replace(table, source=label) for table in tables]


def _checked(recording: Recording, options: Options) -> Recording:
    """Check a recording, which the caller may have built by hand, and apply the options to it."""
    dt, own, unit = options.dt, checked_dt(recording.dt), options.time_unit or recording.time_unit
    own = own and converted(own, recording.time_unit, unit)
    if dt and own and not Grid(own, 0).agrees(dt):
        raise InputError(f"dt = {dt:g} contradicts the recording's dt of {own:g}. Leave it out.")
    parts = tuple(part for item in recording.trajectories for part in trajectories_of(item))
    names = tuple(recording.names)
    if not checked_width(parts) == len(names) == len(set(names)):
        raise InputError("The recording needs one distinct name for each variable.")
    times = None if recording.times is None else _stamps(recording, unit)
    if times and [each.shape for each in times] != [(len(part),) for part in parts]:
        raise InputError("The recording's times need one stamp for each sample of each trajectory.")
    starts = recording.starts if len(recording.starts or ()) == len(parts) else None
    if options.time_direction == "backward":
        parts, times = tuple(part[::-1] for part in parts), times and tuple(-each[::-1] for each in times)
        starts = starts and tuple(-first - len(part) for first, part in zip(starts, parts, strict=True))
    return Recording(parts, names, dt or own, recording.notes, unit, times, recording.periods, starts)


def _merged(parts: list[tuple[str, Recording]]) -> Recording:
    """One recording from several that have the same variables and dt."""
    if len(parts) == 1:
        return parts[0][1]
    unnamed = default_names(len(parts[0][1].names))
    first_label, first = min(parts, key=lambda pair: pair[1].names == unnamed)  # the first that has names
    unit = next((part.time_unit for _, part in parts if part.time_unit), None)
    timed = [(label, converted(part.dt, part.time_unit, unit)) for label, part in parts if part.dt]
    names, dt, uneven = first.names, timed[0][1] if timed else 0, any(part.times for _, part in parts)
    if uneven and len(timed) < len(parts):
        raise InputError("Some of the data have uneven stamps, and some have none. Fit them separately.")
    for label, step in timed:
        if not uneven and not Grid(dt, 0).agrees(step):
            raise InputError(f"dt is {dt:g} in {timed[0][0]} but {step:g} in {label}. Fit them separately.")
    trajectories: list[Any] = []
    for label, part in parts:
        if sorted(part.names) != sorted(names) and (part.names != unnamed or len(names) != len(unnamed)):
            raise FlagError(
                f"The variables are {listed(names)} in {first_label} but {listed(part.names)} in {label}. "
                "Name them alike, or choose the shared ones with --columns."
            )
        order = [part.names.index(name) for name in names if name in part.names]
        is_shuffled = len(order) == len(names) and order != sorted(order)
        trajectories += [each[:, order] if is_shuffled else each for each in part.trajectories]
    notes = few_notes((note for _, part in parts for note in part.notes), _MOST_NOTES)
    notes.append(f"{len(trajectories)} trajectories in all.")
    times = tuple(each for _, part in parts for each in _stamps(part, unit)) if uneven else None
    dt = float(np.median(np.hstack([np.diff(each) for each in times]))) if times else dt
    starts = _starts([part for _, part in parts])
    return Recording(tuple(trajectories), names, dt or None, tuple(notes), unit, times, first.periods, starts)


def _starts(parts: list[Recording]) -> tuple[float, ...] | None:
    """The start of each trajectory, or None if no recording has any.

    Recordings that each have a clock of their own, such as movies, are laid one after the other.
    """
    if not any(part.starts for part in parts):
        return None
    starts, end = list[float](), 0.0
    for part in parts:
        starts += (own := part._starts - part._starts.min() + end).tolist()
        end = (own + [len(each) for each in part.trajectories]).max()
    return tuple(starts)


def _stamps(part: Recording, unit: str | None) -> tuple[np.ndarray, ...]:
    return tuple(converted(1, part.time_unit, unit) * real_array(each) for each in part._clocks)
