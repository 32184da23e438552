"""Checking output paths before the work, and writing each result whatever happens to the others."""

import csv
import io
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from kmjax._cli.console import Failure, describe
from kmjax._errors import InputError
from kmjax._runtime.atomic import check_writable, descriptor_of, is_stream

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

_ROWS = 2**15  # the rows that are written at a time


def check_outputs(outputs: Mapping[str, str | None], inputs: Sequence[str]) -> None:
    """Refuse paths, given by flag, that cannot be written or that are an input or another output."""
    taken = [(f"the input {path!r}", path) for path in inputs]
    for flag, path in outputs.items():
        if path is None:
            continue
        for role, other in taken:
            # A terminal or /dev/null holds nothing that could be overwritten.
            if _same_file(path, other) and not Path(path).is_char_device():
                raise InputError(f"{flag} {path!r} would overwrite {role}. Choose another name.")
        _check_file(flag, path)
        taken.append((f"the output of {flag}", path))


def check_folder(flag: str, path: str | None) -> None:
    """Refuse a folder that cannot be made, or in which no file can be made."""
    if path is not None:
        file = Path(path, "new")
        first_to_make = next((each for each in reversed(file.parents) if not os.path.exists(each)), file)
        _try_writing(first_to_make, f"{flag} {path!r}")


def check_suffix(flag: str, path: str | None, suffixes: Collection[str]) -> None:
    """Refuse a name that does not tell the format. A pipe or a device needs no suffix."""
    if path is not None and _suffix(path) not in suffixes and (_suffix(path) or not is_stream(path)):
        raise InputError(f"{flag} {path!r} must end in one of {', '.join(suffixes)}.")


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _same_file(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def _check_file(flag: str, path: str) -> None:
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{flag} {path!r} is a folder. Name a file.")
    if not is_stream(path) and not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise InputError(f"{flag} {path!r} is in a folder that does not exist. Create the folder first.")
    _try_writing(path, f"{flag} {path!r}")


def _try_writing(path: str | Path, output: str) -> None:
    try:
        check_writable(path)
    except OSError as error:
        raise InputError(f"{output} is not writable: {error.strerror}. Choose another place.") from None


def print_result(text: str, outputs: Iterable[str | None]) -> None:
    """Print to standard output, or to standard error if one of the outputs takes standard output."""
    click.echo(text, err=any(path and descriptor_of(path) == 1 for path in outputs))


def write_figure(plot: Callable[..., "Figure"], path: str) -> None:
    """Save a figure in the format of the path's suffix, or as PNG if there is none."""
    if _suffix(path):
        plot(path)
    else:
        from kmjax._output.plots.canvas import write_image  # Matplotlib is slow to import

        write_image(plot(), path, "png")


def write_csv(file: BinaryIO, names: Sequence[str], times: "np.ndarray", table: "np.ndarray") -> None:
    """Write a CSV table: a column of times, and then the named columns."""
    from kmjax._runtime.progress import Progress

    header = io.StringIO()
    # A spreadsheet would run a name like =A1 as a formula.
    safe = ["'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in names]
    csv.writer(header, lineterminator="\n").writerow(["time", *safe])
    file.write(header.getvalue().encode(errors="backslashreplace"))
    line = "%.15g" + ",%r" * len(names) + "\n"
    with Progress(len(table), "Writing", "rows") as bar:
        for start in range(0, len(table), _ROWS):
            rows = zip(*(each[start : start + _ROWS].tolist() for each in (times, table)), strict=True)
            file.write("".join(line % (time, *row) for time, row in rows).encode())
            bar.advance(min(_ROWS, len(table) - start))


def deliver(steps: Mapping[str, Callable[[], object]]) -> None:
    """Try every step, and only then report those that failed."""
    problems, closed = [], None
    for name, step in steps.items():
        try:
            step()
        except BrokenPipeError as error:
            closed = error
        except (InputError, OSError, MemoryError) as error:
            problems.append(f"Could not write {name}: {describe(error)}")
    if problems:
        raise Failure(" ".join(problems))
    if closed:
        raise closed
