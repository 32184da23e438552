"""Putting time stamps on an even grid: the step, and where frames were dropped.

Stamps are rounded, jitter and skip. Each reading of them below is accepted only if it explains every stamp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kmjax._data.files.errors import FlagError
from kmjax._errors import InputError

_AGREEMENT = 0.005  # relative difference up to which two values of dt are the same
MOST_LEFT_OUT = 0.05  # the share of rows that may be left out as repeats or extra samples
# The distance, in steps, below which one of two samples is extra. An extra sample is at most half a step, and
# some jitter, from a regular one.
_TOO_CLOSE = 0.55
_CHUNK = 2**18
_SPAN = 64  # steps over which jitter may not add up to a whole step
_PAUSE = 10  # the length, in steps, from which a hole need not be a whole number of them


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times, and the places of the stamps among them."""

    step: float
    error: float  # how far the true step may be from `step`
    advances: np.ndarray | None = None  # steps from each stamp to the next; None if always one
    uneven: bool = False  # the stamps lie on no grid, and `step` is their median step

    def agrees(self, dt: float) -> bool:
        return abs(dt - self.step) <= max(2 * self.error, _AGREEMENT * self.step)


def exact_grid(stamps: np.ndarray) -> Grid | None:
    """The grid if the stamps rise evenly and skip nothing, and otherwise None. It takes constant memory."""
    if len(stamps) < 2:
        return None
    start, end = float(stamps[0]), float(stamps[-1])
    step, worst = (end - start) / (len(stamps) - 1), 0.0
    if not 0 < step < np.inf:
        return None
    for low in range(0, len(stamps), _CHUNK):
        part = np.asarray(stamps[low : low + _CHUNK], dtype=float)
        distance = np.abs(part - start - step * np.arange(low, low + len(part))).max()
        if not distance < 0.05 * step:
            return None
        worst = max(worst, distance)
    return _roundest_grid(step, 2 * worst / (len(stamps) - 1), None)


def find_grid(
    stamps: np.ndarray, joins: np.ndarray, dt: float | None, counter: bool, show: Callable[[float], str]
) -> Grid:
    """The grid on which the stamps lie, or one that is marked `uneven`.

    `joins` marks the steps that lead from one trajectory to the next, `counter` says that the stamps count
    frames, and `show` formats a stamp. The message of an error lacks its subject, which the caller adds.
    """

    def refusal(cause: str, where: np.ndarray, remedy: str) -> InputError:
        at = int(np.argmax(where))
        return FlagError(
            f"{cause} from {show(stamps[at])} to {show(stamps[at + 1])} after {at + 1} samples. {remedy}, or "
            "pass --id-column if there are several trajectories, or --ignore-time with --dt if the stamps "
            "are wrong."
        )

    steps = np.diff(stamps)
    inner = steps[~joins]
    if not np.isfinite(stamps).all():
        raise InputError("has an infinite stamp. Correct it.")
    if (inner < 0).any():
        raise refusal("runs backward", (steps < 0) & ~joins, "Sort the rows by time, state --time-direction")
    if not inner.any():
        raise FlagError("does not advance. Pass another --time-column, or --ignore-time with --dt.")
    if not inner.all():
        if grid := coarse_grid(stamps, joins):
            return grid
        cause = "repeats or skips in a way that rounding does not explain; it first stays"
        raise refusal(cause, (steps == 0) & ~joins, "Remove repeated rows")
    unit = resolution(stamps)
    bases = [float(np.median(inner)), float(np.quantile(inner, 0.1, method="lower"))]
    skipping = next(filter(None, (_grid_with_gaps(stamps, joins, base, 0.2) for base in bases)), None)
    step, spread, error = _fit_line(stamps, np.arange(len(stamps)), joins)
    even = _roundest_grid(step, error, None)
    if skipping:
        rounded = not counter and skipping.step < 1.01 * unit and spread < 1.05 * unit
        return _rounded_or_dropped(even, skipping, joins, dt) if rounded else skipping
    if spread < max(0.9 * step, 1.05 * unit):
        return even
    for base in [*bases, bases[0] + unit / 2, bases[0] - unit / 2]:
        if base > 0 and (loose := _grid_with_gaps(stamps, joins, base, 0.45)):
            return loose
    return Grid(bases[0], 0, uneven=True)


