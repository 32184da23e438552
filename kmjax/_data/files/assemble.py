"""Cutting a table into trajectories."""

import re
from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.calendars import read_calendars
from kmjax._data.files.cells import Spelling
from kmjax._data.files.clock import MOST_LEFT_OUT, Grid, exact_grid, extra_samples, find_grid
from kmjax._data.files.errors import FlagError
from kmjax._data.files.options import Options
from kmjax._data.files.roles import Roles, Trait, assign_roles, fill_labels, variable_names
from kmjax._data.files.table import Column, Table
from kmjax._data.files.timing import (
    count_trading_days,
    expected_step,
    in_own_calendar,
    put_in_order,
    settle_dt,
)
from kmjax._data.files.units import converted
from kmjax._errors import InputError, shown
from kmjax._model.recording import Recording

_LONGEST_GAP = 10_000  # the longest gap, in samples; after a longer pause a new trajectory begins
_PLACEHOLDER = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-999\.25|-3276[78]|65535|-?[\d.]+e\+([2-9]\d|\d{3})")


def assemble(table: Table, options: Options) -> Recording:
    """Give each column its role, find dt and the gaps, and cut the rows into trajectories."""
    if not table.rows:
        raise InputError("The table is empty. It must have one row for each sample.")
    _blank_missing(table, options)
    read_calendars(table, options)
    fill_labels(table, options)
    roles = assign_roles(table, options)
    notes = [*table.notes, *_role_notes(roles, options.each_is_trajectory)]
    values = _values(table, roles.variables)
    order = -1 if put_in_order(roles, options, notes) else 1
    roles.clock = count_trading_days(None if options.ignore_time else roles.clock, options, notes)
    roles.clock = in_own_calendar(roles.clock, options)
    step = expected_step(roles.clock, table, options)
    trajectories, grid, stamps, starts = _cut(values if order > 0 else values[::-1], roles, step, notes)
    dt, unit = settle_dt(None if roles.counts_frames else grid, roles.clock, table, options, notes)
    pieces = list(zip_longest(trajectories, stamps))[::order]
    if options.each_is_trajectory:
        pieces = [(_trimmed(series), at) for part, at in pieces for series in part.T]
        pieces = [(series, at) for series, at in pieces if len(series)]
    scale = converted(1, roles.clock.time_unit, unit) if stamps and roles.clock else 1
    times = tuple(scale * at[: len(series)] for series, at in pieces) if stamps else None
    names = ("x",) if options.each_is_trajectory else variable_names(roles.variables)
    angles = tuple(column.period for column in roles.variables[: len(names)])
    periods = angles if any(angles) else None
    own = tuple(starts[::order]) if len(starts) == len(pieces) > 1 else None
    return Recording(tuple(each for each, _ in pieces), names, dt, tuple(notes), unit, times, periods, own)


def _trimmed(series: np.ndarray) -> np.ndarray:
    """One variable as a trajectory, without the padding at its end."""
    end = np.flatnonzero(~np.isnan(series)).max(initial=-1) + 1 if np.isnan(series[-1]) else None
    return series[:end, None]


def _blank_missing(table: Table, options: Options) -> None:
    """Turn the numbers that the user named as missing into NaN."""
    numbers = (Spelling().number(text.replace(",", ".")) for text in options.missing)
    if marks := [number for number in numbers if number is not None]:
        size = len(table.columns) * table.rows
        limits.check(size, limits.VALUES, "values with --missing")
        table.matrix = None
        for column in (column for column in table.columns if column.kind == "number"):
            hit = np.any([column.values == mark for mark in marks], axis=0)
            column.values = np.where(hit, np.nan, column.values)


def _check_placeholders(column: Column) -> None:
    """Refuse a value like -9999 far from all others: fitted as a measurement it would ruin the result."""
    values = column.values
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        text = str(extreme).removesuffix(".0")
        if _PLACEHOLDER.fullmatch(text):
            others = values[np.isfinite(values) & (values != extreme)].astype(float)
            if len(others) > 1 and np.abs(others - extreme).min() > np.ptp(others):
                raise FlagError(
                    f"The value {text} in {column} looks like a mark for missing data. "
                    f"Pass --missing={text} to read it as a gap."
                )


