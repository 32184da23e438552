"""Checking output paths before the work, and writing each result whatever happens to the others."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence

from kmjax._cli.console import Failure, describe
from kmjax._errors import InputError


def check_outputs(outputs: Mapping[str, str | None], inputs: Sequence[str]) -> None:
    """Refuse paths, given by flag, that cannot be written or that are an input or another output."""
    taken = [(f"the input {path!r}", path) for path in inputs]
    for flag, path in outputs.items():
        if path is None:
            continue
        for role, other in taken:
            if _same_file(path, other):
                raise InputError(f"{flag} {path!r} would overwrite {role}. Choose another name.")
        _check_writable(flag, path)
        taken.append((f"the output of {flag}", path))


def check_suffix(flag: str, path: str | None, suffixes: Collection[str]) -> None:
    if path is not None and os.path.splitext(path)[1].lower() not in suffixes:
        raise InputError(f"{flag} {path!r} must end in one of {', '.join(suffixes)}.")


def _same_file(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def _check_writable(flag: str, path: str) -> None:
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.isdir(target) or not os.path.basename(path):
        raise InputError(f"{flag} {path!r} is a folder. Name a file.")
    if not os.path.isdir(folder):
        raise InputError(f"{flag} {path!r} is in a folder that does not exist. Create the folder first.")
    replaced = os.path.isfile(target) or not os.path.exists(target)  # a device or a pipe is written in place
    if (os.path.exists(target) and not os.access(target, os.W_OK)) or (
        replaced and not os.access(folder, os.W_OK | os.X_OK)
    ):
        raise InputError(f"{flag} {path!r} is not writable. Choose another place.")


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
