"""What is done to a recording before it is fitted: bad samples dropped, signals subtracted, some skipped.

What is subtracted from the variables holds their response to the same part of the inputs. So the inputs lose
that part too, which leaves a linear equation as it was. Only the time and angles stay as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from kmjax._data.common_motion import FEWEST_TOGETHER, CommonMotion
from kmjax._data.harmonics import evident_frequencies, periodic_part
from kmjax._data.roles import TIME
from kmjax._data.spikes import find_spikes
from kmjax._data.stuck import find_stuck
from kmjax._data.tracks import Tracks
from kmjax._errors import InputError, listed, shown
from kmjax._model.recording import NO_COLUMNS, Recording, checked_dt
from kmjax._runtime.spelling import keyword

SUBTRACTED = ("mean", "trend", "common")  # the values of `subtract`
_FEWEST_CYCLES = 2  # in a trajectory. Within fewer, its own motion would pass for the periodic signal.
_MOST_NAMED = 5  # samples that a message lists
_LEAST_LEFT = 1e-3  # of an input's RMS variation. Less is rounding.
_MOST_SHARED = 0.1  # of the RMS variation of an input that stays, which the subtracted terms may have


@dataclass(frozen=True)
class Cleaning:
    """See `kmjax.fit` for the meaning of each."""

    subtract: str | None = None
    subtract_period: tuple[float, ...] = ()
    drop_outliers: bool = False
    every: int = 1

    @classmethod
    def checked(cls, subtract: Any, subtract_period: Any, drop_outliers: Any, every: Any) -> Self:
        if subtract is not None and not (isinstance(subtract, str) and subtract in SUBTRACTED):
            raise InputError(
                f"{keyword('subtract')} is {shown(subtract)}. Give 'mean', 'trend', 'common' or None."
            )
        if not isinstance(drop_outliers, bool | np.bool_):
            raise InputError(f"{keyword('drop_outliers')} is {shown(drop_outliers)}. Give True or False.")
        if isinstance(every, bool) or not isinstance(every, Integral) or int(every) < 1:
            raise InputError(f"{keyword('every')} is {shown(every)}. Give a whole number from 1 up.")
        return cls(subtract, _periods(subtract_period), bool(drop_outliers), int(every))

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        given = {name: value for name, value in vars(self).items() if value != getattr(Cleaning, name)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}


def _periods(given: Any) -> tuple[float, ...]:
    several = isinstance(given, list | tuple) or np.ndim(given) > 0
    items = () if given is None else tuple(given) if several else (given,)
    try:
        if not any(isinstance(each, np.timedelta64) or not hasattr(each, "__float__") for each in items):
            return tuple(dict.fromkeys(checked_dt(each) or 0.0 for each in items))
    except InputError:
        pass
    raise InputError(
        f"{keyword('subtract_period')} is {shown(given)}. Give positive numbers, in the unit of dt."
    )


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A recording as it is fitted. Its notes say what was done."""

    recording: Recording
    cleaning: Cleaning = Cleaning()
    dropped: int = 0  # spikes and stuck samples
    # In cycles per kept sample, one for each term that was fitted to every trajectory and subtracted.
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))
    inputs: Recording = NO_COLUMNS
    recorded_inputs: Recording = NO_COLUMNS  # as they were before
    errors: Recording = NO_COLUMNS  # the known standard deviation of each sample
    unsubtracted: Recording | None = None  # the recording before something was subtracted, if anything was

    @property
    def settings(self) -> dict[str, Any]:
        """What a result keeps of how its data were read and cleaned."""
        counted = {"outliers_dropped": self.dropped} if self.cleaning.drop_outliers else {}
        told = {"time_unit": self.recording.time_unit, "notes": list(self.recording.notes)}
        return self.cleaning.settings | counted | {name: value for name, value in told.items() if value}

    @property
    def spared_inputs(self) -> np.ndarray:
        """Which inputs kept what the variables lost."""
        return _is_spared(self.inputs) & bool(len(self.frequencies))

    def check_spared(self, functions: Sequence[np.ndarray]) -> None:
        """Refuse functions of those inputs, given by trajectory, if the response to them was removed."""
        tracks = Tracks(functions)
        before, waves = _spread(tracks.samples), np.unique(self.frequencies[self.frequencies > 0])
        _subtract(tracks, _places(tracks, self.recording), self.cleaning, waves, True)
        if (_spread(tracks.samples) ** 2 < (1 - _MOST_SHARED**2) * before**2)[before > 0].any():
            names = np.array(self.inputs.names)[self.spared_inputs].tolist()
            raise InputError(
                f"{_named(self.cleaning)} removes the response to a function of the input {listed(names)} "
                "that is to be fitted. Leave out the one or the other."
            )


def clean(
    recording: Recording, cleaning: Cleaning, inputs: Recording = NO_COLUMNS, errors: Recording = NO_COLUMNS
) -> Cleaned:
    """Bad samples go first: they stand out best among all samples, and would distort what is subtracted."""
    dropped, frequencies, kept, unsubtracted = 0, np.empty(0), inputs, None
    if cleaning.drop_outliers:
        recording, dropped = _without_bad_samples(recording)
    if cleaning.every > 1:
        recording, kept, errors = (_thinned(each, cleaning.every) for each in (recording, inputs, errors))
    if cleaning.subtract or cleaning.subtract_period:
        unsubtracted = recording
        recording, kept, frequencies = _subtracted(recording, kept, cleaning)
    return Cleaned(recording, cleaning, dropped, frequencies, kept, inputs, errors, unsubtracted)