def _values(table: Table, variables: list[Column]) -> np.ndarray:
    """The variables side by side: a view of the table's array where slicing can give one."""
    for column in variables:
        column.checked()
        if not table.mapped:
            _check_placeholders(column)
    places = [column.position or 0 for column in variables]
    if table.matrix is not None and max(places) < table.matrix.shape[1]:
        stride = places[1] - places[0] if len(places) > 1 else 1
        if places == list(range(places[0], places[-1] + stride, stride)):
            return table.matrix[:, places[0] :: stride][:, : len(places)]
    if not table.in_memory:
        limits.check(len(variables) * len(variables[0].values), limits.VALUES, "values copied from a file")
    return np.column_stack([column.values for column in variables])


def _role_notes(roles: Roles, each_is_trajectory: bool) -> list[str]:
    if each_is_trajectory:
        notes = [f"Variable: x, in {len(roles.variables)} separate series."]
    else:
        pairs = zip(variable_names(roles.variables), roles.variables, strict=True)
        used = [str(column) if name == column.name else f"{column} as {name!r}" for name, column in pairs]
        notes = [f"Variables: {', '.join(used)}."]
        if units := [f"{column} is in {shown(column.unit)}" for column in roles.variables if column.unit]:
            notes.append(f"Units: {', '.join(units)}.")
    unused = [
        (c, why) for c, why in roles.unused if c.position is not None and (c.name or why is not Trait.EMPTY)
    ]
    if unused:
        more = f" and {len(unused) - 6} more" if len(unused) > 6 else ""
        notes.append(f"Not used: {', '.join(f'{column} ({why.value})' for column, why in unused[:6])}{more}.")
    return notes


def _cut(
    values: np.ndarray, roles: Roles, dt: float | None, notes: list[str]
) -> tuple[list[np.ndarray], Grid | None, list[np.ndarray], list[float]]:
    """Cut the rows into trajectories.

    Gives these, the grid of their stamps, the stamps if they are uneven, and otherwise the `starts`, which
    are the steps of the grid at which the trajectories begin.
    """
    clock = roles.clock
    if clock is not None and clock.checked() is not None and clock.kind == "text":
        raise FlagError(f"The stamps in {clock} are not understood. Pass --date-format, or --ignore-time.")
    grid = exact_grid(clock.values) if clock and not roles.ids else None
    if not roles.ids and (clock is None or grid or len(values) < 2):
        return [values], grid, [], []
    limits.check(len(values), limits.VALUES, "rows with ids or imperfect time stamps")
    rows, labels = _by_trajectory(values, roles.ids)
    advances, joins = None, np.diff(labels) != 0
    if clock is not None:
        stamps = np.asarray(clock.values, dtype=float)[rows]
        stamped = ~np.isnan(stamps)
        blank = ~stamped & np.isnan(values).all(axis=1)[rows]
        if lost := np.count_nonzero(~stamped & ~blank):
            notes.append(f"Rows left out for want of a time stamp: {lost}.")
        rows, labels, stamps = rows[stamped], labels[stamped], stamps[stamped]
        if roles.ids and (order := _unshuffled(stamps, labels)) is not None:
            rows, stamps = rows[order], stamps[order]
            notes.append(f"The rows of each trajectory are in no order; sorted them by {clock}.")
        # Time may start again after a blank line or a repeated header.
        joins = (np.diff(labels) != 0) | (np.diff(stamps) < 0) & (np.diff(np.cumsum(blank)[stamped]) > 0)
        if roles.counts_frames:  # a counter that starts again begins a new trajectory
            joins |= (np.diff(stamps) < 0) & (stamps[1:] == stamps[:1])
        try:
            grid, kept, joins = _grid_without_spare_rows(stamps, joins, values[rows], dt, roles, clock)
        except InputError as error:
            raise type(error)(f"Time, taken from {clock}, {error}") from None
        if spare := np.count_nonzero(~kept):
            notes.append(f"Rows left out as repeats, or as extra samples between the regular ones: {spare}.")
        rows, advances = rows[kept], grid.advances
    if joins.any():
        marks = " and ".join(map(str, roles.ids)) or str(clock)
        notes.append(f"{joins.sum() + 1} trajectories, told apart by {marks}.")
    if len(rows) < len(values) or (np.diff(rows) < 0).any():
        values = values[rows]
    if advances is not None and (advances > 1).any():
        notes.append(f"Samples absent from {clock}, kept as gaps: {(advances - 1).sum()}.")
        trajectories, joins = _with_gaps(values, advances, joins)
    else:
        trajectories = np.split(values, np.flatnonzero(joins) + 1)
    if grid is None:
        return trajectories, grid, [], []
    if grid.uneven:
        if roles.counts_frames:
            raise FlagError(f"The counts in {clock} are uneven. If it is time, name it --time-column.")
        notes.append(f"The stamps in {clock} are uneven, so they are kept, and dt is their median step.")
        return trajectories, grid, np.split(stamps[kept], np.flatnonzero(joins) + 1), []
    firsts = stamps[kept][np.r_[True, joins]]
    return trajectories, grid, [], np.rint((firsts - firsts.min()) / grid.step).tolist()