def extra_samples(stamps: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """Which samples were taken between the regular ones: of two that are too close, the one off the grid."""
    steps = np.diff(stamps)
    step = np.quantile(steps[~joins], 2 * MOST_LEFT_OUT) if not joins.all() else 0
    extra, trajectory = np.zeros(len(stamps), bool), np.r_[0, np.cumsum(joins)]
    while step > 0 and extra.mean() <= MOST_LEFT_OUT:
        kept = np.flatnonzero(~extra)
        steps = np.diff(stamps[kept])
        # Among several tracks, two points at one time are no extra sample but a track that splits.
        ahead = (steps > 0) & (np.diff(trajectory[kept]) == 0) if joins.any() else steps >= 0
        close = np.flatnonzero(ahead & (steps < _TOO_CLOSE * step))
        if not len(close):
            break
        around = stamps[kept[np.clip(close[:, None] + np.r_[-5:0, 2:7], 0, len(kept) - 1)]]
        first, second = (
            np.cos(2 * np.pi * (stamps[kept[close + i], None] - around) / step).sum(axis=1) for i in (0, 1)
        )
        extra[kept[close + (first >= second)]] = True
    return extra


def _fit_line(stamps: np.ndarray, positions: np.ndarray, breaks: np.ndarray) -> tuple[float, float, float]:
    """Fit stamps against positions, with one slope and a new intercept after each break.

    Gives the slope, the widest range of the residuals between two breaks, and a bound on the slope's error.
    """
    starts = np.flatnonzero(np.r_[True, breaks])
    lengths = np.diff(np.r_[starts, len(stamps)])

    def centred(values: np.ndarray) -> np.ndarray:
        values = values - np.repeat(values[starts], lengths)
        return values - np.repeat(np.add.reduceat(values, starts) / lengths, lengths)

    x, y = centred(positions), centred(stamps)
    if not x.any():
        return 0.0, np.inf, np.inf
    slope = float((x * y).sum() / (x * x).sum())
    y -= slope * x
    spread = float((np.maximum.reduceat(y, starts) - np.minimum.reduceat(y, starts)).max())
    return slope, spread, spread / float(np.ptp(x))


def _grid_with_gaps(stamps: np.ndarray, joins: np.ndarray, base: float, slack: float) -> Grid | None:
    """The grid on which each step is a whole number of base steps, give or take `slack` of one."""
    steps = np.where(joins, 0, np.diff(stamps))
    single = np.rint(steps / base) == 1
    if not single.any():
        return None
    base = float(steps[single].mean())
    advances = np.rint(np.minimum(steps / base, 2.0**31))
    breaks = joins | (advances >= _PAUSE)
    if (np.abs(steps / base - advances)[~breaks] > slack).any() or not advances[~joins].all():
        return None
    drift = np.cumsum(np.where(breaks, 0, steps / base - advances))
    span = min(_SPAN, len(drift) // 2)
    if span and np.abs(drift[span:] - drift[:-span]).max() > 1:  # the rate itself changes
        return None
    step, _, error = _fit_line(stamps, np.r_[0, np.cumsum(advances)], breaks)
    return _roundest_grid(step, error, np.where(joins, 1, advances).astype(np.int64))


def _rounded_or_dropped(even: Grid, skipping: Grid, joins: np.ndarray, dt: float | None) -> Grid:
    """Choose between rounded stamps and dropped frames. Both can give steps of 1 and 2 in the last digit."""
    assert skipping.advances is not None
    long = skipping.advances[~joins] > 1
    if long.sum() < 5:
        return even if dt and even.agrees(dt) and not skipping.agrees(dt) else skipping
    if dt:
        return min(skipping, even, key=lambda grid: abs(grid.step - dt))
    if long.mean() > 0.15:
        return even
    raise FlagError(
        f"may be rounded stamps with dt = {even.step:.6g}, or have dt = {skipping.step:.6g} with frames "
        "dropped at regular intervals. Pass the right one as --dt."
    )


def coarse_grid(stamps: np.ndarray, joins: np.ndarray) -> Grid | None:
    """The grid if stamps repeat because they are rounded more coarsely than the step, or else None."""
    steps = np.where(joins, np.nan, np.diff(stamps))
    repeats = steps == 0
    ticks = steps[steps > 0]
    tick = max(float(np.median(ticks)), float(np.median(ticks[-20:])))
    holes = steps > 1.5 * tick
    rows, breaks = np.arange(len(stamps)), joins | holes
    step, spread, error = _fit_line(stamps, rows, breaks)
    explained = spread <= 1.02 * tick + 0.5 * step
    # Where many rows share a stamp, the rows at which it changes give a far sharper line than all rows.
    changes = np.flatnonzero((steps > 0) & ~holes) + 1
    if tick > 4 * step and len(changes) > 2:
        sharp = _fit_line(stamps[changes], changes, np.diff(np.cumsum(breaks)[changes - 1]) > 0)
        longest = np.diff(np.flatnonzero(np.r_[True, ~repeats, True])).max()
        if sharp[1] <= 2 * sharp[0] and (longest - 2) * sharp[0] <= tick:
            (step, _, error), explained = sharp, True
    if repeats.sum() < 5 or not step > 0 or not explained:
        return None
    advances = np.where(holes, np.clip(np.rint(np.nan_to_num(steps) / step), 2, 2.0**31), 1)
    return _roundest_grid(step, error, advances.astype(np.int64))


def resolution(stamps: np.ndarray) -> float:
    """The unit of the last digit of the latest stamps, in decimal or in single precision."""
    late = stamps[-200:]
    size = float(np.abs(late).max()) or 1.0
    top = int(np.log10(size))
    for unit in 10.0 ** np.arange(top, top - 12, -1):
        if np.abs(late / unit - np.rint(late / unit)).max() < 1e-3 and np.ptp(late) >= unit:
            return float(unit)
    return float(np.spacing(np.float32(size))) if size < 1e30 and (late.astype("f4") == late).all() else 0.0


def _roundest_grid(step: float, error: float, advances: np.ndarray | None) -> Grid:
    """The grid with the step or the rate of fewest digits that the stamps allow: 0.05, or 1/1500."""
    allowed = min(max(error, 1e-12 * step), 1e-3 * step)
    for digits in range(12):
        for value in (float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")):
            if abs(value - step) <= allowed:
                return Grid(value, error, advances)
    return Grid(step, error, advances)
