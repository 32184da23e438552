"""Which columns are variables, and which hold time, count frames or tell trajectories apart."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import combinations

import numpy as np

from kmjax._data.files.arrays import lone_ramp
from kmjax._data.files.clock import Grid, resolution
from kmjax._data.files.errors import FlagError
from kmjax._data.files.names import is_time, meaning
from kmjax._data.files.options import Options
from kmjax._data.files.table import ROLE_ROWS, Column, Table, tidy_name, too_wide
from kmjax._data.files.units import counts_from_epoch
from kmjax._errors import InputError, listed, shown
from kmjax._model.monomials import default_names
from kmjax._model.recording import MAX_VARIABLES


class Trait(Enum):
    """What a column seems to hold. The value says in a note why such a column is not used."""

    EMPTY = "empty"
    NEARLY_EMPTY = "nearly empty"
    CONSTANT = "constant"
    FLAG = "a flag"
    TEXT = "text"
    CODES = "text, of digits and letters"
    TIME = "time"
    UNREADABLE_TIME = "unreadable time"
    FIXED_DATE = "a fixed date"
    ID = "id"
    COUNTER = "a counter"
    STAIRCASE = "a staircase"
    RISING = "rising"
    FALLING = "falling"
    NO_POSITION = "not a position"
    DATA = "not chosen"


_NEVER_IDS = (Trait.EMPTY, Trait.NEARLY_EMPTY, Trait.CONSTANT, Trait.CODES, Trait.TIME)


@dataclass
class Roles:
    variables: list[Column]
    clock: Column | None
    counts_frames: bool  # the clock shows gaps, but says nothing of dt
    ids: list[Column]
    unused: list[tuple[Column, Trait]]


def fill_labels(table: Table, options: Options) -> None:
    """Give each row the id of its block, where that is written only in the first row or in a title above."""
    if table.mapped or options.each_is_trajectory:
        return
    named = [column.values for column in table.columns if column.name]
    for column in table.columns:
        if column.name and meaning(column.name) != "id" and not column.answers_to(options.id_column):
            continue
        rows = np.flatnonzero(~np.isnan(column.values))
        labels = column.values[rows]
        if not (0 < 2 * len(rows) <= len(column.values) and _whole(labels) and np.diff(labels).all()):
            continue
        in_titles = named and not column.name and all(np.isnan(values[rows]).all() for values in named)
        if in_titles or (column.name and rows[0] == 0):
            column.values, column.name = np.cumsum(~np.isnan(column.values)), column.name or "title id"
            table.notes.append(f"Each label in {column} holds for the rows below it.")


def assign_roles(table: Table, options: Options) -> Roles:
    names = {column.name for column in table.columns}
    lists = (a.split(",") if isinstance(a, str) and a not in names else [a] for a in options.columns)
    asked = [_find(table, wanted) for each in lists for wanted in each if str(wanted).strip()]
    last = [_find(table, wanted) for wanted in options.last_columns]
    asked = [column for column in asked if column not in last]
    clock, counter, label = (
        None if wanted is None else _find(table, wanted)
        for wanted in (options.time_column, options.frame_column, options.id_column)
    )
    given = [column for column in (*asked, *last, clock, counter, label) if column]
    if twice := [column for column, count in Counter(given).items() if count > 1]:
        raise InputError(f"The options name {twice[0]} twice. Give each column one role, once.")
    # An input may be a ramp, a switch or a constant, so its values must not decide its role.
    named = [
        name for name in options.inputs if isinstance(name, str) and (name in names or not name.isdecimal())
    ]
    inputs = [c for name in named for c in table.columns if c.name == name and c not in asked]
    undecided = (column for column in table.columns if column not in given and column not in inputs)
    traits = {column: _trait(column, table, options.each_is_trajectory) for column in undecided}
    if not asked and not options.each_is_trajectory:
        places = [int(each) for each in options.inputs if each not in named]
        traits |= dict.fromkeys(_claimed(table, traits, inputs, places, options.periods), Trait.DATA)
    ids = [label] if label else _having(traits, Trait.ID)
    clock, counts = clock or counter, counter is not None
    if clock is None:
        has_candidate = _having(traits, Trait.TIME, Trait.RISING, Trait.COUNTER)
        if options.each_is_trajectory and not asked and not has_candidate:
            _find_rounded_time(traits)
        clock, counts = _best_clock(traits, options)
    if not options.each_is_trajectory:
        ids = ids or _unnamed_ids(traits, clock, table, strict=not asked)
        _prefer_positions(traits)
    variables = asked or [column for column in _having(traits, Trait.DATA) if column not in ids]
    variables = variables or _having(traits, Trait.CONSTANT, Trait.FLAG)
    if variables and inputs:
        variables = variables + inputs if asked else sorted(variables + inputs, key=table.columns.index)
    variables = variables and variables + last
    for name in named if any(names) else ():
        if name not in variable_names(variables):
            _find(table, name)  # refuses a name that is no column, and lists those that are
    ids = [table.table_numbers, *ids] if table.table_numbers else ids
    used = {*variables, *ids, clock}
    unused = [(c, t) for c, t in traits.items() if c not in used]
    return _check_variables(Roles(variables, clock, counts, ids, unused), options.each_is_trajectory)


def _having(traits: dict[Column, Trait], *wanted: Trait) -> list[Column]:
    return [column for column, trait in traits.items() if trait in wanted]


def _claimed(
    table: Table,
    traits: dict[Column, Trait],
    inputs: list[Column],
    places: list[int],
    periods: Sequence[float | None],
) -> tuple[Column, ...]:
    """The columns that look like ramps or switches, but that a fit needs as its angles or inputs.

    `places` are the positions of the inputs among the columns that are kept. Nothing is claimed unless just
    one choice of columns fills those roles.
    """
    kept = _having(traits, Trait.DATA) + inputs
    least = max(len(inputs) + len(places) + 1, len(periods), *(place + 1 for place in places))
    spare = _having(traits, Trait.RISING, Trait.FALLING)
    spare += [
        column for column, trait in traits.items() if places and (trait is Trait.FLAG or column.boolean)
    ]

    def fills(chosen: tuple[Column, ...]) -> bool:
        columns = sorted([*kept, *chosen], key=table.columns.index)
        drives = [columns[place] for place in places if place >= -least] + inputs
        own = columns if len(periods) == least else [column for column in columns if column not in drives]
        return {*chosen} <= {
            *drives,
            *(column for column, period in zip(own, periods, strict=False) if period),
        }

    if not len(kept) < least <= len(kept) + len(spare) <= MAX_VARIABLES:
        return ()
    choices = list(filter(fills, combinations(spare, least - len(kept))))
    return choices[0] if len(choices) == 1 else ()


def _prefer_positions(traits: dict[Column, Trait]) -> None:
    """Leave out what a tracker writes beside x and y: how well it found them, and dozens of measures."""
    data = {column: meaning(column.name) for column in _having(traits, Trait.DATA)}
    if {"x", "y"} <= {*data.values()}:
        tracks = Trait.ID in traits.values() and (len(data) > MAX_VARIABLES or "quality" in data.values())
        for column, kind in data.items():
            if kind == "quality" or (tracks and kind not in ("x", "y", "z")):
                traits[column] = Trait.NO_POSITION


def _find_rounded_time(traits: dict[Column, Trait]) -> None:
    """Where each column is a trajectory, mark as rising the one column that is a straight line, rounded."""
    data = _having(traits, Trait.DATA)
    if (position := lone_ramp([column.values for column in data])) is not None:
        ramp = _known(data[position])
        if np.abs(ramp - np.linspace(ramp[0], ramp[-1], len(ramp))).max() > 1.05 * resolution(ramp[-20:]):
            raise FlagError(
                f"Unlike the other trajectories, {data[position]} never turns back. Pass it as --time-column "
                "if it is time, or list the trajectories in --columns."
            )
        traits[data[position]] = Trait.RISING


def _check_variables(roles: Roles, each_is_trajectory: bool) -> Roles:
    if not roles.variables:
        clocks = [(roles.clock, Trait.TIME)] if roles.clock else []
        reasons = ", ".join(f"{column} is {trait.value}" for column, trait in roles.unused[:8] + clocks)
        raise FlagError(
            f"No numeric column is left to fit: {reasons or 'the table is empty'}. "
            "Choose with --columns if one of these is a variable."
        )
    if len(roles.variables) > MAX_VARIABLES and not each_is_trajectory:
        raise too_wide(len(roles.variables), [column.name for column in roles.variables if column.name])
    for column in roles.variables:
        if column.kind != "number" and not column.boolean:
            raise FlagError(
                f"The values in {column} are not numeric but {column.kind}. Pass other --columns."
            )
    return roles


def _find(table: Table, wanted: str | int) -> Column:
    """A column by name, else by name in any case, else by position."""
    name = tidy_name(str(wanted)) or ""
    named = [column for column in table.columns if column.name and isinstance(wanted, str)]
    found = [column for column in named if column.name == name]
    found = found or [column for column in named if str(column.name).casefold() == name.casefold()]
    found = found or [column for column in table.columns if name.isdecimal() and column.position == int(name)]
    if len(found) == 1:
        return found[0]
    if found:
        positions = listed(column.position for column in found)
        raise InputError(f"Several columns are named {shown(wanted)}. Choose by position: {positions}.")
    names = [column.name for column in table.columns if column.name]
    last = max((column.position or 0 for column in table.columns), default=0)
    choice = f"The columns are {listed(names)}, or" if names else "The columns have no names; give"
    raise InputError(f"There is no column {shown(wanted)}. {choice} positions from 0 to {last}.")


def variable_names(columns: list[Column]) -> tuple[str, ...]:
    names: list[str] = []
    for column, default in zip(columns, default_names(len(columns)), strict=True):
        choices = ((column.name or default) + f"_{copy}" * (copy > 1) for copy in range(1, len(columns) + 2))
        names.append(next(name for name in choices if name not in names))
    return tuple(names)


def _known(column: Column) -> np.ndarray:
    """The finite values among the first rows."""
    values = np.asarray(column.values[:ROLE_ROWS], dtype=float)
    return values[np.isfinite(values)]


def _steps(column: Column, table: Table, rows: int | None = ROLE_ROWS) -> np.ndarray:
    """The changes between the finite values of the first rows, but none from one table to the next."""
    values = np.asarray(column.values[:rows], dtype=float)
    finite = np.isfinite(values)
    steps = np.diff(values[finite])
    return steps[np.diff(table.table_numbers.values[:rows][finite]) == 0] if table.table_numbers else steps


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def _trait(column: Column, table: Table, each_is_trajectory: bool) -> Trait:
    """What the name and the values of a column suggest."""
    if not table.mapped and not column.problem and np.isnan(column.values).all():
        return Trait.EMPTY
    values, steps = _known(column), _steps(column, table)
    if column.kind == "date":
        return Trait.TIME if not len(steps) or steps.any() else Trait.FIXED_DATE
    if not each_is_trajectory and meaning(column.name) == "id" and _whole(values):
        # Most tracks may be single points. But a column named "bead" or "cell" may be a measurement.
        distinct = 0.99 if re.search("(?i)track|traj|particle|id$", column.name or "") else 0.5
        if len(np.unique(values)) <= distinct * len(values):
            return Trait.ID
    if column.kind == "text":
        return Trait.UNREADABLE_TIME if is_time(column.name) else Trait.TEXT
    if is_time(column.name) or counts_from_epoch(column.unit) or (column.name == "T" and column.time_unit):
        return Trait.TIME
    if column.coded and not each_is_trajectory:
        return Trait.CODES
    if not each_is_trajectory and not table.mapped and _is_side_note(column, table):
        return Trait.NEARLY_EMPTY
    constant = len(steps) > 0 and not steps.any() and not column.problem
    if constant and column.name and not (table.in_memory or table.mapped):
        return Trait.DATA if _steps(column, table, rows=None).any() else Trait.CONSTANT
    if (
        column.name
        and not table.in_memory
        and not each_is_trajectory
        and np.isin(column.values, (0, 1)).all()
    ):
        return Trait.FLAG
    if column.position is None or (meaning(column.name) == "frame" and _whole(values)):
        return Trait.COUNTER if _whole(values) else Trait.RISING
    return _trend(values, steps, each_is_trajectory, column.is_age)


def _is_side_note(column: Column, table: Table) -> bool:
    """Whether a column holds just a few settings or results, written beside the data."""
    count = int(np.count_nonzero(~np.isnan(column.values)))
    few = count <= 30 and len(column.values) > 10 * count
    return few and any(len(_known(other)) > 10 * count for other in table.columns)


def _trend(values: np.ndarray, steps: np.ndarray, each_is_trajectory: bool, is_age: bool) -> Trait:
    """Tell data, which fall about as often as they rise, from stamps, counters and ids, which do not."""
    ups, downs = steps[steps > 0], steps[steps < 0]
    if len(downs) >= 12 and not len(ups) and (is_age or np.ptp(downs) < -0.1 * downs.mean()):
        return Trait.FALLING
    if not len(ups):
        return Trait.DATA
    usual = np.median(ups)
    regular = np.mean(np.abs(ups - usual) < 1e-3 * usual)
    if each_is_trajectory:  # among many short trajectories, some rise by chance
        rising = len(ups) == len(steps) >= 4 and regular > 0.9
    else:
        sawtooth = regular > 0.9 and len(ups) >= max(4, 2 * len(downs), 0.6 * len(steps))
        rising = sawtooth or len(ups) >= max(12, 20 * len(downs))
    if not each_is_trajectory and _whole(values) and not len(downs) and len(steps) >= 2 * len(ups) + 4:
        return Trait.STAIRCASE
    if rising:
        return Trait.COUNTER if usual == 1 and _whole(values) and not is_age else Trait.RISING
    return Trait.DATA


def _best_clock(traits: dict[Column, Trait], options: Options) -> tuple[Column | None, bool]:
    """The column to take time from, and whether it only counts frames."""
    # Once the variables are chosen, a named column that merely rises is more likely another measurement.
    ramps = _having(traits, Trait.RISING) + _having(traits, Trait.FALLING)
    dates = [c for c in ramps if meaning(c.name) == "date" and options.dt is None]
    ramps = [c for c in ramps if not (options.columns and c.name) or c.is_age or c in dates or _even_step(c)]
    times = (
        _having(traits, Trait.TIME)
        or _likeliest_times(ramps, options)
        or _having(traits, Trait.UNREADABLE_TIME)
    )
    if times:
        return max(times, key=lambda column: len(np.unique(_known(column)))), False
    counters = sorted(_having(traits, Trait.COUNTER), key=lambda column: column.position is None)
    return min(counters, key=lambda column: meaning(column.name) != "frame", default=None), True


def _likeliest_times(ramps: list[Column], options: Options) -> list[Column]:
    """Narrow down the columns that could be time: to those with a unit, even steps, and the given dt."""
    ramps = [column for column in ramps if column.is_age or column.time_unit] or ramps
    steps = {column: step for column in ramps if (step := _even_step(column))}
    if not steps or ramps[0].is_age or ramps[0].time_unit:
        return ramps
    steps = {c: step for c, step in steps.items() if Grid(step, 0.01 * step).agrees(options.dt or 0)} or steps
    if not options.ignore_time and not np.allclose(min(steps.values()), max(steps.values()), 0.02, 0):
        choices = " and ".join(f"{column} (step {step:.6g})" for column, step in list(steps.items())[:6])
        raise FlagError(
            f"Time could be in {choices}. Pass the right one as --time-column, or its step as --dt."
        )
    return list(steps)


def _even_step(column: Column) -> float | None:
    """The size of the usual step, if most steps are close to it."""
    steps = np.diff(_known(column))
    usual = steps[np.abs(steps - np.median(steps)) < 0.2 * abs(np.median(steps))]
    return abs(float(usual.mean())) if len(usual) > 0.7 * len(steps) else None


def _unnamed_ids(
    traits: dict[Column, Trait], clock: Column | None, table: Table, strict: bool
) -> list[Column]:
    """A column that separates trajectories although its name does not say so."""
    steps = _steps(clock, table) if clock else np.empty(0)
    if clock and ((steps > 0).all() or (steps < 0).all()) and (table.mapped or table.table_numbers):
        return []
    for column, trait in traits.items():
        labels = _known(column)
        if column is clock or trait in _NEVER_IDS or not len(labels) or not _whole(labels):
            continue
        count = len(np.unique(labels))
        if 3 * count > len(labels):
            continue
        if clock is None:
            if trait is Trait.TEXT and 1 < count == 1 + np.count_nonzero(np.diff(labels)):
                return [column]
            if trait is Trait.STAIRCASE and strict:
                raise _unclear_role(
                    column, "--time-column if it holds rounded time, or --columns for the variables"
                )
        elif _separates(column, clock):
            if meaning(column.name) == "variable":
                raise _unclear_role(column, "but if it names variables, save each in a column of its own")
            if trait is not Trait.TEXT and (steps >= 0).all() and not steps.all():
                raise _unclear_role(column, "--ignore-time with --dt if it counts samples within one stamp")
            return [column]
    return []


def _unclear_role(column: Column, otherwise: str) -> InputError:
    return FlagError(
        f"It is unclear what {column} is. Pass --id-column if it tells trajectories apart, {otherwise}."
    )


def _separates(label: Column, clock: Column) -> bool:
    """Whether time fails to rise through the table, but rises for each label."""
    known = np.isfinite(label.values) & np.isfinite(clock.values)
    labels, stamps = label.values[known], clock.values[known].astype(float)
    steps = np.diff(stamps)
    steps = steps if 2 * np.count_nonzero(steps < 0) < len(steps) else np.diff(stamps := -stamps)
    if (steps > 0).all():
        return False
    order = np.argsort(labels, kind="stable")
    within = np.diff(stamps[order])[np.diff(labels[order]) == 0]
    return bool((within >= 0).all() if (steps < 0).any() else (within > 0).all())
