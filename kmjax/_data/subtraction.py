"""Subtracting a mean, a trend, a periodic signal or a common motion from the trajectories.

What is subtracted from the variables holds their response to the same part of the inputs. So the inputs lose
that part too, which leaves a linear equation as it was. Only the time and angles stay as they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kmjax._data.cleaning import Cleaning
from kmjax._data.common_motion import FEWEST_TOGETHER, CommonMotion
from kmjax._data.harmonics import evident_frequencies, periodic_part
from kmjax._data.tracks import Tracks
from kmjax._errors import InputError, listed, shown
from kmjax._model.recording import TIME, Recording
from kmjax._runtime.spelling import keyword

_FEWEST_CYCLES = 2  # the fewest cycles in a trajectory. With fewer, its own motion would pass for them.
_LEAST_LEFT = 1e-3  # the least share of an input's RMS variation that must be left. Less is rounding.
_MOST_SHARED = 0.1  # the most of a spared input's RMS variation that the subtracted terms may hold


def subtracted(
    recording: Recording, inputs: Recording, cleaning: Cleaning
) -> tuple[Recording, Recording, np.ndarray]:
    """The variables, the inputs, and the frequencies of the terms that they lost."""
    if recording.periods:
        raise InputError("Nothing can be subtracted from an angle, which wraps around. Unwrap it first.")
    tracks, notes, n = Tracks(recording.trajectories), list(recording.notes), len(recording.names)
    drives, treated = Tracks(inputs.trajectories or [tracks.samples[:, :0]]).samples, ~is_spared(inputs)
    names = np.array(inputs.names, dtype=object)[treated].tolist()
    if cleaning.subtract == "common":
        tracks = _without_common_motion(tracks, recording, inputs)
        notes.append("The mean step of the trajectories at each time was subtracted from each of them.")
        cleaning = replace(cleaning, subtract=None)
    if names:
        tracks = Tracks([np.hstack([tracks.samples, drives[:, treated]])], tracks.lengths)
    places, waves = _places(tracks, recording), np.empty(0)
    if cleaning.subtract_period:
        waves = _waves(tracks, places, cleaning, recording.dt, notes)
    _subtract(tracks, places, cleaning, waves, bool(inputs.names))
    if cleaning.subtract:
        line = "linear trend" if cleaning.subtract == "trend" else "mean"
        notes.append(f"The {line} of each trajectory was subtracted, so positions are measured from it.")
    if names:
        left = _spread(tracks.samples[:, n:]) < _LEAST_LEFT * _spread(drives[:, treated])
        if left.any():
            raise InputError(
                f"{' with '.join(cleaning.subtractions)} leaves nothing of the input "
                f"{shown(names[left.argmax()])}, so its effect cannot be fitted. Leave out the subtraction, "
                "since the input explains that part."
            )
        drives[:, treated] = tracks.samples[:, n:]
        inputs = replace(inputs, trajectories=tuple(tracks.split(drives)))
        notes.append(
            f"The same was done to the input{'s' * (len(names) > 1)} {listed(names)}. That leaves linear "
            "terms as they are, and changes the meaning of all others."
        )
    recording = replace(
        recording, trajectories=tuple(tracks.split(tracks.samples[:, :n])), notes=tuple(notes)
    )
    return (
        recording,
        inputs,
        np.r_[np.zeros({None: 0, "mean": 1, "trend": 2}[cleaning.subtract]), waves, waves],
    )


def _without_common_motion(tracks: Tracks, recording: Recording, inputs: Recording) -> Tracks:
    name = keyword("subtract", "common")
    if inputs.names:
        raise InputError(
            f"{name} would remove the response to the inputs too. Leave out the one or the other."
        )
    if not (common := CommonMotion(tracks, recording._shared_times())).is_known:
        raise InputError(
            f"{name} needs at least {FEWEST_TOGETHER} trajectories that are sampled at the same times, for "
            "most steps. Subtract the path of a fixed marker yourself instead."
        )
    return Tracks([common.removed()], tracks.lengths)


def is_spared(inputs: Recording) -> np.ndarray:
    """A mask of the inputs from which nothing is subtracted, which are the time and any angles."""
    both = zip(inputs.names, inputs._periods, strict=True)
    return np.array([name == TIME or bool(period) for name, period in both], dtype=bool)


def check_spared(
    functions: Sequence[np.ndarray], inputs: Recording, cleaning: Cleaning, frequencies: np.ndarray
) -> None:
    """Refuse functions of the spared inputs, given by trajectory, if the response to them was subtracted."""
    tracks = Tracks(functions)
    before, waves = _spread(tracks.samples), np.unique(frequencies[frequencies > 0])
    _subtract(tracks, _places(tracks, inputs), cleaning, waves, True)
    if (_spread(tracks.samples) ** 2 < (1 - _MOST_SHARED**2) * before**2)[before > 0].any():
        names = np.array(inputs.names)[is_spared(inputs)].tolist()
        raise InputError(
            f"{' with '.join(cleaning.subtractions)} removes the response to a function of the input "
            f"{listed(names)} that is to be fitted. Leave out the one or the other."
        )


def _spread(values: np.ndarray) -> np.ndarray:
    """The standard deviation of each column, over the rows that are no gap."""
    present = np.isfinite(values).all(axis=1)
    return (values[present] - values[present][0]).std(axis=0) if present.any() else np.zeros(values.shape[1])


def _places(tracks: Tracks, recording: Recording) -> np.ndarray:
    """The time of each row since the start of its trajectory, in samples."""
    times = recording._shared_times()
    return times - times[tracks.starts[tracks.labels]]


def _subtract(
    tracks: Tracks, places: np.ndarray, cleaning: Cleaning, waves: np.ndarray, driven: bool
) -> None:
    """Subtract the `waves`, and any mean or trend, from each trajectory in place.

    Each trajectory has amplitudes and phases of its own. One that is too short for them becomes a gap. A
    series that is `driven` may follow a ramp, which must not pass for a part of the waves.
    """
    sloped = cleaning.subtract == "trend"
    if len(waves):
        for values, at in zip(tracks.split(tracks.samples), tracks.split(places), strict=True):
            values -= np.nan if _is_short(at, waves) else periodic_part(values, at, waves, sloped or driven)
    if cleaning.subtract:
        _subtract_line(tracks, places, sloped)


def _is_short(places: np.ndarray, frequencies: np.ndarray) -> bool:
    return not len(places) or (places[-1] + 1) * frequencies.min() < _FEWEST_CYCLES - 1e-9


def _subtract_line(tracks: Tracks, places: np.ndarray, sloped: bool) -> None:
    """Subtract each trajectory's mean in place, or its least-squares line if `sloped`."""
    times = np.where(tracks.present, places, np.nan)[:, None]
    tracks.samples -= tracks.means(np.where(np.isnan(times), np.nan, tracks.samples))[tracks.labels]
    if sloped:
        times -= tracks.means(times)[tracks.labels]
        spread = tracks.totals(times**2)
        slopes = tracks.totals(times * tracks.samples) / np.where(spread > 0, spread, 1)
        tracks.samples -= np.nan_to_num(times) * slopes[tracks.labels]


