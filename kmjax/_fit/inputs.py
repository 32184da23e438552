"""The user's data as a recording."""

from dataclasses import replace
from typing import Any

from kmjax._data.files import as_recording
from kmjax._errors import InputError
from kmjax._model.recording import Recording
from kmjax._runtime.spelling import spelled


def even_recording(data: Any, dt: Any) -> Recording:
    """The data for a call that knows neither uneven times nor angles."""
    recording = as_recording(data, dt)
    if recording.times is not None:
        ignore = spelled("kmjax.read(..., ignore_time=True, dt=...)", "--ignore-time with --dt")
        raise InputError(
            "The time stamps are uneven, and only kmjax.fit of the data can take them. If just the stamps "
            f"are wrong, use {ignore}. Do not interpolate, which lowers the diffusion."
        )
    return replace(recording, periods=None)


def recording_with_dt(data: Any, dt: Any) -> tuple[Recording, float]:
    recording = even_recording(data, dt)
    return recording, required_dt(recording)


def required_dt(recording: Recording) -> float:
    if recording.dt is None:
        raise InputError(
            "The time between samples is not known. Give it as dt; with dt=1, rates are per sample."
        )
    return recording.dt
