"""The instrument as a linear recursion over the integration steps.

Within a step the path is a straight line plus a Brownian bridge. The filter's output and its running average
over the exposure are linear in both, so two more Gaussian variates to a step give their exact law, however
short the exposure or the filter is. The exposure ends at the time of the sample.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from kmjax._model.instrument import Instrument
from kmjax._simulate.scheme import square_root

_NODES = 64  # nodes of the quadrature over each part of a step


class Sensor(NamedTuple):
    """The weights by which one integration step updates the filter's output and the reading.

    They take (filtered, reading, start, end, kick, kick) to the new (filtered, reading). `start` and `end`
    are the path's states, and the kicks have the covariance of half a step, D2 h/2.
    """

    opening: Any  # the step, within a sample, in which the exposure begins
    first: Any  # (2, 6): the weights up to and in that step, which begin a new reading
    later: Any  # (2, 6): the weights of the steps after it, which add to the reading


def sensor_for(instrument: Instrument, substeps: int) -> Sensor | None:
    if not instrument.blurs:
        return None
    exposure, lowpass = instrument.exposure * substeps, instrument.lowpass * substeps  # in steps
    whole_steps = max(ceil(exposure) - 1, 0)
    part = exposure - whole_steps
    first = _weights(part, part / exposure if whole_steps else 1.0, lowpass)
    later = _weights(1.0, 1 / max(exposure, 1), lowpass)
    later[1, 1] = 1
    return Sensor(np.int64(substeps - 1 - whole_steps), first, later)


def _weights(exposed: float, share: float, lowpass: float) -> np.ndarray:
    """The `Sensor`'s weights (2, 6) for a step whose last part `exposed` is this `share` of the reading."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = (nodes + 1) / 2
    nodes, weights = nodes**3, 3 * nodes**2 * weights  # crowded where a short filter responds
    ages = np.concatenate([exposed * nodes, exposed + (1 - exposed) * nodes])
    weights = np.concatenate([exposed * weights, (1 - exposed) * weights]) / 2
    gain = np.array([1, share])
    responses = gain[:, None] * _step_responses(np.append(ages, 1.0), exposed, lowpass)
    whole, responses = responses[:, -1], responses[:, :-1]
    line = responses @ weights
    bridge = responses - line[:, None]
    kicks = square_root(2 * (bridge * weights) @ bridge.T)
    return np.column_stack([gain - whole, np.zeros(2), whole - line, line, kicks])


def _step_responses(ages: np.ndarray, exposed: float, lowpass: float) -> np.ndarray:
    """The filter's output, and its mean over the last `exposed` steps, `ages` after a unit jump."""
    seen = np.minimum(ages, exposed)
    filtered, total = np.ones_like(ages), seen
    if lowpass:
        with np.errstate(over="ignore"):
            filtered = -np.expm1(-ages / lowpass)
            total = seen + lowpass * np.exp((seen - ages) / lowpass) * np.expm1(-seen / lowpass)
    return np.array([filtered, total / exposed if exposed else filtered])
