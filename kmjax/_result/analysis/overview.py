"""The derived quantities that the summary and the saved file list. No failure here stops either of those."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._result import FitResult
from kmjax._result.analysis.exit_time import MOST_LOG_ERROR, log_time_function
from kmjax._result.analysis.fixed_points import FixedPoint, fixed_points, jacobian
from kmjax._result.analysis.free_energy import barrier as free_barrier
from kmjax._result.analysis.local import LocalModel
from kmjax._result.analysis.passages import Passages, counted
from kmjax._result.analysis.potential import rise


class Measured(NamedTuple):
    value: float
    stderr: float


class Transition(NamedTuple):
    """A transition from one well to the next. `start`, `over` and `end` index the list of fixed points."""

    start: int
    over: int
    end: int
    turns: int  # the whole turns by which an angle has gone past the position of `end`
    barrier: Measured  # the height of the potential's barrier
    # The mean time to reach the bottom of the next well (on a circle, on either side), or None if unknown.
    exit_time: Measured | None
    in_kt: Measured | None  # the barrier of the free energy
    passages: Passages | None  # the passages that the data themselves show


class Overview(NamedTuple):
    fixed_points: list[FixedPoint]
    transitions: list[Transition]


@np.errstate(all="ignore")
def overview(fit: FitResult) -> Overview | None:
    """The fixed points and the passages between wells.

    Gives None if the fit does not record the range of its data, has inputs or free positions, or overflows.
    """
    if fit._free_positions.any():
        return None
    try:
        local, points = LocalModel(fit, "overview", takes_inertia=True), fixed_points(fit)
        wells = [index for index, point in enumerate(points) if point.stable and local.dimension == 1]
        if wells and local.circles[0]:
            wells.append(wells[0] + len(points))  # the first well again, a turn later
        routes = [(a, a + 1, b) for a, b in pairwise(wells) if b == a + 2]
        both_ways = [way for route in routes for way in (route, route[::-1])]
        ways = [_transition(local, points, *way) for way in both_ways]
        if (kept := fit.evidence.passages) is not None and len(kept) == len(ways):
            ways = [way._replace(passages=Passages.of(row)) for way, row in zip(ways, kept, strict=True)]
        return Overview(points, ways)
    except (InputError, np.linalg.LinAlgError):
        return None


def _transition(local: LocalModel, points: list[FixedPoint], start: int, over: int, end: int) -> Transition:
    def position(index: int) -> np.ndarray:
        turns, place = divmod(index, len(points))
        return points[place].position - local.centre + turns * local.width

    wells = np.array(
        [position(index) for index in (start, end, 2 * start - end)[: 2 + int(local.circles[0])]]
    )
    barrier, rates, time = rise(local, wells[0, 0], position(over)), jacobian(local, wells)[:, 0, 0], None

    def passage(first: float, *ends: float) -> tuple[np.ndarray, float, float]:
        """The start and the two bounds."""
        below = max((each for each in ends if each < first), default=-np.inf)
        return np.array([first]), below, min((each for each in ends if each > first), default=np.inf)

    def log_time(values: np.ndarray) -> np.ndarray:
        moved = wells[:, 0] - local.drift(values, wells)[:, 0] / rates  # the wells move with the values
        return solve(values, *passage(*moved))[0]

    with suppress(InputError):
        solve = log_time_function(local, *passage(*wells[:, 0]))
        log, error = local.propagate(log_time)
        if error <= MOST_LOG_ERROR and np.isfinite(np.exp(log + error)):
            time = Measured(float(np.exp(log)), float(np.exp(log) * error))
    in_kt = None
    with suppress(InputError):
        in_kt = (found := free_barrier(local, *wells[:2, 0])) and Measured(*found)
    first, low, high = passage(*wells[:, 0] + local.centre[0])
    passages = counted(local.fit, first[0], low, high)
    turns = end // len(points) - start // len(points)
    start, over, end = (index % len(points) for index in (start, over, end))
    return Transition(
        start, over, end, turns, Measured(*(each.item() for each in barrier)), time, in_kt, passages
    )
