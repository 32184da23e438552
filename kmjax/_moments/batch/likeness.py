"""Which short series are so alike that the same lags and weights suit them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kmjax._data.frame import round_frame
from kmjax._model.coordinates import Frame

_LAGS = (1, 2, 8, 32, 128)  # the lags at which the variogram tells noise from process, and slow from fast
# By how much the logarithm of each trait may differ. These are near the steps between the choices of a plan.
_LENGTH, _VARIOGRAM, _KURTOSIS = 0.25, 0.4, 0.35
_GROWTH = 0.1  # the same limit for the variogram's growth from lag 1 to lag 2, which shows even faint noise
_MISSING = 0.03  # by how much the share of the steps that gaps take may differ
_HEAVY = 2.0  # the kurtosis, in units of a Gaussian's, from which far points would distort the frame
_RANGE = 1e25  # the limit on the spread and on its inverse. `Pilot` refuses series a little more extreme.
_LEAST_VARIATION = 1e-6  # the least spread relative to the mean, and relative variance along any direction


class Likeness(NamedTuple):
    frame: Frame
    traits: np.ndarray  # none depends on the units. Series are alike if all differ by less than 1.
    centre: np.ndarray  # the mean of each column
    spread: np.ndarray


@np.errstate(all="ignore")
def likeness_of(series: np.ndarray) -> Likeness | None:
    """The `Likeness` of a series (n, N), or None if it is degenerate or mostly gaps and needs its own fit."""
    rows = np.array(series.T, np.float64, order="C")
    missing = np.isnan(rows.sum(axis=0))
    gaps, count = np.flatnonzero(missing), len(series) - int(np.count_nonzero(missing))
    if count <= max(2 * _LAGS[-1], len(gaps)):
        return None
    rows[:, gaps] = 0
    centre = rows.sum(axis=1) / count
    rows -= centre[:, None]
    rows[:, gaps] = 0
    covariance = rows @ rows.T / count
    spread = np.sqrt(np.diagonal(covariance))
    if not ((spread > np.maximum(1 / _RANGE, _LEAST_VARIATION * abs(centre))) & (spread < _RANGE)).all():
        return None
    variances, axes = np.linalg.eigh(covariance / spread / spread[:, None])
    if variances[0] < _LEAST_VARIATION:
        return None
    whiten, colour = (axes * variances**power @ axes.T for power in (-0.5, 0.5))
    frame = Frame(centre, whiten / spread, colour * spread[:, None])
    z = np.dot(frame.whiten, rows)
    steps, pairs = [z[:, lag:] - z[:, :-lag] for lag in _LAGS], len(series) - np.array(_LAGS)
    for place, lag in enumerate(_LAGS if len(gaps) else ()):
        broken = np.flatnonzero(missing[lag:] | missing[:-lag])
        steps[place][:, broken], pairs[place] = 0, pairs[place] - len(broken)
    squares = np.array([step @ step.T for step in steps]) / np.maximum(pairs, 1)[:, None, None]
    variogram = np.log(np.linalg.eigvalsh(squares))
    kurtoses = np.array([_kurtosis(z, count), _kurtosis(steps[0], pairs[0])])
    sizes = [np.log(len(series)) / _LENGTH, pairs[0] / len(series) / _MISSING]
    parts = (
        variogram.ravel() / _VARIOGRAM,
        (variogram[1] - variogram[0]) / _GROWTH,
        np.log(kurtoses) / _KURTOSIS,
    )
    if not np.isfinite(traits := np.concatenate([sizes, *parts])).all():
        return None
    if kurtoses[0] > _HEAVY:
        frame = round_frame(np.asarray(series, np.float64)[~missing])
    return Likeness(frame, traits, centre, spread)


def _kurtosis(rows: np.ndarray, count: int) -> float:
    """Mardia's kurtosis, in units of that of a round Gaussian. All but `count` of the columns are zero."""
    squares, n = np.einsum("it,it->t", rows, rows), len(rows)
    return float(squares @ squares * count / squares.sum() ** 2 * n / (n + 2))


def groups_of(series: Sequence[Sequence[Likeness]], apart: float = np.inf) -> list[list[int]]:
    """The positions of the series, in groups of those that are like the first of their group.

    Each series has a likeness for its measured columns, and one for any inputs. If they must share a frame,
    their centres and spreads may be only so far `apart`, as a share of the spread.
    """
    traits, centres, spreads = (
        np.array([np.concatenate([getattr(part, name) for part in parts]) for parts in series])
        for name in ("traits", "centre", "spread")
    )
    left, groups = np.arange(len(series)), []
    while len(left):
        first = left[0]
        moved = (
            abs(centres[left] - centres[first]) / spreads[first],
            abs(np.log(spreads[left] / spreads[first])),
        )
        alike = (abs(traits[left] - traits[first]) < 1).all(axis=1) & (np.hstack(moved) < apart).all(axis=1)
        groups.append(left[alike].tolist())
        left = left[~alike]
    return groups
