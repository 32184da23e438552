"""The flags of `kmjax fit` that ask for one fit for each trajectory or window."""

import warnings
from typing import TYPE_CHECKING, Any

import click

import kmjax
from kmjax._cli.console import Count, flag_group, note
from kmjax._errors import FitWarning, InputError

if TYPE_CHECKING:
    from kmjax._many.fits import Fits

each_options = flag_group(
    click.option("--each", is_flag=True, help="Fit each file or trajectory on its own, and print a table."),
    click.option("--window", type=Count(1), help="Fit each window of so many samples on its own."),
    click.option("--step", type=Count(1), help="Samples from one window to the next. Default: a window."),
)


def take_each_options(options: dict[str, Any], of_one_fit: dict[str, Any]) -> dict[str, Any]:
    """Remove --each, --window and --step from `options`. Gives keywords of `fit_each`, or none for one fit.

    `of_one_fit` has the values of the flags that many fits cannot serve.
    """
    each, window, step = (options.pop(name) for name in ("each", "window", "step"))
    if step and not window:
        raise InputError("--step moves a window along. Give --window too.")
    if not (each or window):
        return {}
    if given := [flag for flag, value in of_one_fit.items() if value]:
        raise InputError(f"{given[0]} is for one fit. Leave it out, or fit one series alone.")
    return {"window": window, "step": step}


def fit_each_and_warn(data: Any, **options: Any) -> "Fits":
    """Run `fit_each`, and print each code of its warnings once."""
    from kmjax._many.each import summarised_warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits = kmjax.fit_each(data, **options)
    for caveat in summarised_warnings(fits):
        note(f"Warning [{caveat.code}]: {caveat.message}")
    return fits
