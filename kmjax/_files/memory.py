"""From whatever a Python caller passes to a `Recording`."""

from typing import Any

from kmjax._files.arrays import checked_width, real_array, split_array
from kmjax._files.recording import Recording, checked_dt, default_names


def as_recording(data: Any, dt: Any = None) -> Recording:
    """Check the data and dt. The result's dt is None only if neither gives one."""
    dt = checked_dt(dt)
    if isinstance(data, Recording):
        return Recording(data.trajectories, data.names, dt or data.dt, data.notes)
    if isinstance(data, list | tuple) and data and getattr(data[0], "ndim", 0):
        trajectories = tuple(part for item in data for part in split_array(real_array(item)))
    else:
        trajectories = split_array(real_array(data))
    return Recording(trajectories, default_names(checked_width(trajectories)), dt)
