"""The choice of the smoothing. One noisy sample says little of the state, and an average says more."""

import numpy as np

from kmjax._model.smoothing import LONGEST_TIME, lead_for
from kmjax._moments.pilot.gaps import usable_share
from kmjax._moments.pilot.pilot import Pilot
from kmjax._moments.sampling.strata import MOST_LOST, lost_share

_SHORTEST = 1.0  # the shortest smoothing in samples; less would gain nothing
_FAINT = 0.05  # a correlation too small to divide by
# The smoothing is this factor times the noise's share times the root of the process's time. It gave the least
# errors in the gallery, and they hardly change within a factor of 2.
_MEMORY = 3
_FEWEST_REACHES = 48  # how many times the series must hold lags plus smoothing; error bars need 32 blocks
_SHORTER = 0.8  # the factor by which the smoothing shrinks from one trial to the next


def noise_share(pilot: Pilot, process_time: int) -> float:
    """The noise's share of the variance: what is missing when the correlation is extrapolated to lag 0."""
    lag = max(1, process_time // 8)
    if not pilot.has_pairs(lag, 2 * lag):
        return 0.0
    near, far = pilot.correlation(lag), pilot.correlation(2 * lag)
    if np.linalg.svd(far, compute_uv=False)[-1] < _FAINT:
        return 0.0
    signal = np.linalg.solve(pilot.covariance, near @ np.linalg.solve(far, near))
    return float(np.clip(1 - np.linalg.eigvals(signal).real, 0, 1).mean())


def choose_smoothing(
    pilot: Pilot,
    share: float,
    process_time: int,
    max_lag: int,
    across_gaps: bool,
    samples: float,
    whole_tracks: bool,
) -> float:
    """The smoothing time in samples. Like a Kalman filter's memory, it grows with noise and process time.

    The average needs samples without a gap or a join. It may cost half the noise's share of the pairs, and
    must leave the `samples` enough blocks. With `whole_tracks` it must not cost short tracks their steps.
    """
    time, unbroken = min(_MEMORY * share * np.sqrt(process_time), LONGEST_TIME), pilot.runs
    needs = [(unbroken, 0), (pilot.spans, max_lag)] if across_gaps else [(unbroken, max_lag)]
    room = int(samples / _FEWEST_REACHES) - max_lag
    while (time := round(float(time), 1)) >= _SHORTEST:
        lead, kept = lead_for(time), 1 - share / 2
        spares_tracks = not whole_tracks or lost_share(pilot, lead + 1, True) <= MOST_LOST
        if (
            lead <= room
            and spares_tracks
            and all(usable_share(each, lag + lead) > kept * usable_share(each, lag) for each, lag in needs)
        ):
            return time
        time *= _SHORTER
    return 0.0
