"""Whether a periodic signal, such as hum or a season, is added to the process."""

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.excerpts import Excerpt
from kmjax._checks.finding import Finding, percent
from kmjax._checks.spectral_lines import Line, find_lines, may_have_lines
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

_FOLLOWED = 0.5  # a line is explained if the errors keep less than this share of its amplitude in the steps
_BESIDE = np.r_[-5:-1, 2:6]  # bins of the errors' spectrum, which show its level near a line
_STANDS_OUT = 4  # a line must exceed that level by 2 × this × the level / √trajectories
_PERIODIC = 0.2  # an input is periodic if one frequency holds this share of its variance


def may_be_periodic(batch: BatchContext) -> np.ndarray:
    return may_have_lines(batch.series).any(axis=1)


def periodic_signal(context: FitContext) -> Finding | None:
    excerpts = context.excerpts
    lines = _lines(context, excerpts.close)
    if not excerpts.is_whole and excerpts.stream is not None:
        # A line that is too slow for the stretches shows in the overview. Its frequency takes all samples.
        is_suspected = any(not _is_own(context, excerpts.close, line) for line in lines) or any(
            not _is_own(context, excerpts.overview, line) for line in _lines(context, excerpts.overview)
        )
        lines = _lines(context, excerpts.longest) if is_suspected else []
    for line in lines:
        # A line of which the stretches hold no whole cycle is too slow for them.
        tracks = excerpts.close if line.frequency * excerpts.close.lengths.max() > 4 else excerpts.overview
        if _matters(context, *(shares := _shares(context, line))) and not _is_own(context, tracks, line):
            return Finding(max(shares), _message(context, line, *shares))
    return None


def _lines(context: FitContext, tracks: Excerpt) -> list[Line]:
    """The spectral lines of the variables that are no angles, with frequencies in cycles per sample."""
    return [
        line._replace(frequency=line.frequency / tracks.stride, error=line.error / tracks.stride)
        for line in find_lines(tracks.on_grid)
        if not context.excerpts.recording._periods[line.column]
    ]


def _message(context: FitContext, line: Line, of_errors: float, of_spread: float) -> str:
    period, error = context.dt * context.spacing / line.frequency, line.error / line.frequency
    # The fewest digits that are as good as the estimate, since the true period is often a round number.
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 18))
    period = next(each for each in roundings if abs(each / period - 1) <= 3 * error)
    periods = [*context.cleaning.subtract_period, period]
    remedy = f"Remove it with {keyword('subtract_period', periods if len(periods) > 1 else period)}"
    if any(abs(each / period - 1) < 0.01 for each in periods[:-1]):
        remedy = "It is left after the subtraction, so its period or its size wanders. Fit shorter parts"
    elif context.excerpts.recording.periods:
        remedy = "Subtract it yourself, since kmjax subtracts nothing beside an angle"
    return (
        f"The variable {shown(context.columns[line.column])} holds a periodic signal, of period "
        f"{period:.12g} and amplitude {line.amplitude:.2g}. It makes up {percent(of_errors)} of the squared "
        f"steps and {percent(of_spread)} of the variance, which distorts the fit. {remedy}."
    )


def _is_own(context: FitContext, tracks: Excerpt, line: Line) -> bool:
    """Whether the model explains the line, as an oscillation or as the response to an input."""
    model = context.estimate.model
    if model.arguments == 1 or not model.has_process:  # one variable alone cannot oscillate
        return model.arguments > 1
    prediction = context.prediction(tracks)
    known = np.flatnonzero(np.isfinite(prediction.errors[:, line.column]))
    if not len(known):
        return True
    times, labels = tracks.times[known], tracks.labels[known]
    spacing = 1 / (tracks.lengths.max() * tracks.stride)

    def power(values: np.ndarray, frequency: float) -> float:
        phases = 2 * np.pi * frequency * times
        return sum((np.bincount(labels, values * part(phases)) ** 2).sum() for part in (np.cos, np.sin))

    # A nonlinear process answers a periodic input with its harmonics too.
    for drive in np.nan_to_num(tracks.inputs[known] - np.nanmean(tracks.inputs[known], axis=0)).T:
        whole = np.bincount(labels) @ np.bincount(labels, drive**2) / 2
        if any(power(drive, line.frequency / order) > _PERIODIC * whole for order in (1, 2, 3)):
            return True
    changes = context.motion_of(tracks).changes[known, line.column]
    errors = prediction.errors[known, line.column]
    left = power(errors := errors - errors.mean(), line.frequency)
    if context.estimate.innovations is None and left < _FOLLOWED**2 * power(changes, line.frequency):
        return True
    level = np.mean([power(errors, line.frequency + each * spacing) for each in _BESIDE])
    return left < level * (1 + 2 * _STANDS_OUT / np.sqrt(len(np.unique(labels))))


def _shares(context: FitContext, line: Line) -> tuple[float, float]:
    """The line's shares of the squared steps (with inertia, of their changes) and of the variance."""
    tracks, variance = context.excerpts.close, line.amplitude**2 / 2
    motion = context.motion_of(tracks)
    gain = (4 * np.sin(np.pi * line.frequency) ** 2) ** motion.order
    of_steps = gain * variance / np.nanmean(motion.changes[:, line.column] ** 2)
    return min(of_steps, 1), min(variance / np.nanvar(tracks.samples[:, line.column]), 1)


def _matters(context: FitContext, of_steps: float, of_spread: float) -> bool:
    """Whether the fit is in doubt, or the line adds a standard error to the steps or to the spread."""
    times = 0 if context.rates is None else context.samples * context.rates[0]
    return context.is_doubtful or max(of_steps**2 * context.samples, of_spread**2 * times) > 2
