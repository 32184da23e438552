"""`kmjax simulate`."""

import os
from typing import TYPE_CHECKING, Any, BinaryIO

import click

import kmjax
from kmjax._cli.console import Count, note
from kmjax._cli.outputs import check_outputs, check_suffix, deliver, write_csv
from kmjax._cli.sampling import sampling_keywords, sampling_options
from kmjax._errors import InputError

if TYPE_CHECKING:
    import numpy as np


@click.command("simulate")
@click.argument("system")
@click.option("--samples", type=Count(1), help="Length of the series. Default: 1e6, or that of --times.")
@click.option(
    "--seed", type=Count(0), default=0, show_default=True, help="The same seed gives the same series."
)
@click.option("--exposure", type=float, help="Share of dt, 0 to 1, over which each sample is averaged.")
@click.option(
    "--lowpass", type=float, help="Time constant, in samples, of a first-order filter on the signal."
)
@sampling_options
@click.option(
    "--out", required=True, metavar="FILE", help="A .npy array, or a .csv table with a time column."
)
def command(
    system: str, samples: int | None, times: str | None, errors: tuple[str, ...], out: str, **options: Any
) -> None:
    """Simulate a noisy series.

    SYSTEM is paper-2d, paper-4d, double-well, ou, or the file of a saved fit.
    """
    import numpy as np

    from kmjax._data.known_errors import shaped_errors
    from kmjax._model.systems import SYSTEMS
    from kmjax._runtime.atomic import atomic_write

    check_outputs({"--out": out}, [*[system] * (system not in SYSTEMS), *filter(None, [times])])
    check_suffix("--out", out, (".npy", ".csv"))
    model: Any
    if system in SYSTEMS:
        model, noise, dt = kmjax.system(system)
    elif os.path.exists(system):
        model, noise = kmjax.load(system), None
        dt = model.dt
    else:
        raise InputError(
            f"There is no system or file {system!r}. Choose {', '.join(SYSTEMS)} or a saved fit."
        )
    options |= sampling_keywords(times, errors, model)
    series = kmjax.simulate(model, n=samples if times else samples or 10**6, dt=dt, noise=noise, **options)
    names = model.variables[: series.shape[1]]  # with inertia, the positions

    def write() -> None:
        with atomic_write(out) as file:
            if out.lower().endswith(".npy"):
                _write_npy(file, series)
            else:
                known = [shaped_errors(options["errors"], series)] if errors else []
                columns = [*names, *(f"{name} error" for name in names if errors)]
                clock = options["times"] if times else dt * np.arange(len(series))
                write_csv(file, columns, clock, np.hstack([series, *known]))

    deliver({repr(out): write})
    when = f"at the times of {times!r}" if times else f"with dt = {dt:.9g}"
    note(f"Wrote {len(series):,} samples of {', '.join(names)} {when} to {out!r}.")


def _write_npy(file: BinaryIO, series: "np.ndarray") -> None:
    """Write what `numpy.save` would. That asks for the position in the file, and a pipe has none."""
    import numpy as np

    series = np.ascontiguousarray(series)
    np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(series))
    file.write(series.data)
