"""`kmjax ensemble`."""

import json
import os
from collections.abc import Callable
from typing import Any

import click

import kmjax
from kmjax._cli.choices import Registered, method_names
from kmjax._cli.console import Count, Failure, describe, note
from kmjax._cli.fitting import shared_options
from kmjax._cli.outputs import check_folder, check_outputs, check_suffix, deliver, print_result, write_figure
from kmjax._cli.sampling import sampling_keywords, sampling_options
from kmjax._errors import InputError


@click.command("ensemble")
@click.argument("system")
@click.option("--realizations", type=Count(1), default=100, show_default=True, help="The number of series.")
@click.option("--samples", type=Count(1), help="Length of each. Default: 1e6, or that of a fit's data.")
@click.option("--seed", type=Count(0), default=0, show_default=True, help="The same seed, the same series.")
@click.option("--out", metavar="DIR", help="Keep results here as they finish, to resume or extend the study.")
@click.option("--noise-only", is_flag=True, help="Run just the paper's fit of the noise.")
@click.option(
    "--method",
    "methods",
    type=Registered(lambda: (*method_names(), "paper")),
    metavar="[likelihood|integral|full|free|linear|paper|...]",
    multiple=True,
    help="Default: integral, or likelihood if needed. Repeat it to compare. 'paper' is the paper's way.",
)
@click.option("--drift-degree", type=Count(0), help="Total degree of the fitted D1. Default: the true one.")
@click.option("--diffusion-degree", type=Count(0), help="Likewise for D2.")
@shared_options
@sampling_options
@click.option("--batch-size", type=Count(1), help="Series at a time. Default: from the device's memory.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON instead of a table.")
@click.option("--csv", "table", metavar="FILE", help="Save the table.")
@click.option("--plot", metavar="FILE", help="Draw histograms (.png, .pdf or .svg).")
def command(system: str, as_json: bool, table: str | None, plot: str | None, **options: Any) -> None:
    """Simulate many noisy series, fit each, and compare with the truth.

    SYSTEM is paper-2d, paper-4d, double-well, ou, or the file of a saved fit, which gives a parametric
    bootstrap. After an interruption, the same command with --out resumes.
    """
    from kmjax._model.systems import SYSTEMS

    folder = options["out"]
    kept = [] if folder is None else [os.path.join(folder, "study.json")]
    kept += filter(None, [options["times"]])
    outputs = {"--csv": table, "--plot": plot}
    early = {flag: path for flag, path in outputs.items() if not _in_new_folder(path, folder)}
    check_outputs(early, kept if system in SYSTEMS else [system, *kept])
    check_folder("--out", folder)
    check_suffix("--csv", table, (".csv",))
    check_suffix("--plot", plot, (".png", ".pdf", ".svg"))
    if system not in SYSTEMS and not os.path.exists(system):
        raise InputError(
            f"There is no system or file {system!r}. Choose {', '.join(SYSTEMS)} or a saved fit."
        )
    study = _resumably(lambda: _run(system, system in SYSTEMS, **options), folder)
    text = json.dumps(study.to_dict(), allow_nan=False) if as_json else study.summary()
    steps: dict[str, Callable[[], object]] = {"the result": lambda: print_result(text, outputs.values())}
    if table is not None:
        steps[repr(table)] = lambda: study.to_csv(table)
    if plot is not None:
        steps[repr(plot)] = lambda: write_figure(study.plot, plot)
    deliver(steps)


def _in_new_folder(path: str | None, folder: str | None) -> bool:
    """Whether an output lies in the study's folder, which the run has yet to make."""
    if path is None or folder is None or os.path.exists(folder):
        return False
    return os.path.dirname(os.path.abspath(path)) == os.path.abspath(folder)


def _resumably(run: Callable[[], "kmjax.Study"], folder: str | None) -> "kmjax.Study":
    advice = f"Finished batches are kept in {folder!r}; the same command resumes."
    try:
        return run()
    except (KeyboardInterrupt, OSError) as error:
        if folder is None or not os.path.exists(os.path.join(folder, "study.json")):
            raise
        if isinstance(error, OSError):
            raise Failure(f"{describe(error)} {advice}") from error
        note(f"Interrupted. {advice}")
        raise


def _run(
    system: str,
    named: bool,
    samples: int | None,
    methods: tuple[str, ...],
    scheduler: str | None,
    times: str | None,
    errors: tuple[str, ...],
    **given: Any,
) -> "kmjax.Study":
    given = {key: value for key, value in given.items() if value is not None}
    of_estimators = ("drift_degree", "diffusion_degree", "drift", "diffusion", "noise", "max_lag", "solver")
    shared = {key: given.pop(key) for key in of_estimators if key in given}
    if given["noise_only"] and (methods or shared.keys() - {"max_lag"}):
        raise InputError(
            "--noise-only fits no process. Drop it, or --method, --noise, --solver and the bases."
        )
    model = kmjax.system(system) if named else kmjax.load(system)
    if isinstance(model, kmjax.NoiseFit):
        raise InputError(f"{system!r} holds a fit of the noise alone. Give the result of `kmjax fit`.")
    if isinstance(model, kmjax.Populations):
        raise InputError(f"{system!r} holds populations of tracks. Give the result of `kmjax fit`.")
    if not (named or methods) and shared.keys() == {"solver"}:  # a bootstrap keeps its other choices
        given |= shared
    elif methods or shared:
        estimators = {name: {"method": name} for name in methods}
        estimators = estimators or {"noise" if given["noise_only"] else "default": {}}
        given["estimators"] = {name: keywords | shared for name, keywords in estimators.items()}
    given |= sampling_keywords(times, errors, model)
    if isinstance(model, kmjax.Fit):
        return kmjax.bootstrap(model, n=samples, client=scheduler, **given)
    samples = samples if times else samples or 10**6
    return kmjax.ensemble(model.process, samples, model.dt, model.noise, client=scheduler, **given)
