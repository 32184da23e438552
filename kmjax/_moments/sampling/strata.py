"""Whether the times are split into strata, so that short tracks and the ends of all tracks count too."""

import numpy as np

from kmjax._moments.pilot.pilot import Pilot

MOST_LOST = 0.02  # the share of the steps that may go unused, to spare a pass for each stratum
_DIFFERENT = 4.0  # the standard errors by which two mean square steps must differ to count as different


def lost_share(pilot: Pilot, reach: int, across_gaps: bool) -> float:
    """The share of the steps that are lost because fewer than `reach` samples follow their start."""
    lengths = pilot.stream.extents
    if len(lengths) == 1 and len(pilot.runs) == len(pilot.stretches):  # one series loses its end in any case
        return 0.0
    lost = _lost(lengths, reach) * (len(lengths) > 1)
    # The stretches of the pilot have ends of their own, so the loss at gaps is what comes on top of those.
    return lost if across_gaps else lost + _lost(pilot.runs, reach) - _lost(pilot.spans, reach)


def _lost(lengths: np.ndarray, reach: int) -> float:
    return 1 - float(np.maximum(lengths - reach, 0).sum() / max(1, np.maximum(lengths - 1, 0).sum()))


def mobility_depends_on_length(pilot: Pilot, lags: tuple[int, ...]) -> bool:
    """Whether steps are of another size near the end of a track, as when fast particles are lost sooner."""
    now, next_, *later = pilot.stream.take(pilot.times, np.array([0, 1, *lags[1:]]))
    squares = (((next_ - now) @ pilot.frame.whiten.T) ** 2).sum(axis=1)
    for partners in later:
        groups = [
            squares[np.isfinite(squares) & (np.isnan(partners[:, 0]) == ends)] for ends in (True, False)
        ]
        if min(map(len, groups)) > _DIFFERENT**2:
            error = np.sqrt(sum(group.var() / len(group) for group in groups))
            if abs(groups[0].mean() - groups[1].mean()) > _DIFFERENT * error:
                return True
    return False
