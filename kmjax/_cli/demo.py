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

_RARE = 0.05  # the p-value below which the deviations get a remark
_TITLES = {
    "D1": "Drift",
    "D2": "Diffusion",
    "V": "Covariance of the noise",
    "M": "Correlation of the noise over one sample",
}


@click.command("demo")
@click.option("--samples", type=Count(1), default="2e6", show_default=True, help="Length of the series.")
@click.option(
    "--seed", type=Count(0), default=0, show_default=True, help="Another seed gives another series."
)
def command(samples: int, seed: int) -> None:
    """Recover a known system from a noisy simulation of it."""
    system = kmjax.system("paper-2d")
    process, noise, dt = system
    note(f"Simulating {samples:,} samples of paper-2d, with strong, correlated measurement noise ...")
    series = kmjax.simulate(process, n=samples, dt=dt, noise=noise, seed=seed)
    note("Fitting ...")
    result = fit_and_warn(
        series, dt=dt, drift_degree=process.drift_degree, diffusion_degree=process.diffusion_degree
    )
    click.echo(_comparison(system, result))


def _comparison(system: "System", result: "Fit") -> str:
    process, noise, dt = system
    model = result._model
    truth = model.join(model.values_of(process), model.noise.values_of(noise))
    lines = [f"dX = D1(X) dt + sqrt(D2(X)) dW, from {result.samples:,} noisy samples at dt = {dt:g}"]
    for symbol, title in _TITLES.items():
        lines += ["", f"{title:<42}{'true':>8}{'estimate':>11}{'error':>10}"]
        for name, true, value, error in zip(result.names, truth, result.values, result.stderr, strict=True):
            if name.startswith(f"{symbol}["):
                lines.append(f"  {name:<40}{true:8.4f}{value:11.4f}  ± {error:6.4f}")
    verdict = _joint_verdict(result.values - truth, result.covariance)
    return "\n".join([*lines, "", *verdict, "For your own data: kmjax fit FILE --dt DT"])


def _joint_verdict(deviations: "np.ndarray", covariance: "np.ndarray") -> list[str]:
    """The estimates are correlated, so a count of those within their error bars would scatter widely."""
    import numpy as np
    from scipy.special import chdtrc

    statistic, count = deviations @ np.linalg.solve(covariance, deviations), len(deviations)
    p_value = chdtrc(count, statistic)
    return [
        f"All {count} estimates lie within {np.ceil(1000 * abs(deviations).max()) / 1000:.3f} of the truth.",
        f"Taken together they are {np.sqrt(statistic / count):.2f} standard errors from it, where about 1 is "
        "expected",
        f"(chi-square {statistic:.1f} on {count} degrees of freedom, with their correlations).",
        f"Chance alone puts {100 * p_value:.1f} % of such series further off (p = {p_value:.2g})."
        + " This one is rare: try another --seed." * bool(p_value < _RARE),
    ]
