"""The flags that say how files are read. Each is named as its keyword of `kmjax.read`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from kmjax._cli.console import Count, Step, flag_group
from kmjax._errors import InputError

if TYPE_CHECKING:
    from kmjax._model.recording import Recording


# Repeated from the reader, because importing the reader would load NumPy for `kmjax --help`.
_LAYOUTS = ("variable-per-column", "variable-per-row", "trajectory-per-column", "trajectory-per-row")

reading_options = flag_group(
    click.option(
        "--dt", type=Step(), help="Time between samples, such as 0.05 or 1/1500. Default: from the file."
    ),
    click.option(
        "--columns", multiple=True, metavar="NAME...", help="The variables, by name or position from 0."
    ),
    click.option(
        "--time-column", "--times", metavar="NAME", help="Time stamps, even or not. They show dropped frames."
    ),
    click.option(
        "--frame-column", metavar="NAME", help="A column that shows dropped frames but does not give dt."
    ),
    click.option(
        "--ignore-time", is_flag=True, help="Take the rows as consecutive, however far apart their stamps."
    ),
    click.option("--time-unit", metavar="UNIT", help="The unit of dt and of all rates, such as ms or day."),
    click.option(
        "--time-direction",
        type=click.Choice(("forward", "backward"), case_sensitive=False),
        help="Whether time runs forward or backward down the rows. Default: from the time column.",
    ),
    click.option("--trading-days", is_flag=True, help="Do not count weekends and holidays as time."),
    click.option("--id-column", metavar="NAME", help="The column that tells trajectories apart."),
    click.option(
        "--layout",
        type=click.Choice(_LAYOUTS, case_sensitive=False),
        default=_LAYOUTS[0],
        help=f"Default: {_LAYOUTS[0]}.",
    ),
    click.option(
        "--key",
        "--sheet",
        multiple=True,
        metavar="NAME",
        help="Sheet, array, group, sweep or archive member. Repeatable.",
    ),
    click.option("--delimiter", metavar="MARK", help="Between cells: one character, 'tab' or 'space'."),
    click.option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','."),
    click.option("--encoding", metavar="NAME", help="The encoding of text, such as cp1251."),
    click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
    click.option("--skip-rows", type=Count(0), default=0, help="Lines to pass over at the top."),
    click.option(
        "--missing", multiple=True, metavar="TEXT", help="A word or number that marks a gap. Repeatable."
    ),
    click.option(
        "--date-format", metavar="FORMAT", help="The form of time stamps, such as '%d/%m/%Y %H:%M'."
    ),
)


def check_dt(recording: "Recording") -> None:
    if recording.dt is None:
        raise InputError("The data do not give the time between samples. Pass --dt, or name a --time-column.")


def read_with_errors(
    files: Sequence[str], drives: list[str], errors: tuple[str, ...], periods: Any, reading: dict[str, Any]
) -> tuple["Recording", list[str]]:
    """The recording, and the names of its columns of known errors.

    An error may be given by its position, which counts as in --columns.
    """
    from kmjax._data.files import read_for_fit

    named, placed = ([each for each in errors if each.isdigit() == digits] for digits in (False, True))
    recording = read_for_fit(files, [*drives, *named], periods, last_columns=tuple(placed), **reading)
    last = iter(recording.names[-len(placed) :])
    return recording, [next(last, each) if each in placed else each for each in errors]