def _waves(
    tracks: Tracks, places: np.ndarray, cleaning: Cleaning, dt: float | None, notes: list[str]
) -> np.ndarray:
    """The frequencies to subtract, in cycles per sample."""
    name, longest = keyword("subtract_period"), max(cleaning.subtract_period)
    if dt is None:
        raise InputError(f"{name} is in the unit of dt, which is not known. Give dt.")
    periods = [period / dt for period in cleaning.subtract_period]
    pieces = list(zip(tracks.split(tracks.samples), tracks.split(places), strict=True))
    short = np.array([_is_short(at, 1 / np.array(periods)) for _, at in pieces])
    if 2 * tracks.lengths[short].sum() > tracks.lengths.sum():
        raise InputError(
            f"{name} is {longest:g}, and most of the data are in trajectories of under {_FEWEST_CYCLES} such "
            f"periods, where the signal cannot be told from the process. Check its unit: dt is {dt:g}."
        )
    frequencies = evident_frequencies(*pieces[int(np.argmax(tracks.lengths * ~short))], periods)
    notes.append(
        f"A signal of period {' and '.join(f'{each:.9g}' for each in cleaning.subtract_period)} was fitted "
        f"to each trajectory and subtracted, with {len(frequencies)} harmonic{'s' * (len(frequencies) > 1)}."
    )
    if short.any():
        notes.append(f"Trajectories left out, since they last under {_FEWEST_CYCLES} periods: {short.sum()}.")
    return frequencies
