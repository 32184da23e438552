"""What the clock means: which way time runs, which days count, and dt with its unit."""

from dataclasses import replace

import numpy as np

from kmjax._data.files.clock import Grid
from kmjax._data.files.errors import FlagError, optional
from kmjax._data.files.names import is_clock
from kmjax._data.files.options import Options
from kmjax._data.files.roles import Roles
from kmjax._data.files.table import ROLE_ROWS, Column, Table
from kmjax._data.files.units import SECONDS, TRADING_DAY, converted
from kmjax._runtime.spelling import keyword

_LONGEST_HOLIDAY = 11  # days from one trading day to the next, as around the Chinese New Year


def put_in_order(roles: Roles, options: Options, notes: list[str]) -> bool:
    """Make the clock rise with true time, and say whether the rows must be read from last to first."""
    clock = roles.clock
    falls = clock is not None and _falls(clock, roles.ids)
    # A falling column without a telling name may be a sweep, or the index of rows reversed on purpose.
    named = clock and (clock.time_unit or options.time_column is not None or is_clock(clock.name))
    backward = options.time_direction == "backward"
    if options.time_direction:
        notes.append(f"Time runs {options.time_direction} down the rows, as given.")
    elif clock and (clock.is_age or (falls and (named or not (roles.counts_frames or options.ignore_time)))):
        backward, keep = falls != clock.is_age, keyword("time_direction", "forward")
        notes.append(
            f"Time is taken from {clock}, {'an age' if clock.is_age else 'which falls'}, so the rows are "
            + (f"reversed. {keep} keeps their order." if backward else "in true order.")
        )
    else:
        return False
    if clock and falls != backward:
        roles.clock = replace(clock, values=-clock.values.astype(float), negated=True)
    if backward:
        roles.ids = [replace(column, values=column.values[::-1]) for column in roles.ids]
        roles.clock = roles.clock and replace(roles.clock, values=roles.clock.values[::-1])
    return backward


def _falls(clock: Column, ids: list[Column]) -> bool:
    """Whether the stamps fall within trajectories, but for the few places where time may start again."""
    rows = (
        np.lexsort([column.values for column in ids]) if ids else np.arange(min(ROLE_ROWS, len(clock.values)))
    )
    steps = np.diff(clock.values[rows].astype(float))
    for column in ids:
        steps[np.diff(column.values[rows]) != 0] = 0
    return clock.kind != "text" and bool(np.sum(steps < 0) > 9 * np.sum(steps > 0) + 1)


def count_trading_days(clock: Column | None, options: Options, notes: list[str]) -> Column | None:
    """The clock, which skips weekends and holidays if `trading_days` is set.

    If it is not set and the data skip those days, a note says so.
    """
    days = steps = elapsed = np.empty(0)
    if clock and (clock.kind == "date" or clock.time_unit == "day"):
        elapsed = (clock.values - np.fmin.reduce(clock.values)) * converted(1, clock.time_unit, "day")
        if np.fmax.reduce(np.abs(elapsed - np.rint(elapsed))) < 0.05:  # summer time shifts them by an hour
            days = np.unique(np.rint(elapsed[~np.isnan(elapsed)]))
            steps = np.diff(days)
    daily = len(steps) > 0 and np.median(steps) == 1
    if options.trading_days:
        if not (clock and daily):
            raise FlagError("--trading-days needs a time column of dates, with one row for each day.")
        notes.append("Weekends and holidays are not counted: one trading day follows the other.")
        counts = np.r_[0, np.cumsum(np.where(steps > _LONGEST_HOLIDAY, np.rint(steps * 5 / 7), 1))]
        values = np.interp(np.rint(elapsed), days, counts)
        return replace(clock, kind="number", values=values, unit=TRADING_DAY)
    if daily and len(days) > 20 and len(np.unique(days % 7)) < 7:
        notes.append(
            f"The gaps in {clock} are weekends and holidays. If the process stands still on those days, "
            f"as a market does, read the file with {keyword('trading_days', True)}; as gaps they would be "
            "mistaken for noise."
        )
    return clock


def in_own_calendar(clock: Column | None, options: Options) -> Column | None:
    """The clock in the unit that is asked for, if it has a calendar that says how long a year is."""
    own, wanted = clock and clock.time_unit, options.time_unit
    if not (clock and clock.calendar and own and wanted) or own == TRADING_DAY:
        return clock
    cftime = optional("cftime", "hdf5")
    try:
        start, end = (cftime.datetime(year, 1, 1, calendar=clock.calendar.lower()) for year in (2000, 2004))
    except ValueError:  # a calendar that CF does not define, or "none"
        return clock
    share = (end - start).total_seconds() / (4 * SECONDS["year"])
    seconds = [SECONDS[unit] * (share if SECONDS[unit] >= SECONDS["month"] else 1) for unit in (own, wanted)]
    if share == 1 or max(seconds) <= SECONDS["week"]:
        return clock
    return replace(clock, kind="number", values=clock.values * (seconds[0] / seconds[1]), unit=wanted)


def expected_step(clock: Column | None, table: Table, options: Options) -> float | None:
    """The dt that is known beforehand, in the unit of the clock."""
    dt, unit = (options.dt, options.time_unit) if options.dt else table.dt or (None, None)
    return dt and converted(dt, unit, clock.time_unit if clock else None)


def settle_dt(
    grid: Grid | None, clock: Column | None, table: Table, options: Options, notes: list[str]
) -> tuple[float | None, str | None]:
    """dt and its unit, from the user, a stored value or the grid of the stamps, which must agree."""
    given, wanted = options.dt, options.time_unit
    overruled = given and (options.ignore_time or options.frame_column is not None)
    stored, stored_unit = table.dt if table.dt and not overruled else (None, None)
    if given and stored and not Grid(converted(stored, stored_unit, wanted), 0).agrees(given):
        raise FlagError(
            f"dt = {given:g} contradicts the dt of {stored:g} stored with the data. Leave out --dt, "
            "or add --ignore-time if the stored value is wrong."
        )
    dt, unit = given or stored, (given and wanted) or stored_unit
    source = "as given" if given else "as stored with the data"
    if grid and clock and dt:
        own = clock.time_unit
        # A dt whose unit the user did not state may be in that of the column, or in seconds.
        units = [wanted] if given and wanted else [own, unit or "s"]
        fitting = [each for each in units if grid.agrees(converted(dt, each, own))]
        if not fitting:
            raise FlagError(
                f"dt = {dt:g}, {source}, contradicts {clock}, whose step is {_timed(grid.step, own)}. "
                f"{'Leave out --dt or pass its --time-unit' if given else 'Pass the right --dt'}. Name the "
                "column as --frame-column if it only shows gaps, or in --columns if it is a variable."
            )
        unit, source = fitting[0] or unit, f"{source}; {clock} agrees"
    elif grid and clock:
        dt, unit, source = grid.step, clock.time_unit, f"from {clock}"
    elif clock and clock.position is not None:
        notes.append(f"Frames are counted by {clock}.")
    if not dt and table.header_dt:
        (dt, unit), source = table.header_dt, "from the header"
    if dt and wanted:
        source += "" if unit else f". The data name no unit of time, so it is taken to be {wanted!r}"
        dt, unit = converted(dt, unit, wanted), wanted
    if dt:
        notes.append(f"dt = {_timed(dt, unit)}, {source}.")
    return dt, unit or wanted


def _timed(value: float, unit: str | None) -> str:
    return f"{value:.9g} {unit or ''}".rstrip()