def _grid_without_spare_rows(
    stamps: np.ndarray, joins: np.ndarray, values: np.ndarray, dt: float | None, roles: Roles, clock: Column
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid of the stamps, a mask of the rows that are kept, and `joins` for those rows.

    `joins` marks the steps from one trajectory to the next. A few rows may be left out: copies of another
    row, extra samples between the regular ones, and among uneven stamps those that repeat the one before.
    """
    trajectory = np.r_[0, np.cumsum(joins)]

    def without(spare: np.ndarray) -> tuple[Grid, np.ndarray, np.ndarray]:
        left = np.diff(trajectory[~spare]) != 0
        return find_grid(stamps[~spare], left, dt, roles.counts_frames, clock.stamp), ~spare, left

    spare = np.zeros(len(stamps), bool)
    if (np.diff(stamps)[~joins] <= 0).any():
        # Rows written twice, as after a restart. If some differ in their values, the stamps may be rounded.
        order = np.lexsort((stamps, trajectory))
        again = np.flatnonzero((np.diff(stamps[order]) == 0) & (np.diff(trajectory[order]) == 0))
        copies = np.array_equal(values[order[again]], values[order[again + 1]], equal_nan=True)
        spare[order[again + 1]] = copies and len(again) <= MOST_LEFT_OUT * len(stamps)
    with suppress(InputError):
        if not (found := without(spare))[0].uneven:
            return found
    extra = spare.copy()
    extra[~spare] = extra_samples(stamps[~spare], np.diff(trajectory[~spare]) != 0)
    with suppress(InputError):
        if spare.mean() < extra.mean() <= MOST_LEFT_OUT and not (found := without(extra))[0].uneven:
            return found
    repeats = spare.copy()
    repeats[~spare] = np.r_[False, (np.diff(stamps[~spare]) == 0) & (np.diff(trajectory[~spare]) == 0)]
    # On an even grid, a repeat that has come this far belongs to a track that splits.
    if spare.mean() < repeats.mean() <= MOST_LEFT_OUT and (found := without(repeats))[0].uneven:
        return found
    return without(spare)


def _unshuffled(stamps: np.ndarray, labels: np.ndarray) -> np.ndarray | None:
    """The order that sorts by time the rows that a tracker wrote in no order, or None for other rows.

    A few steps back are not sorted, since they are a fault.
    """
    same = np.diff(labels) == 0
    if not same.any() or not 0.1 < np.mean(np.diff(stamps)[same] < 0) < 0.9:
        return None
    order = np.lexsort((stamps, labels))
    return order if np.diff(stamps[order])[same].all() else None


def _by_trajectory(values: np.ndarray, ids: list[Column]) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of trajectory, as these first appear, and the trajectory of each."""
    rows = np.arange(len(values))
    labels = np.zeros(len(values), dtype=np.int64)
    for column in ids:
        absent = np.isnan(column.checked())
        if not np.isnan(values[absent]).all():
            raise FlagError(
                f"Some rows have data but no id in {column}. Fill it in, or pass another --id-column."
            )
        filled = column.values[np.maximum.accumulate(np.where(absent, np.argmin(absent), rows))]
        codes = np.unique(filled, return_inverse=True)[1]
        _, first, inverse = np.unique(labels * len(rows) + codes, return_index=True, return_inverse=True)
        labels = first[inverse]
    rows = np.argsort(labels, kind="stable")
    return rows, labels[rows]


def _with_gaps(values: np.ndarray, advances: np.ndarray, joins: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The trajectories, with rows of NaN where the next sample comes over one step later, and their joins."""
    # No pair of samples spans a gap or a join, so a join serves as well where NaN would waste memory.
    breaks = joins | (advances > _LONGEST_GAP)
    if advances[~breaks].sum() > 4 * len(values) + 10**6:
        breaks |= advances > 4
    positions = np.r_[0, np.cumsum(np.where(breaks, 1, advances))]
    filled = np.full((positions[-1] + 1, values.shape[1]), np.nan, np.result_type(values.dtype, np.float32))
    filled[positions] = values
    return np.split(filled, positions[1:][breaks]), breaks
