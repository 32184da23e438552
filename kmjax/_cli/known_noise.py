"""The flags that give a noise which was measured apart."""

import math
from typing import TYPE_CHECKING, Any

import click

import kmjax
from kmjax._cli.console import Numbers, flag_group
from kmjax._errors import InputError, listed

if TYPE_CHECKING:
    from kmjax._model.noise import Noise
    from kmjax._model.recording import Recording

_SAME_STEP = 1e-3  # the relative tolerance of dt; one from rounded time stamps is no more exact than this

known_noise_options = flag_group(
    click.option(
        "--noise-sd",
        type=Numbers(),
        metavar="SD[,SD...]",
        help="The standard deviation of a known noise: one value, or one for each variable.",
    ),
    click.option(
        "--noise-time",
        type=Numbers(),
        metavar="T[,T...]",
        help="Its relaxation time, in samples. Default: 0, which is white noise.",
    ),
    click.option("--noise-from", metavar="SAVED_FIT", help="Take the noise of a saved fit as known."),
)


def check_one_noise(flags: dict[str, Any]) -> None:
    """Refuse more than one flag that says what the noise is. `flags` holds them by their keywords."""
    rivals = ("noise", "noise_memory", "noise_sd", "noise_from")
    given = ["--" + name.replace("_", "-") for name in rivals if flags[name] is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say what the noise is. Keep one of them.")
    if flags["noise_time"] is not None and flags["noise_sd"] is None:
        raise InputError("--noise-time describes a known noise. Give its strength too, with --noise-sd.")


def known_noise(
    recording: "Recording",
    noise_sd: tuple[float, ...] | None,
    noise_time: tuple[float, ...] | None,
    noise_from: str | None,
) -> "Noise | None":
    import numpy as np

    if noise_from is not None:
        return _saved_noise(noise_from, recording)
    if noise_sd is None:
        return None
    deviations = _for_each("--noise-sd", noise_sd, recording)
    times = _for_each("--noise-time", noise_time or (0.0,), recording)
    return kmjax.Noise(
        np.diag([each * each for each in deviations]),
        np.diag([math.exp(-1 / time) if time else 0.0 for time in times]),
    )


def _for_each(flag: str, values: tuple[float, ...], recording: "Recording") -> tuple[float, ...]:
    count = len(recording.names)
    if len(values) not in (1, count):
        raise InputError(
            f"{flag} has {len(values)} values, and the variables are {listed(recording.names)}. "
            "Give one value, or one for each variable."
        )
    return values * (count // len(values))


def _saved_noise(path: str, recording: "Recording") -> "Noise":
    saved = kmjax.load(path)
    names = tuple(saved.variables)
    if names != recording.names and sorted(names) == sorted(recording.names):
        raise InputError(
            f"The fit in {path!r} has the variables {listed(names)}, in another order than the data. "
            "Name them in that order with --columns."
        )
    has_memory = saved.noise.model not in ("none", "white")
    if has_memory and saved.dt and not math.isclose(saved.dt, recording.dt or 0, rel_tol=_SAME_STEP):
        raise InputError(
            f"The noise in {path!r} is correlated over samples that are {saved.dt:g} apart, and these data "
            f"have dt = {recording.dt:g}. Give the noise at this step with --noise-sd and --noise-time."
        )
    return saved.noise
