"""Whether a variable is an angle that wraps around."""

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.finding import Finding, percent, share_of_squares
from kmjax._data.spikes import usual_step
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

_USUAL_PERIODS = (2 * np.pi, np.pi, 360, 180, 24, 1)
# The longest mean step across the ends of the range, in usual steps. A step that happens to cross a given
# line is 1.25 of them long, on average.
_LONGEST_CROSSING = 2.5
_FEWEST_BESIDE = 5  # the fewest ordinary steps next to each end of the range. A spike has none there.
_NEAR = 6  # those steps must start within so many usual steps of that end


def may_wrap(batch: BatchContext) -> np.ndarray:
    """Whether a step covers over half of the range."""
    return (batch.steps.longest > 0.5).any(axis=1)


def wraps_around(context: FitContext) -> Finding | None:
    tracks, given = context.excerpts.raw, context.excerpts.recording._periods
    found = [
        None if own else period_of(*pair)
        for own, *pair in zip(given, tracks.samples.T, tracks.steps.T, strict=True)
    ]
    if not any(found):
        return None
    names = " and ".join(shown(name) for name, each in zip(context.columns, found, strict=True) if each)
    periods = [own or each for own, each in zip(given, found, strict=True)]
    share = max(
        share_of_squares(steps, abs(steps) > each / 2)
        for steps, each in zip(tracks.steps.T, found, strict=True)
        if each
    )
    remedy = keyword("period", periods if len(periods) > 1 else periods[0])
    if subtracted := context.cleaning.subtractions:
        remedy += f", and leave out {' and '.join(subtracted)}"
    message = (
        f"The variable {names} leaps from one end of its range to the other, as an angle does. Those leaps "
        f"hold {percent(share)} of the squared steps, and pass for diffusion. Give its period, which seems "
        f"to be {remedy}."
    )
    return Finding(1.0, message)  # no other diagnosis can be trusted beside it


def period_of(values: np.ndarray, steps: np.ndarray) -> float | None:
    """The width of the range, if the steps over half of it are ordinary ones once that is taken off."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    width, sizes = high - low, abs(steps)
    leaps = sizes > width / 2
    if not leaps.any():
        return None
    usual, crossing = usual_step(np.where(leaps, width - sizes, sizes)), np.mean(width - sizes[leaps])
    starts = values[sizes <= width / 2]
    near = min(width / 4, _NEAR * usual)
    beside = min(np.sum(starts < low + near), np.sum(starts > high - near))
    if crossing > min(_LONGEST_CROSSING * usual, width / 4) or beside < _FEWEST_BESIDE:
        return None
    # The samples leave a little of the circle uncovered, and their rounding may add a little.
    fitting = (each for each in _USUAL_PERIODS if -1e-3 * width < each - width < min(usual, width / 20))
    return float(f"{next(fitting, width):.7g}")
