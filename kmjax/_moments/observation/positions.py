"""Whether the force on a body with inertia may depend on a position, or the body roams freely along it."""

from collections.abc import Sequence

import numpy as np

from kmjax._model.assumptions import Assumptions
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.labels import TermLabels
from kmjax._model.model import Model
from kmjax._model.terms import Named

# A position counts as bound if a trajectory crosses the middle half of its range this often. A random walk
# does so two or three times, however long it is.
_FEW_CROSSINGS = 8
_STRETCHES = 48  # the number of stretches over which the evidence for a force is summed
# The evidence that a force needs, in standard errors. A random walk mimics a force more readily than a
# stationary variable does.
_FORCE = 6.0


def position_matters(
    points: Sequence[np.ndarray],
    axis: int,
    labels: Sequence[str],
    n: int,
    assumed: Assumptions,
    steps: int,
    dt: float,
) -> bool | None:
    """Whether the force or the diffusion may depend on the position `axis`; None if data are too few.

    `points` hold n positions, their velocities from a stencil of so many `steps`, and any inputs.
    """
    points = [each for each in points if len(each)]
    if not points:
        return True
    some = np.concatenate([each[:: 1 + len(each) // 64] for each in points[:64]])
    parts = [part for basis in assumed.bases for part in basis.parts]
    named = [part for part in parts if part.is_placed and _has_names(part, len(labels))]
    if any(_depends(part, some[np.isfinite(some).all(axis=1)], axis) for part in named):
        return True
    if not named and all(part.is_placed for part in parts):  # then each term says what it depends on
        held = _held_terms(assumed, axis, labels, n)
        if any(held) or None not in held:
            return any(held)
    if _returns(points, axis):
        return True
    joined = np.concatenate([part for each in points for part in (each, each[:1] * np.nan)])
    tracks = np.concatenate([np.full(len(each) + 1, i) for i, each in enumerate(points)])
    if any(_pulls(joined, tracks, axis, n, steps * factor) for factor in (2, 8, 32)):
        return True
    return None if _may_hide_a_spring(joined, tracks, axis, n, 2 * steps, dt) else False


def _has_names(part: Basis, arguments: int) -> bool:
    """Whether a basis holds functions of the user's, of which only the names and the values are known."""
    return any(isinstance(factor, Named) for term in part.terms(arguments) for factor in term.factors)


def _depends(part: Basis, points: np.ndarray, axis: int) -> bool:
    """Whether a function of the user's changes with a position."""
    moved = points.copy()
    moved[:, axis] = moved[::-1, axis]
    return not np.array_equal(part.values(points), part.values(moved), equal_nan=True)


def _held_terms(assumed: Assumptions, axis: int, labels: Sequence[str], n: int) -> list[float | None]:
    """The held value, or None if free, of each term of the force and diffusion that involves a position."""
    model = Model(*assumed.bases, assumed.noise_model(n), inputs=tuple(labels[2 * n :]), inertia=True)
    lookup = TermLabels(model.parameters, labels[: 2 * n], model.inputs)
    held = {place: value for label, value in assumed.hold for place in lookup.places(label)}
    terms = enumerate(model.parameters[model.process_part])
    return [held.get(place) for place, each in terms if min(each.component) >= n and each.term.involves(axis)]


def _returns(trajectories: Sequence[np.ndarray], axis: int) -> bool:
    """Whether a position crosses the middle of its range more often than a random walk would."""
    positions = np.concatenate([each[:, axis] for each in trajectories])
    low, high = np.nanquantile(positions[:: 1 + len(positions) // 2**14], [0.25, 0.75])
    crossings = []
    for each in trajectories:
        sides = (each[:, axis] > high).astype(int) - (each[:, axis] < low)
        crossings.append(np.count_nonzero(np.diff(sides[sides != 0])))
    return bool(np.average(crossings, weights=[len(each) for each in trajectories]) >= _FEW_CROSSINGS)


def _pairs(joined: np.ndarray, tracks: np.ndarray, lag: int) -> np.ndarray:
    """The indices of complete rows, thinned if many, that have a partner `lag` later in their trajectory."""
    times = np.arange(0, len(joined) - lag, 1 + len(joined) // 2**17)
    whole = np.isfinite(joined[times] + joined[times + lag]).all(axis=1)
    return times[whole & (tracks[times] == tracks[times + lag])]


def _pulls(joined: np.ndarray, tracks: np.ndarray, axis: int, n: int, lag: int) -> bool:
    """Whether the position says something about the velocity a lag later that the velocities do not."""
    if len(times := _pairs(joined, tracks, lag)) < 4 * _STRETCHES:
        return False
    now = (joined[times] - joined[times].mean(axis=0)) / joined[times].std(axis=0)
    known = PolynomialBasis(3).values(np.tanh(now[:, n : 2 * n] / 2))
    both = np.column_stack([now[:, axis, None] ** np.arange(1, 4), joined[times + lag, n + axis]])
    left = both - known @ np.linalg.lstsq(known, both)[0]
    powers = np.linalg.qr(left[:, :-1])[0]
    pull = powers.T @ left[:, -1]
    scores = powers * (left[:, -1] - powers @ pull)[:, None]
    sums = np.array([part.sum(axis=0) for part in np.array_split(scores, _STRETCHES)])
    # Where a few stretches hold all of a power's range, they alone would understate its error.
    variance = max((sums**2).sum(axis=0).max(), left[:, -1].var())
    return bool(pull @ pull > _FORCE**2 * variance)


def _may_hide_a_spring(
    joined: np.ndarray, tracks: np.ndarray, axis: int, n: int, lag: int, dt: float
) -> bool:
    """Whether the data are too few for `_pulls` to notice a spring that makes the body oscillate.

    If the velocity relaxes at the rate γ, the weakest such spring has the stiffness γ²/4. A recording of
    duration T gives a stiffness with the variance 2 γ var(v) / (T var(x)).
    """
    rate = _relaxation_rate(joined, tracks, n + axis, lag)
    if rate is None:
        return False
    positions, velocities = joined[np.isfinite(joined).all(axis=1)][:, [axis, n + axis]].T
    evidence = rate**3 / 32 * len(positions) * positions.var()
    return bool(evidence < _FORCE**2 * velocities.var() * dt**2)


def _relaxation_rate(joined: np.ndarray, tracks: np.ndarray, column: int, first: int) -> float | None:
    """A column's relaxation rate per sample, or None if the trajectories are too short to show any decay.

    It is read from the decay of the correlation after the lag `first`, which is past the noise.
    """
    values, lag, rate = joined[:, column], first, None
    variance = np.nanvar(values)
    while len(times := _pairs(joined, tracks, lag)) >= _STRETCHES:
        correlation = 1 - np.mean((values[times + lag] - values[times]) ** 2) / (2 * variance)
        if lag == first:
            if (start := correlation) <= np.exp(-1):
                return 1 / first
        else:
            rate = -np.log(max(correlation / start, np.exp(-2))) / (lag - first)
            if correlation < start / 2:
                break
        lag += -(-lag // 2)
    return rate
