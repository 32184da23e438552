"""Where the hidden process lives: the boundaries at which D2 vanishes, and the walls that integrals end at.

Noise takes samples past a boundary, as it takes a measured concentration below zero. So the range of the data
does not tell where the process ends, and the model must. An estimated D2 seldom vanishes just where the true
one does: it may stay slightly positive, or vanish where the estimated drift points outwards. The weight (see
`line`) then has a minimum where D2 is within its errors of zero, and that minimum stands for the boundary.
"""

from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from kmjax._errors import InputError
from kmjax._result import FitResult
from kmjax._result.analysis.line import NODES, log_running_integral, nodes_between, phi_and_log_weight
from kmjax._result.analysis.local import LEAST_INSIDE, MARGIN, MOST_OUTSIDE, Cut, LocalModel
from kmjax._result.analysis.sections import at_inputs
from kmjax._result.records import read_only

# The next two are shares of D2 among the data. Below the first it counts as zero, which is well above its
# rounding. If much weight lies below the second, the weight has no finite integral.
_ZERO = 1e-10
_NEARLY_ZERO = 1e-7
_ZOOMS = 5  # the levels of the search for a zero, each finer by a factor of 1000 or more
_DOUBT = 3  # standard errors within which D2 may be zero
_MOST_PAST = 0.02  # the share of the samples that may lie further past a boundary than noise takes them


class Wall(NamedTuple):
    """A reflecting end of the interval over which the model is used."""

    position: float
    # ln of the integral of the weight where no data support the model, with φ = 0 where the search began.
    log_outside: float
    is_boundary: bool = False  # the process itself ends here, and not only the trust in the model
    origin: float | None = None  # where the search began, if the wall is a zero of D2 and moves with it

    def position_for(self, local: LocalModel, values: np.ndarray) -> float:
        """The wall's position for parameter values near the fitted ones."""
        if self.origin is None:
            return self.position
        zero = first_zero(local, self.origin, np.sign(self.position - self.origin), values=values)
        return self.position if zero is None else zero


def first_zero(
    local: LocalModel, origin: float, direction: int, errors: float = 0, values: np.ndarray | None = None
) -> float | None:
    """The last point, on the way outwards from `origin`, before D2 less so many standard errors vanishes.

    Gives None if there is none within the margin. A zero that D2 only touches, as x² does, counts too.
    """
    values = local.values if values is None else values
    least = _ZERO * abs(local.diffusion(local.values, np.array([origin]))[0, 0])

    def search(first: float, last: float, zooms: int) -> float | None:
        x = np.linspace(first, last, NODES)[:, None]
        loss = errors and errors * local.diffusion_errors(x)[:, 0, 0]
        left = local.diffusion(values, x)[:, 0, 0] - loss
        end = int(np.append(left > least, False).argmin())
        before, here, after = left[:-2], left[1:-1], left[2:]
        dips = (here < before) & (here <= after) & (here < 0.75 * np.maximum(before, after))
        for at in np.flatnonzero(dips[: max(end - 2, 0)]) if zooms else ():
            if (found := search(x[at, 0], x[at + 2, 0], zooms - 1)) is not None:
                return found
        if end == NODES:
            return None
        closer = search(x[end - 1, 0], x[end, 0], zooms - 1) if end and zooms else None
        return float(x[max(end - 1, 0), 0]) if closer is None else closer

    with np.errstate(all="ignore"):
        return search(origin, _edge(local, direction, MARGIN), _ZOOMS - 1)


def find_wall(local: LocalModel, origin: float, direction: int) -> Wall:
    """Walk outwards from a point until D2 vanishes, the weight is least, or the margin ends."""
    zero = first_zero(local, origin, direction)
    if zero == origin or not local.diffuses(np.array([origin])):
        raise local.not_positive()
    if zero is None:
        return _at_least_weight(local, origin, direction, None)
    past = np.linspace(zero, _edge(local, direction) - direction * local.noise_reach[0], NODES)[1:]
    if (local.diffuses(past[:, None]) & (direction * (past - zero) > 0)).any():
        raise local.not_positive()  # the samples lie on both sides of the zero, and noise does not explain it
    least, at_zero = (each(local, origin, direction, zero) for each in (_at_least_weight, _at_zero))
    spacing = abs(_edge(local, direction, MARGIN) - origin) / (NODES - 1)
    is_apart = abs(least.position - zero) > spacing
    return least if is_apart and not at_zero.log_outside < least.log_outside else at_zero


def _at_zero(local: LocalModel, origin: float, direction: int, zero: float) -> Wall:
    nodes = nodes_between(local, origin, zero)
    diffusion = local.diffusion(local.values, nodes[:, None])[:, 0, 0]
    outside = (direction * (nodes - _edge(local, direction)) >= 0) | (diffusion < _NEARLY_ZERO * diffusion[0])
    outside[-1] = True  # a function of the user's may end where it is still positive
    logs = phi_and_log_weight(local, local.values, nodes)[1][outside.argmax() :]
    return Wall(zero, float(log_running_integral(logs, nodes[outside.argmax() :])[-1]), True, origin)


