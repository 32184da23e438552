"""`kmjax demo`."""

from typing import TYPE_CHECKING

import click

import kmjax
from kmjax._cli.console import Count, note
from kmjax._cli.fit import fit_and_warn

if TYPE_CHECKING:
    import numpy as np

    from kmjax._fit.results import Fit
    from kmjax._model.systems import System

_SERIES = 5  # the number of series. One says little about the error bars, since its estimates stray together.
_TITLES = {
    "D1": "Drift",
    "D2": "Diffusion",
    "V": "Covariance of the noise",
    "M": "Correlation of the noise over one sample",
}


@click.command("demo")
@click.option("--samples", type=Count(1), default="2e6", show_default=True, help="Length of each series.")
@click.option("--seed", type=Count(0), default=0, show_default=True, help="That of the first series.")
def command(samples: int, seed: int) -> None:
    """Recover a known system from noisy simulations of it."""
    system = kmjax.system("paper-2d")
    process, noise, dt = system
    degrees = {"drift_degree": process.drift_degree, "diffusion_degree": process.diffusion_degree}
    note(f"Fitting {_SERIES} simulations of paper-2d, with strong, correlated measurement noise ...")
    results = [
        fit_and_warn(kmjax.simulate(process, n=samples, dt=dt, noise=noise, seed=own), dt=dt, **degrees)
        for own in range(seed, seed + _SERIES)
    ]
    lines = [*_table(system, results[0]), "", *_joint_verdict(system, results)]
    click.echo("\n".join([*lines, "For your own data: kmjax fit FILE --dt DT"]))


def _truth(system: "System", result: "Fit") -> "np.ndarray":
    model = result._model
    return model.join(model.values_of(system.process), model.noise.values_of(system.noise))


def _table(system: "System", result: "Fit") -> list[str]:
    rows = list(zip(result.names, _truth(system, result), result.values, result.stderr, strict=True))
    lines = [f"dX = D1(X) dt + sqrt(D2(X)) dW, from {result.samples:,} noisy samples at dt = {system.dt:g}"]
    for symbol, title in _TITLES.items():
        lines += ["", f"{title:<42}{'true':>8}{'estimate':>11}{'error':>10}"]
        for name, true, value, error in rows:
            if name.startswith(f"{symbol}["):
                lines.append(f"  {name:<40}{true:8.4f}{value:11.4f}  ± {error:6.4f}")
    return lines


def _joint_verdict(system: "System", results: "list[Fit]") -> list[str]:
    """Lines that say how far the estimates of each series, taken together, lie from the truth.

    The estimates are correlated, so a count of those within their error bars would scatter widely. The
    distance is Mahalanobis's, per estimate. It gets no p-value: the covariance is itself estimated, so its
    square scatters a fifth more than a chi-square would.
    """
    import numpy as np

    pairs = [(each.values - _truth(system, each), each.covariance) for each in results]
    squares = np.array([off @ np.linalg.solve(covariance, off) / len(off) for off, covariance in pairs])
    distances = ", ".join(f"{each:.1f}" for each in np.sqrt(squares))
    return [
        f"This is the first of {len(results)} series. Taken together, with their correlations, the estimates",
        f"of each lie {distances} standard errors from the truth. Right error bars give about 1.",
    ]
