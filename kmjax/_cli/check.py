"""`kmjax check`."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import click

import kmjax
from kmjax._cli.console import Count, note
from kmjax._errors import FitWarning

# The largest difference between device and CPU that counts as agreement, in standard errors. Rounding gives a
# few thousandths, and products at a GPU's lower precision far more.
AGREEMENT = 0.05
_SYSTEM = "double-well"


@click.command("check")
@click.option("--samples", type=Count(10**4), default="1e6", show_default=True, help="Length of each series.")
@click.option("--realizations", type=Count(1), default=16, show_default=True, help="Members of the ensemble.")
def command(samples: int, realizations: int) -> None:
    """Run a fit and a small ensemble on JAX's device and on the CPU, and compare results and times.

    The exit status is 1 if the two disagree.
    """
    import jax

    from kmjax._runtime.stage import default_devices

    devices = default_devices()
    click.echo(f"kmjax {kmjax.__version__}, JAX {jax.__version__}: {len(devices)} × {devices[0].device_kind}")
    if devices[0].platform == "cpu":
        click.echo(
            "JAX sees no accelerator, so both runs use the CPU. "
            'For an NVIDIA card, install the extra "cuda13", or "cuda" for CUDA 12.'
        )
    try:
        jax.local_devices(backend="cpu")
    except RuntimeError:
        raise kmjax.InputError("JAX's CPU is switched off. Unset JAX_PLATFORMS, or add cpu to it.") from None

    process, noise, dt = kmjax.system(_SYSTEM)
    series = kmjax.simulate(process, samples, dt, noise)
    works = {
        f"Fit of {samples:,} samples": lambda: kmjax.fit(series, dt, diffusion_degree=0),
        f"Ensemble of {realizations}": lambda: kmjax.ensemble(
            process, samples, dt, noise, realizations
        ).estimates["default"],
    }
    rows, differences = [["", "device, s", "first time", "CPU, s", "first time", "difference"]], []
    for label, work in works.items():
        note(f"{label} ...")
        found, *times = timed(work)
        with jax.default_device("cpu"):
            expected, *cpu_times = timed(work)
        differences.append(largest_difference(found, expected))
        rows.append(
            [label, *(f"{seconds:.2f}" for seconds in (*times, *cpu_times)), f"{differences[-1]:.1e}"]
        )
    for first, *cells in rows:
        click.echo(f"{first:<28}" + "".join(f"{cell:>12}" for cell in cells))
    click.echo("The first time includes compilation. The difference is the largest one, in standard errors.")
    if not all(difference <= AGREEMENT for difference in differences):
        click.echo("The device and the CPU DISAGREE. Set JAX_PLATFORMS=cpu, and please report this output.")
        raise SystemExit(1)
    click.echo("The device and the CPU agree.")


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """Run the work twice. Gives its result, and the seconds of the second and of the first run."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            result = work()
        seconds.append(time.perf_counter() - start)
    return result, seconds[1], seconds[0]


def largest_difference(found: Any, expected: Any) -> float:
    """The largest difference between two results' values and errors, in standard errors.

    It is NaN if a member failed on either side.
    """
    import numpy as np

    unit = np.where(expected.stderr > 0, expected.stderr, 1)
    return float(abs(np.array([found.values - expected.values, found.stderr - expected.stderr]) / unit).max())
