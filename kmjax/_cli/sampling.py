"""The flags that give simulated series uneven times and known errors."""

from typing import Any

import click

from kmjax._cli.console import flag_group
from kmjax._cli.reading import read_with_errors
from kmjax._errors import InputError

sampling_options = flag_group(
    click.option("--times", metavar="FILE", help="Take the samples at the times of this data file."),
    click.option(
        "--errors",
        multiple=True,
        metavar="SD|COLUMN",
        help="Add known errors: a number such as 0.1, or a column of that file. Repeat it for each variable.",
    ),
)


def sampling_keywords(path: str | None, errors: tuple[str, ...], model: Any) -> dict[str, Any]:
    """The keywords `times` and `errors`, where given. The file's times are read in a saved fit's unit."""
    import numpy as np

    try:
        numbers = [float(each) for each in errors if not (path and each.isdigit())]
    except ValueError:
        numbers = []
    found: dict[str, Any] = {"errors": numbers * (len(numbers) > 1) or numbers[0]} if numbers else {}
    if len(numbers) < len(errors) and (numbers or path is None):
        raise InputError("--errors takes numbers, or else columns of the file of --times. Give one kind.")
    if path is None:
        return found
    unit = getattr(model, "settings", {}).get("time_unit")
    recording, names = read_with_errors([path], [], () if numbers else errors, (), {"time_unit": unit})
    if recording.dt is None or len(recording.trajectories) > 1:
        raise InputError(
            f"--times {path!r} must hold one trajectory, with a column of time. Give such a file."
        )
    if missing := [name for name in names if name not in recording.names]:
        raise InputError(f"--errors names {missing[0]!r}, which is no column of {path!r}. Give its position.")
    table = np.asarray(recording.trajectories[0])
    present = ~np.isnan(table).all(axis=1)
    times = recording.times[0] if recording.times else recording.dt * np.arange(len(table))
    if names:
        found["errors"] = table[present][:, list(map(recording.names.index, names))]
    return found | {"times": times[present]}
