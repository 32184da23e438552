"""The keywords that clean a recording, and the two cleanings that drop samples: bad ones, or all but some."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kmjax._data.spikes import find_spikes
from kmjax._data.stuck import find_stuck
from kmjax._data.tracks import Tracks, runs_of
from kmjax._errors import InputError, entries_of, one_of, shown, true_or_false, whole_number
from kmjax._model.recording import Recording, checked_dt
from kmjax._runtime.spelling import keyword

_MOST_NAMED = 5  # the most samples that a message lists


@dataclass(frozen=True)
class Cleaning:
    """The keywords that clean a recording. See `kmjax.fit` for the meaning of each."""

    subtract: str | None = None
    subtract_period: tuple[float, ...] = ()
    drop_outliers: bool = False
    every: int = 1

    @classmethod
    def checked(cls, subtract: Any, subtract_period: Any, drop_outliers: Any, every: Any) -> Self:
        if subtract is not None:
            one_of(subtract, keyword("subtract"), ("mean", "trend", "common"), " or None")
        drops, every = (
            true_or_false(drop_outliers, keyword("drop_outliers")),
            whole_number(every, keyword("every"), 1),
        )
        return cls(subtract, _periods(subtract_period), drops, every)

    @property
    def subtractions(self) -> list[str]:
        """The keywords that subtract something, spelled for a message."""
        return [keyword(name) for name in self.settings if name.startswith("subtract")]

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        given = {name: value for name, value in vars(self).items() if value != getattr(Cleaning, name)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}


def _periods(given: Any) -> tuple[float, ...]:
    items = [] if given is None else entries_of(given)
    try:
        if not any(isinstance(each, np.timedelta64) or not hasattr(each, "__float__") for each in items):
            return tuple(dict.fromkeys(checked_dt(each) or 0.0 for each in items))
    except InputError:
        pass
    raise InputError(
        f"{keyword('subtract_period')} is {shown(given)}. Give positive numbers, in the unit of dt."
    )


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
    starts, stops = runs_of(mask)
    order = np.argsort(starts - stops, kind="stable")
    runs = zip(labels[starts[order]], numbers[starts[order]], numbers[stops[order] - 1], strict=True)
    return named_samples([(own, f"{a} to {b}" if b > a else a) for own, a, b in runs], trajectories)


def without_bad_samples(recording: Recording) -> tuple[Recording, int]:
    """The recording with gaps in the place of its stuck samples and spikes, and the number of those.

    Stuck samples go before spikes are looked for, since they would make the usual step seem short.
    """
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


def thinned(recording: Recording, every: int) -> Recording:
    dt = recording.dt and recording.dt * every
    return replace(
        recording,
        trajectories=tuple(each[::every] for each in recording.trajectories),
        times=recording.times and tuple(each[::every] for each in recording.times),
        dt=dt,
        starts=recording.starts and tuple(each // every for each in recording.starts),
        notes=(*recording.notes, f"One sample in {every} was kept{f', so dt is {dt:.9g}' if dt else ''}."),
    )