def _at_least_weight(local: LocalModel, origin: float, direction: int, zero: float | None) -> Wall:
    """The `Wall` at the least stationary density beyond the data, or beyond where D2 may be zero.

    A fitted drift often turns outwards there, and the probability that it would gather is an artefact. So
    the wall's `log_outside` takes the density as level from there to the furthest point within reach.
    """
    edge, furthest = _edge(local, direction), _edge(local, direction, MARGIN)
    nodes = np.linspace(origin, furthest, NODES)

    def place(position: float) -> int:
        return min(int(np.searchsorted(direction * nodes, direction * position)), NODES - 1)

    usable = local.diffuses(nodes[:, None]) & (True if zero is None else direction * (nodes - zero) < 0)
    logs = phi_and_log_weight(local, local.values, nodes[: np.append(usable, False).argmin()])[1]
    start, doubt = place(edge), doubtful_from(local, origin, direction)
    if doubt is not None:
        start = min(start, max(place(doubt), place(_innermost(local, direction))))
        furthest = direction * max(direction * edge, direction * doubt) if zero is None else zero
    start = min(start, len(logs) - 1)
    last = start + int(logs[start:].argmin())
    level = np.append(logs[:last], np.full(NODES - last, logs[last]))
    outside = slice(min(place(edge), last), max(place(furthest), last) + 1)
    log_outside = float(log_running_integral(level[outside], nodes[outside])[-1])
    is_boundary = doubt is not None and place(doubt) - 1 <= last < NODES - 1
    return Wall(float(nodes[last]), log_outside, is_boundary)


def doubtful_from(local: LocalModel, origin: float, direction: int) -> float | None:
    """The first point at which D2 has clearly fallen, and so far that it may be zero."""
    found = first_zero(local, origin, direction, _DOUBT)
    if found is None:
        return None
    there, usual = local.diffusion(local.values, np.array([[found], local.median]))[:, 0, 0]
    return found if found != origin and 2 * there < usual else None


def stationary_walls(local: LocalModel) -> list[Wall]:
    """The ends of the interval on which a process with one variable is stationary. Raises if it is not."""
    both = [find_wall(local, local.median[0], direction) for direction in (-1, 1)]
    outside = np.logaddexp.reduce([wall.log_outside for wall in both])
    if not outside - np.logaddexp.reduce([_log_mass(local, wall) for wall in both]) < np.log(MOST_OUTSIDE):
        raise local.absorbed() if max(both, key=lambda w: w.log_outside).is_boundary else local.unconfined()
    low, high = np.array([wall.position for wall in both]) + local.noise_reach * [-1, 1]
    if np.mean((low <= local.typical) & (local.typical <= high)) < LEAST_INSIDE:
        raise local.not_positive()
    return both


def boundaries_of(fit: FitResult) -> np.ndarray:
    """The lower and upper boundary (2, N) of each variable, in the data's coordinates, at the mean inputs."""
    n, portrait = len(fit.variables), fit._portrait
    if portrait is None:
        return np.outer([-np.inf, np.inf], np.ones(n))
    means = np.clip(portrait.mean, *portrait.limits.T)[n:] if fit._model.inputs else None
    local = LocalModel(at_inputs(fit, means), "boundaries", takes_inertia=True)
    return state_space(local) + local.centre


_STATE_SPACES: WeakKeyDictionary[FitResult, np.ndarray] = WeakKeyDictionary()


def state_space(local: LocalModel) -> np.ndarray:
    """The lower and the upper boundary (2, N) of each variable, which are infinite where it has none.

    With several variables they are sought along lines through the middle of the data.
    """
    if local.fit not in _STATE_SPACES:
        _STATE_SPACES[local.fit] = read_only(_state_space(local))
    return _STATE_SPACES[local.fit]


@np.errstate(all="ignore")
def _state_space(local: LocalModel) -> np.ndarray:
    found = np.outer([-np.inf, np.inf], np.ones(local.dimension))
    for axis in () if local.model.inertia else np.flatnonzero(~local.circles):
        cut = Cut(local, int(axis))
        for side, direction in enumerate((-1, 1)):
            with suppress(InputError):
                position = _boundary(cut, direction)
                if position is not None and direction * (position - _innermost(cut, direction)) >= 0:
                    found[side, axis] = position
    return found


def _boundary(local: LocalModel, direction: int) -> float | None:
    """The position of the boundary on one side, or None. An absorbed process ends at the zero of D2."""
    if first_zero(local, local.median[0], direction, _DOUBT) is None:
        return None
    wall = find_wall(local, local.median[0], direction)
    zero = first_zero(local, local.median[0], direction)
    holds = zero is None or wall.log_outside - _log_mass(local, wall) < np.log(2 * MOST_OUTSIDE)
    return wall.position if wall.is_boundary and holds else zero


def _log_mass(local: LocalModel, wall: Wall) -> float:
    """The logarithm of the weight between the median of the data and a wall."""
    nodes = nodes_between(local, local.median[0], wall.position)
    return log_running_integral(phi_and_log_weight(local, local.values, nodes)[1], nodes)[-1]


def _innermost(local: LocalModel, direction: int) -> float:
    """The innermost position of a boundary at which the noise still explains the samples past it."""
    return direction * (np.quantile(direction * local.typical, 1 - _MOST_PAST) - local.noise_reach[0])


def _edge(local: LocalModel, direction: int, margin: float = 0) -> float:
    return float((local.high if direction > 0 else local.low)[0] + direction * margin * local.width[0])
