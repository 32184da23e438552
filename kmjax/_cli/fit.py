"""`kmjax fit`."""

import json
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from inspect import signature
from typing import TYPE_CHECKING, Any

import click

import kmjax
from kmjax._cli.console import describe, note
from kmjax._cli.each import each_options, fit_each_and_warn, take_each_options
from kmjax._cli.fitting import fitting_options
from kmjax._cli.known_noise import check_one_noise, known_noise, known_noise_options
from kmjax._cli.outputs import check_outputs, check_suffix, deliver, print_result, write_figure
from kmjax._cli.own_equations import equation_options, with_model
from kmjax._cli.prediction import Predictions, forecast_document, forecast_lines, prediction_options
from kmjax._cli.reading import check_dt, read_with_errors, reading_options
from kmjax._errors import FitWarning, InputError

if TYPE_CHECKING:
    from kmjax._fit.results import Fit
    from kmjax._result.records import Timeline

PICTURES = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_DATA = (
    *(".csv", ".tsv", ".dat", ".xvg", ".xlsx", ".xls", ".ods", ".npy", ".npz", ".mat", ".h5", ".hdf5"),
    *(".nc", ".nc4", ".cdf", ".rds", ".rda", ".rdata", ".parquet", ".zip", ".gz", ".bz2", ".xz"),
    *(".tdms", ".abf"),
)


class CommandWithColumns(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let --columns take the words after it, up to the next option or file."""
        spread: list[str] = []
        for index, word in enumerate(args):
            if word == "--":
                spread += args[index:]
                break
            listing = spread[-2:-1] == ["--columns"] or (spread and spread[-1].startswith("--columns="))
            is_file = os.path.exists(word) and not os.path.isdir(word)
            spread += ["--columns", word] if listing and not word.startswith("-") and not is_file else [word]
        return super().parse_args(ctx, spread)


@click.command("fit", cls=CommandWithColumns)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@fitting_options
@equation_options
@known_noise_options
@each_options
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON instead of a summary.")
@click.option("--out", metavar="FILE", help="Save the result as JSON.")
@click.option("--plot", metavar="FILE", help="Draw drift and diffusion (.png, .pdf, .svg, ...).")
@click.option("--diagnostics", metavar="FILE", help="Draw the checks of the fit.")
@prediction_options
@reading_options
def command(
    files: tuple[str, ...],
    as_json: bool,
    out: str | None,
    plot: str | None,
    diagnostics: str | None,
    **options: Any,
) -> None:
    """Fit drift, diffusion and measurement noise to recorded series.

    FILE is text (CSV, TSV; also zipped), xlsx, npy, npz, MATLAB, HDF5, netCDF, R data, Parquet, TDMS or
    ABF. Several files are trajectories of one process.
    """
    from kmjax._data.known_errors import notes_on_errors

    wanted = Predictions(*(options.pop(name) for name in Predictions._fields))
    inputs = [*files, options["noise_from"]] if options["noise_from"] else files
    pictures = {"--plot": plot, "--diagnostics": diagnostics, **wanted.pictures}
    outputs = {"--out": out, "--smooth": wanted.smooth, **pictures}
    check_outputs(outputs, inputs)
    check_json_name(out)
    for flag, path in pictures.items():
        check_suffix(flag, path, PICTURES)
    wanted.check(options["inputs"])
    check_one_noise(options)
    each = take_each_options(options, {"--diagnostics": diagnostics, **wanted.by_flag})
    noise_flags = {name: options.pop(name) for name in ("noise_sd", "noise_time", "noise_from")}
    reading = {name: options.pop(name) for name in options.keys() & signature(kmjax.read).parameters}
    model = {name: value for name, value in options.items() if value is not None}
    drives = [name for name in model.pop("inputs") if name]
    recording, errors = read_with_errors(files, drives, model.pop("errors"), model["period"], reading)
    if errors:
        model["errors"] = errors
    if drives:
        model["inputs"] = [
            int(name) if name.isdigit() and name not in recording.names else name for name in drives
        ]
    # What is left at its default is left out, so that many fits can be batched.
    unset = ("period", "inertia", "subtract_period", "drop_outliers")
    model = {name: value for name, value in model.items() if value or name not in unset}
    check_dt(recording)
    for line in (*recording.notes, *(() if errors else notes_on_errors(recording, model.get("inputs", ())))):
        note(line)
    measured = replace(recording, names=tuple(n for n in recording.names if n not in (*drives, *errors)))
    if (noise := known_noise(measured, **noise_flags)) is not None:
        model["noise"] = noise
    model = with_model(model, measured.names, drives)
    fit_data: Any = fit_each_and_warn if each else fit_and_warn
    result = fit_data(replace(recording, notes=()), **each, **model)  # the summary need not repeat them
    ahead = cache(lambda: wanted.forecasts(result, recording))
    steps: dict[str, Callable[[], object]] = {
        "the result": lambda: _print(result, ahead, as_json, outputs.values())
    }
    if out:
        steps[repr(out)] = lambda: save_result(result, out)
    if plot:
        steps[repr(plot)] = lambda: write_figure(result.plot, plot)
    if diagnostics:
        steps[repr(diagnostics)] = lambda: write_figure(result.plot_diagnostics, diagnostics)
    deliver(steps | wanted.writers(result, recording, ahead))


def check_json_name(out: str | None) -> None:
    if out and out.lower().endswith(_DATA):  # as after `--out *.csv`, which would cost the first file
        raise InputError(f"--out {out!r} is named like a data file, but the result is JSON. End it in .json.")


def fit_and_warn(data: Any, **options: Any) -> "Fit":
    return warned(kmjax.fit, data, **options)


def warned(call: Callable[..., Any], data: Any, **options: Any) -> Any:
    """The call's result, with each of its warnings printed once, under its code."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        result = call(data, **options)
    for caveat in result.warnings:
        note(f"Warning [{caveat.code}]: {caveat.message}")
    return result


def _print(
    result: "Fit", ahead: Callable[[], list["Timeline"]], as_json: bool, outputs: Iterable[str | None]
) -> None:
    """Print the fit and any forecast. The fit is printed even if the forecast fails."""
    lines: list[Timeline] = []
    try:
        lines = ahead()
    finally:
        if as_json:
            text = json.dumps(result.to_dict() | forecast_document(lines), allow_nan=False)
        else:
            text = "\n".join([result.summary(), *forecast_lines(result, lines)])
        print_result(text, outputs)


def save_result(result: "Fit | kmjax.Populations", path: str) -> None:
    """Save the result, if need be in the temporary folder."""
    try:
        result.save(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        import tempfile

        handle, spare = tempfile.mkstemp(prefix="kmjax-fit-", suffix=".json")
        os.close(handle)
        result.save(spare)
        raise InputError(f"{describe(error)} The fit is saved as {spare!r} instead.") from error
