"""Whether a periodic signal, such as hum or a season, is added to the process."""

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.spectral_lines import Line, find_lines, may_have_lines
from kmjax._errors import shown
from kmjax._runtime.spelling import keyword

_FOLLOWED = 0.5  # the share of the line in the steps that the drift gives. It is 1 for a rotation, 0 for hum.


def may_be_periodic(batch: BatchContext) -> np.ndarray:
    return may_have_lines(batch.series).any(axis=1)


def periodic_signal(context: FitContext) -> str | None:
    excerpts = context.excerpts
    lines = find_lines(excerpts.close)
    if not excerpts.is_whole and excerpts.stream is not None:
        # A line that is too slow for the stretches shows in the overview. Its frequency takes all samples.
        is_suspected = any(not _is_rotation(context, line) for line in lines) or find_lines(excerpts.overview)
        lines = find_lines(excerpts.longest) if is_suspected else []
    line = next((each for each in lines if _matters(context, each) and not _is_rotation(context, each)), None)
    if line is None:
        return None
    period, error = context.dt / line.frequency, line.error / line.frequency
    # The fewest digits that are as good as the estimate, since the true period is often a round number.
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 18))
    period = next(each for each in roundings if abs(each / period - 1) <= 3 * error)
    periods = [*context.cleaning.subtract_period, period]
    return (
        f"The variable {shown(context.names[line.column])} holds a periodic signal, of period "
        f"{period:.12g} and amplitude {line.amplitude:.2g}, which distorts the fit. Remove it with "
        f"{keyword('subtract_period', periods if len(periods) > 1 else period)}."
    )


def _is_rotation(context: FitContext, line: Line) -> bool:
    """Whether the line may be the process's own. That takes two variables, and a drift that follows it."""
    if len(context.names) == 1 or context.process is None:
        return len(context.names) > 1
    tracks = context.excerpts.close
    known = np.flatnonzero(np.isfinite(tracks.steps[:, line.column]))
    drift = np.mean(
        [context.mean_step(tracks.samples[known + end])[:, line.column] for end in (0, 1)], axis=0
    )
    steps, wave = tracks.steps[known, line.column], np.exp(2j * np.pi * line.frequency * tracks.places[known])

    def amplitudes(values: np.ndarray) -> np.ndarray:
        real, imaginary = (
            np.bincount(tracks.labels[known], values * part) for part in (wave.real, wave.imag)
        )
        return real + 1j * imaginary

    seen = amplitudes(steps)
    return bool(np.vdot(seen, amplitudes(drift)).real > _FOLLOWED * np.vdot(seen, seen).real)


def _matters(context: FitContext, line: Line) -> bool:
    """Whether the fit is in doubt, or the line adds a standard error to the steps or to the spread."""
    tracks, variance = context.excerpts.close, line.amplitude**2 / 2
    of_steps = (
        4 * np.sin(np.pi * line.frequency) ** 2 * variance / np.nanmean(tracks.steps[:, line.column] ** 2)
    )
    of_spread = variance / np.nanvar(tracks.samples[:, line.column])
    times = 0 if context.rates is None else context.samples * context.rates[0]
    return context.is_doubtful or max(of_steps**2 * context.samples, of_spread**2 * times) > 2