def named_samples(places: Sequence[tuple[int, Any]], trajectories: int) -> str:
    """Words for pairs of a trajectory and a sample in it, or a range of samples."""
    names = [
        f"{row} of trajectory {own}" if trajectories > 1 else f"{row}" for own, row in places[:_MOST_NAMED]
    ]
    more = f" and {len(places) - _MOST_NAMED:,} more" if len(places) > _MOST_NAMED else ""
    is_one = len(places) == 1 and not isinstance(places[0][1], str)
    return f"sample{'s' * (not is_one)} {', '.join(names)}{more} (counted from 0)"


def named_runs(mask: np.ndarray, labels: np.ndarray, numbers: np.ndarray, trajectories: int) -> str:
    """Words for the runs of rows in a mask, longest first. Each row has a trajectory and a number in it."""
    starts, stops = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
    order = np.argsort(starts - stops, kind="stable")
    runs = zip(labels[starts[order]], numbers[starts[order]], numbers[stops[order] - 1], strict=True)
    return named_samples([(own, f"{a} to {b}" if b > a else a) for own, a, b in runs], trajectories)


def _without_bad_samples(recording: Recording) -> tuple[Recording, int]:
    """Stuck samples go before spikes are looked for, since they would make the usual step seem short."""
    tracks, count, notes = Tracks.of(recording), len(recording.trajectories), list(recording.notes)
    if (stuck := find_stuck(tracks).filled).any():
        tracks.samples[stuck] = np.nan
        del tracks.steps
        notes.append(
            f"Dropped as frozen or interpolated: {named_runs(stuck, tracks.labels, tracks.places, count)}."
        )
    rows = find_spikes(tracks, recording.periods)
    tracks.samples[rows] = np.nan
    places = list(zip(tracks.labels[rows], tracks.places[rows], strict=True))
    notes.append(f"Dropped as spikes: {named_samples(places, count)}." if places else "No spike was found.")
    dropped = len(rows) + int(stuck.sum())
    kept = tuple(tracks.split(tracks.samples)) if dropped else recording.trajectories
    return replace(recording, trajectories=kept, notes=tuple(notes)), dropped


def _subtracted(
    recording: Recording, inputs: Recording, cleaning: Cleaning
) -> tuple[Recording, Recording, np.ndarray]:
    """The variables, the inputs, and the frequencies of the terms that they lost."""
    if recording.periods:
        raise InputError("Nothing can be subtracted from an angle, which wraps around. Unwrap it first.")
    tracks, notes, n = Tracks(recording.trajectories), list(recording.notes), len(recording.names)
    drives, treated = Tracks(inputs.trajectories or [tracks.samples[:, :0]]).samples, ~_is_spared(inputs)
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
                f"{_named(cleaning)} leaves nothing of the input {shown(names[left.argmax()])}, so its "
                "effect cannot be fitted. Leave out the subtraction, since the input explains that part."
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
    even = recording._first_samples[tracks.labels] + tracks.places
    times = np.concatenate(recording.times) if recording.times else even
    if not (common := CommonMotion(tracks, times)).is_known:
        raise InputError(
            f"{name} needs at least {FEWEST_TOGETHER} trajectories that are sampled at the same times, for "
            "most steps. Subtract the path of a fixed marker yourself instead."
        )
    return Tracks([common.removed()], tracks.lengths)


def _is_spared(inputs: Recording) -> np.ndarray:
    both = zip(inputs.names, inputs.periods or (None,) * len(inputs.names), strict=True)
    return np.array([name == TIME or bool(period) for name, period in both], dtype=bool)


def _named(cleaning: Cleaning) -> str:
    return " with ".join(keyword(name) for name in cleaning.settings if name.startswith("subtract"))


def _spread(values: np.ndarray) -> np.ndarray:
    """Of each column, over the rows that are no gap."""
    present = np.isfinite(values).all(axis=1)
    return (values[present] - values[present][0]).std(axis=0) if present.any() else np.zeros(values.shape[1])


def _places(tracks: Tracks, recording: Recording) -> np.ndarray:
    """The time of each row since the start of its trajectory, in samples."""
    if recording.times and recording.dt:
        return np.concatenate([each - each[:1] for each in recording.times]) / recording.dt
    return tracks.places


def _subtract(
    tracks: Tracks, places: np.ndarray, cleaning: Cleaning, waves: np.ndarray, driven: bool
) -> None:
    """Each trajectory has amplitudes and phases of its own. One that is too short for them becomes a gap.

    A series that is `driven` may follow a ramp, which must not pass for a part of the waves.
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
    """Each trajectory's mean, or its least-squares line."""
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


def _thinned(recording: Recording, every: int) -> Recording:
    dt = recording.dt and recording.dt * every
    return replace(
        recording,
        trajectories=tuple(each[::every] for each in recording.trajectories),
        times=recording.times and tuple(each[::every] for each in recording.times),
        dt=dt,
        starts=recording.starts and tuple(each // every for each in recording.starts),
        notes=(*recording.notes, f"One sample in {every} was kept{f', so dt is {dt:.9g}' if dt else ''}."),
    )
