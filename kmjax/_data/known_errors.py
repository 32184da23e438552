"""The keyword `errors`: the known standard deviation of each sample, as further columns of a recording."""

import re
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from kmjax._data.stamps import holds_arrays
from kmjax._data.tracks import Tracks
from kmjax._errors import InputError, listed, shown
from kmjax._model.recording import Recording
from kmjax._runtime.spelling import keyword

_NAME = re.compile(r"(?i)err(or)?s?(?![a-z])|uncert|(^|[^a-z])(sigma|std|sd|stdev|unc)(?![a-z])|^e_")
_ROWS, _FEWEST_ROWS = 4096, 20  # the most and the fewest rows by which a column is judged
_FORGETFUL = 0.5  # the correlation of successive values, below which a column is hardly a resolved process


def error_names(errors: Any) -> tuple[str, ...]:
    """The columns that `errors` names. There are none if it gives the numbers themselves."""
    items = errors if isinstance(errors, list | tuple) else [errors]
    return tuple(items) if all(isinstance(each, str) for each in items) else ()


def with_errors(
    recording: Recording, errors: Any, own: list[int], named: list[int]
) -> tuple[Recording, list[int]]:
    """A recording that holds the errors of its columns `own`, and the places of those errors."""
    variables = [recording.names[index] for index in own]
    if named and len(named) != len(own):
        raise InputError(
            f"{keyword('errors')} names {len(named)} column(s), and the variables are {listed(variables)}. "
            "Name one for each, in their order, or select fewer columns."
        )
    tracks = Tracks(recording.trajectories)
    if named:
        check_signs(tracks.samples[:, named])
        return recording, named
    each, values = errors_of_each(errors, len(tracks.lengths)), tracks.samples[:, own]
    if [getattr(one, "shape", None) for one in each] == [(n, len(own)) for n in tracks.lengths.tolist()]:
        shaped = shaped_errors(np.concatenate(each), values)  # which is far faster for many short tracks
    else:
        shaped = np.concatenate(list(map(shaped_errors, each, tracks.split(values))))
    check_signs(shaped)
    tables = tuple(tracks.split(np.hstack([tracks.samples, shaped])))
    names = (*recording.names, *(f"error of {name}" for name in variables))
    return replace(recording, trajectories=tables, names=names), list(range(len(recording.names), len(names)))


def check_signs(errors: np.ndarray) -> None:
    if (errors < 0).any():
        raise InputError(
            f"{keyword('errors')} has negative values. Give standard deviations, and NaN for a sample that "
            "should be left out."
        )


def errors_of_each(errors: Any, count: int) -> list[Any]:
    """The errors of each of `count` trajectories. One array serves all, unless there is one for each."""
    return list(errors) if holds_arrays(errors) and len(errors) == count else [errors] * count


def shaped_errors(errors: Any, values: np.ndarray) -> np.ndarray:
    """The errors as an array shaped like `values`. The rows that a reader has put into gaps need none."""
    try:
        given = np.asarray(errors).astype(float, casting="same_kind")
        given = given[:, None] if given.ndim == 1 and len(given) != values.shape[1] else given
        rows = (
            np.ones(len(values), bool)
            if np.shape(given)[:-1] in ((), (len(values),))
            else ~np.isnan(values).all(axis=1)
        )
        shaped = np.full(values.shape, np.nan)
        shaped[rows] = given
    except (TypeError, ValueError):
        raise InputError(
            f"{keyword('errors')} must hold a number for each sample, shaped like the data {values.shape}, "
            "with one array for each trajectory. Or give the names of the columns that hold them."
        ) from None
    return shaped


def notes_on_errors(recording: Recording, inputs: Container[str | int] = ()) -> tuple[str, ...]:
    """A note for each variable that looks like the errors of another.

    It is positive, and is either named so, or has little memory and is below the steps of the one before.
    """
    if len(names := recording.names) < 2:
        return ()
    table, notes = np.asarray(max(recording.trajectories, key=len)[:_ROWS], dtype=float), []
    for place, name in enumerate(names):
        pair = table[:, [place - 1, place]]
        other, own = pair[np.isfinite(pair).all(axis=1)].T
        if name in inputs or place in inputs or len(own) < _FEWEST_ROWS or own.min() <= 0:
            continue
        with np.errstate(all="ignore"):
            forgets = np.diff(own).var() > 2 * (1 - _FORGETFUL) * own.var()
            is_small = place > 0 and np.median(own) < np.diff(other).std()
        if _NAME.search(name) or (forgets and is_small):
            notes.append(
                f"The column {shown(name)} looks like errors of measurement, but is fitted as a variable. If "
                f"it holds standard deviations, use {keyword('errors', name)}."
            )
    return tuple(notes)
