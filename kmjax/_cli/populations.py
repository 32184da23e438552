"""`kmjax populations`."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

import kmjax
from kmjax._cli.console import Count, note
from kmjax._cli.fit import PICTURES, CommandWithColumns, check_json_name, save_result, warned
from kmjax._cli.outputs import check_outputs, check_suffix, deliver, print_result, write_figure
from kmjax._cli.reading import check_dt, read_with_errors, reading_options


@click.command("populations", cls=CommandWithColumns)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--populations", type=Count(1), help="Their number. Default: up to four, from the data.")
@click.option(
    "--exposure", type=float, help="Share of dt, 0 to 1, for which the shutter is open. Default: 0."
)
@click.option(
    "--errors",
    multiple=True,
    metavar="NAME",
    help="The column of each point's known standard deviation. Repeat it for each axis.",
)
@click.option(
    "--noise",
    type=click.Choice(("white", "none"), case_sensitive=False),
    default="white",
    help="Fit one localisation noise (white, the default), or allow none beyond the errors.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON instead of a summary.")
@click.option("--out", metavar="FILE", help="Save the result as JSON, with each track's membership.")
@click.option("--plot", metavar="FILE", help="Draw the populations beside the data (.png, .pdf, .svg, ...).")
@reading_options
def command(
    files: tuple[str, ...],
    populations: int | None,
    exposure: float | None,
    errors: tuple[str, ...],
    noise: str,
    as_json: bool,
    out: str | None,
    plot: str | None,
    **reading: Any,
) -> None:
    """Tell apart populations of freely diffusing tracks.

    FILE holds the tracks, in any form that `kmjax fit` reads.
    """
    outputs = {"--out": out, "--plot": plot}
    check_outputs(outputs, files)
    check_json_name(out)
    check_suffix("--plot", plot, PICTURES)
    recording, names = read_with_errors(files, [], errors, (), reading)
    check_dt(recording)
    for line in recording.notes:
        note(line)
    options = {"populations": populations, "exposure": exposure, "errors": names or None, "noise": noise}
    found = warned(kmjax.fit_populations, replace(recording, notes=()), **options)
    text = json.dumps(found.to_dict(), allow_nan=False) if as_json else found.summary()
    steps: dict[str, Callable[[], object]] = {"the result": lambda: print_result(text, outputs.values())}
    if out:
        steps[repr(out)] = lambda: save_result(found, out)
    if plot:
        steps[repr(plot)] = lambda: write_figure(found.plot, plot)
    deliver(steps)
