"""The series that `fit_each` fits one by one: those of a list, or the windows of one."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kmjax._data.files import as_recording
from kmjax._data.known_errors import error_names, errors_of_each
from kmjax._data.roles import ColumnRoles
from kmjax._data.stamps import holds_arrays
from kmjax._errors import InputError, shown
from kmjax._model.recording import MAX_VARIABLES, Recording
from kmjax._runtime.spelling import keyword, spelled


class Member(NamedTuple):
    """The `data`, `times` and `errors` of one call of `fit`, and their place among all."""

    data: Any
    times: Any
    errors: Any
    trajectory: int
    start: int = 0  # where a window begins, in samples from the start of its trajectory

    @property
    def length(self) -> int | None:
        """The number of its samples, if that shows without reading the data."""
        data = self.data
        if isinstance(data, Recording):
            return sum(map(len, data.trajectories))
        is_flat = isinstance(data, list) and len(data) > 0 and isinstance(data[0], Real)
        shape = (len(data),) if is_flat else getattr(data, "shape", ())
        return max(shape) if len(shape) in (1, 2) else None


def series_of(data: Any, dt: Any, roles: ColumnRoles) -> list[Member]:
    """A member for each series. A list's items stay as they are, so that `fit` refuses a bad one alone."""
    items: Any = list(data) if isinstance(data, Iterator) else data
    if getattr(items, "ndim", 0) == 2 and items.shape[1] > MAX_VARIABLES and hasattr(items, "T"):
        raise InputError(
            f"The array has shape {items.shape}, and does not say whether its rows or its columns are the "
            "series. Pass a list of series, such as list(array) for the rows."
        )
    if not isinstance(items, list | tuple) or not items or isinstance(items[0], Real):
        recording = as_recording(items, dt, roles.named, roles.period or ())
        if len(recording.trajectories) < 2:
            several = spelled("Pass a list of series", "Give several files or trajectories")
            raise InputError(f"The data are one series. {several}, or cut it up with {keyword('window')}.")
        items = [recording._part([(number, slice(None))]) for number in range(len(recording.trajectories))]
    return list(map(Member, items, *_of_each(roles, len(items)), range(len(items))))


def windows_of(data: Any, dt: Any, roles: ColumnRoles, window: int, step: int) -> list[Member]:
    """A member for each whole window. None spans two trajectories, and what is left at an end is dropped."""
    recording = as_recording(data, dt, roles.named, roles.period or ())
    longest = max(map(len, recording.trajectories))
    if window > longest:
        raise InputError(f"{keyword('window', window)} is longer than the series, of {longest} samples.")
    members = []
    for number, (times, errors) in enumerate(zip(*_of_each(roles, len(recording.trajectories)), strict=True)):
        length = len(recording.trajectories[number])
        if times is not None and len(times) != length:
            raise InputError(f"There are {len(times)} times for {length} samples. Give one for each.")
        # Names, a number, or one for each column serve every window as they are.
        by_row = not error_names(errors) and np.ndim(errors) > 0 and len(errors) == length
        for start in range(0, length - window + 1, step):
            span = slice(start, start + window)
            stamps = None if times is None else np.asarray(times)[span]
            own = np.asarray(errors)[span] if by_row else errors
            members.append(Member(recording._part([(number, span)]), stamps, own, number, start))
    return members


def _of_each(roles: ColumnRoles, count: int) -> tuple[list[Any], list[Any]]:
    """The times and the errors of so many series."""
    return _times_of_each(roles.times, count), errors_of_each(roles.errors, count)


def _times_of_each(times: Any, count: int) -> list[Any]:
    """The times of each series. One array serves all series, and a list of arrays has one for each."""
    if times is not None and not (hasattr(times, "__len__") and len(times)):
        raise InputError(f"times is {shown(times)}. Give the time of each sample.")
    if not holds_arrays(times):
        return [times] * count
    if len(times) != count:
        raise InputError(f"times has {len(times)} arrays for {count} series. Give one for each.")
    return list(times)
