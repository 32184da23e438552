"""The keyword `times`: stamps that lie on a grid become dt and gaps, and any others are kept."""

from collections.abc import Sized
from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.files.arrays import elapsed, holds_times
from kmjax._data.files.clock import MOST_LEFT_OUT, coarse_grid
from kmjax._errors import InputError
from kmjax._model.recording import Recording

# How far a stamp may lie off the grid, in steps. Rounding is less, and so little jitter changes no result.
_ON_GRID = 1e-4
_SPARSEST = 0.3  # the share of a grid's places that must hold a sample


def with_times(recording: Recording, times: Any) -> Recording:
    """The recording with these stamps. `times` is one array for all trajectories, or one for each."""
    lengths, converted = [len(each) for each in recording.trajectories], _of_each(times, recording)
    if [each.shape for each, _ in converted] != [(length,) for length in lengths]:
        raise InputError(
            f"times must give one time for each sample, and one array for each trajectory. There are "
            f"{len(lengths)} trajectories, and the first has {lengths[0]} samples."
        )
    stamps, trajectories = [], []
    for (each, _), samples in zip(converted, recording.trajectories, strict=True):
        known = np.isfinite(each)
        if (falls := np.flatnonzero(np.diff(each[known]) < 0)).size:
            raise InputError(
                f"times does not rise at sample {np.flatnonzero(known)[falls[0] + 1]}. Sort the samples by "
                "time, or pass separate trajectories."
            )
        stamps.append(each[known])
        trajectories.append(samples if known.all() else np.asarray(samples)[known])
    steps = np.concatenate([np.diff(each) for each in stamps])
    if not len(steps):
        raise InputError("times holds no two stamps of one trajectory. Pass longer trajectories.")
    recording = replace(recording, time_unit=converted[0][1] or recording.time_unit)
    if repeats := int(np.count_nonzero(steps == 0)):
        _check_repeats(stamps, repeats)
        new = [np.diff(each, prepend=-np.inf) > 0 for each in stamps]
        stamps = [each[rows] for each, rows in zip(stamps, new, strict=True)]
        trajectories = [np.asarray(each)[rows] for each, rows in zip(trajectories, new, strict=True)]
        note = f"Samples left out since their time repeats the one before: {repeats}."
        recording, steps = replace(recording, notes=(*recording.notes, note)), steps[steps > 0]
    unit = steps[steps < 1.5 * steps.min()].mean()
    multiples = np.round(steps / unit)
    if abs(steps / unit - multiples).max() > _ON_GRID or multiples.mean() > 1 / _SPARSEST:
        dt = float(np.median(steps))
        return replace(recording, trajectories=tuple(trajectories), dt=dt, times=tuple(stamps))
    dt = float(f"{steps.sum() / multiples.sum():.12g}")
    if recording.dt is not None and not np.isclose(recording.dt, dt, rtol=_ON_GRID, atol=0):
        raise InputError(
            f"dt is {recording.dt:g}, but times rises in steps of {dt:g}. Leave one of them out."
        )
    gridded = (_on_grid(samples, each, dt) for samples, each in zip(trajectories, stamps, strict=True))
    starts = tuple(float(np.rint(each[0] / dt)) if len(each) else 0.0 for each in stamps)
    return replace(recording, trajectories=tuple(gridded), dt=dt, times=None, starts=starts)


def rows_at(recording: Recording, times: Any) -> list[np.ndarray]:
    """The row of each stamp in a recording that `with_times` has made. A stamp that is NaN gets the last."""
    found = []
    for number, (stamps, _) in enumerate(_of_each(times, recording)):
        rows = np.arange(len(recording.trajectories[number]))
        own = recording.times[number] if recording.times else np.nanmin(stamps) + rows * (recording.dt or 1.0)
        found.append(np.searchsorted((own[1:] + own[:-1]) / 2, stamps))
    return found


def clock_of(times: Any) -> tuple[np.ndarray, float]:
    """The stamps of one whole trajectory as a fit counts them, and the dt that it reports for them."""
    stamps = _numbers(times)[0]
    if stamps.ndim != 1 or len(stamps) < 2 or not np.isfinite(stamps).all() or (np.diff(stamps) <= 0).any():
        raise InputError("times must be one rising array, of two finite times at least. Give each time once.")
    recording = with_times(Recording((np.zeros((len(stamps), 1)),), ("x",)), stamps)
    return stamps if recording.times else stamps - stamps[0], recording.dt or 1.0


def first_stamps(recording: Recording, times: Any) -> list[float]:
    """The time at which each trajectory starts. A recording on a grid has forgotten it."""
    return [float(np.nanmin(stamps)) for stamps, _ in _of_each(times, recording)]


def holds_arrays(given: Any) -> bool:
    """Whether the value of `times` or `errors` consists of arrays, which may be one for each trajectory."""
    return np.iterable(given) and isinstance(given, Sized) and np.ndim(next(iter(given), 0)) > 0


def _of_each(times: Any, recording: Recording) -> list[tuple[np.ndarray, str | None]]:
    given = list(times) if holds_arrays(times) else [times] * len(recording.trajectories)
    return [_numbers(each) for each in given]


def _check_repeats(stamps: list[np.ndarray], repeats: int) -> None:
    """Refuse repeats that are no rare accident. Leaving those out would change dt or thin the data."""
    joined = np.concatenate(stamps)
    joins = np.diff(np.repeat(np.arange(len(stamps)), [len(each) for each in stamps])) != 0
    if repeats < np.count_nonzero(~joins) and (grid := coarse_grid(joined, joins)):
        raise InputError(
            f"times repeats, as if even steps of {grid.step:.6g} had been rounded. Give that as dt in place "
            "of times, or pass the times as a column: {'time': times, 'x': data}."
        )
    if repeats > MOST_LEFT_OUT * len(joined):
        raise InputError(
            f"times does not rise at {repeats} of {len(joined)} samples. Keep one sample for each time, or "
            "pass separate trajectories."
        )


def _numbers(stamps: Any) -> tuple[np.ndarray, str | None]:
    """The stamps as floats, and their unit if they have one: dates and durations count in seconds."""
    try:
        array = np.asarray(stamps)
        if holds_times(array):
            return elapsed(array) / np.timedelta64(1, "s"), "s"
        if array.dtype.kind in "iu":  # ticks of a fine clock have more digits than a float
            array = array.astype(np.int64) - array.astype(np.int64).ravel()[:1] * (abs(array).max() > 2**53)
        if array.dtype.kind in "iuf":
            return array.astype(float), None
    except (TypeError, ValueError):
        pass
    raise InputError("times must hold numbers, or dates or durations of NumPy. Convert it to one of those.")


def _on_grid(samples: Any, stamps: np.ndarray, dt: float) -> Any:
    """The samples, with a row of NaN for each step that the stamps skip."""
    places = np.cumsum(np.round(np.diff(stamps, prepend=stamps[:1]) / dt)).astype(np.int64)
    if not len(places) or places[-1] == len(places) - 1:
        return samples
    gridded = np.full((places[-1] + 1, samples.shape[1]), np.nan)
    gridded[places] = samples
    return gridded
