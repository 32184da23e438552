"""A first guess at the noise of each variable, for choices that must be made before any fit."""

from typing import NamedTuple

import numpy as np

from kmjax._errors import UnsuitedError
from kmjax._moments.pilot.pilot import LADDER, Pilot
from kmjax._runtime.spelling import keyword

_FEWEST_LAGS, _MOST_LAGS = 8, 128
_OUTGROWN = 6.0  # the factor by which the mean square must have grown for the lags to end
_TIMES = 12  # the number of correlation times of the noise that are tried
_BETTER = 2.0  # memory must lower the squared misfit by this factor, since it can always mimic the process
_FAR = 6.0  # the size at which a difference is clipped, in units of the RMS difference


class RoughNoise(NamedTuple):
    """Each variable's rough noise and diffusion, in the data's units and with the sample as unit of time."""

    variance: np.ndarray
    correlation: np.ndarray  # the noise's correlation over one sample
    diffusion: np.ndarray


def rough_noise(pilot: Pilot, order: int = 1) -> RoughNoise:
    """A guess at the noise, from how the mean square of first or second differences grows with their lag.

    The process adds k^(2 order − 1) times its diffusion, and a term of the next power. The noise adds a sum
    of its autocovariances. A steady velocity adds nothing, since the mean of first differences is removed.
    """
    lags, squares = list[int](), []
    stencil = np.diff(np.eye(order + 1), order)[:, 0]
    for lag in (lag for lag in LADDER if lag <= _MOST_LAGS):
        differences = np.tensordot(stencil, pilot.stream.take(pilot.times, lag * np.arange(order + 1)), 1)
        differences = differences[np.isfinite(differences).all(axis=1)]
        if len(differences) < len(pilot.times) / 10 and lags:
            break
        if not len(differences):
            raise UnsuitedError(
                f"The series has hardly any {order + 1} successive samples without a gap. If the gaps come "
                f"in a pattern, skip them with {keyword('every')}."
            )
        lags.append(lag)
        differences = (differences - differences.mean(axis=0) * (order == 1)) ** 2
        squares.append(np.minimum(differences, _FAR**2 * differences.mean(axis=0)).mean(axis=0))
        if lag >= _FEWEST_LAGS and (squares[-1] > _OUTGROWN * squares[0]).all():
            break
    columns = [_fitted(np.array(lags, float), column, stencil) for column in np.array(squares).T]
    return RoughNoise(*np.array(columns).T)


def _fitted(lags: np.ndarray, squares: np.ndarray, stencil: np.ndarray) -> tuple[float, float, float]:
    if not squares.all():  # an input may be a ramp, or be constant within each trajectory
        return 0.0, 0.0, 0.0
    grown = (lags >= _FEWEST_LAGS) & (squares > _OUTGROWN * squares[0])
    count = int(grown.argmax()) + 1 if grown.any() else len(lags)
    lags, squares, power = lags[:count], squares[:count], 2 * len(stencil) - 3
    overlaps = np.correlate(stencil, stencil, "full")
    distances = lags[:, None] * abs(np.arange(len(overlaps)) - len(overlaps) // 2)
    process = [lags**power * (1 if power == 1 else 2 / 3), lags ** (power + 1), lags ** (power + 2)]
    best = np.inf, (0.0, 0.0, float(squares[0] / process[0][0]))
    for correlation in (0.0, *np.exp(-1 / np.geomspace(0.5, max(1, lags[-1] / 4), _TIMES))):
        design = np.stack([correlation**distances @ overlaps, *process[: max(1, count - 3)]], axis=1)
        design = design / squares[:, None]
        sizes = np.linalg.norm(design, axis=0)
        found = np.linalg.lstsq(design / sizes, np.ones(count))[0] / sizes
        misfit = ((design @ found - 1) ** 2).sum() * (_BETTER if correlation else 1)
        if misfit < best[0] and (not correlation or (found[:2] > 0).all()):
            variance = float(np.clip(found[0], 0, squares.max() / overlaps.max()))
            best = misfit, (variance, float(correlation), float(max(found[1], 0)))
    return best[1]
