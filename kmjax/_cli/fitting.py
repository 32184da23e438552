"""The flags that say what is fitted, and how. Each is named as its keyword of `kmjax.fit`."""

import math

import click

from kmjax._cli.choices import BasisName, Period, Registered, Solver, Weights, method_names, noise_choices
from kmjax._cli.console import Count, Step, flag_group


def _held_terms(
    ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | None:
    held = {}
    for text in texts:
        label, _, value = text.rpartition("=") if "=" in text else (text, "", "0")
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise click.BadParameter(f"{text!r} is not a term and a number, such as 'D1[x]: x^2=0'.")
        held[label.strip()] = number
    return held or None


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


# `kmjax ensemble` has these too.
shared_options = flag_group(
    click.option(
        "--noise",
        type=Registered(noise_choices),
        metavar="[auto|correlated|white|none|white+correlated|proportional|...]",
        help="The noise model. Default: auto.",
    ),
    click.option("--drift", type=BasisName(), help="A basis in place of the degree: spline, fourier:4 ..."),
    click.option("--diffusion", type=BasisName(), help="The same for D2."),
    click.option("--noise-memory", type=Count(0), help="Fit a noise with any covariances up to this lag."),
    click.option("--exposure", type=float, help="Share of dt, 0 to 1, over which each sample is averaged."),
    click.option(
        "--lowpass", type=float, help="Time constant, in samples, of a first-order filter on the signal."
    ),
    click.option("--max-lag", type=Count(1), help="Longest lag, in samples. Default: from the data."),
    click.option(
        "--solver",
        type=Solver(),
        help="An Optax optimiser, such as lbfgs or adam:0.03. Default: Levenberg-Marquardt.",
    ),
)

fitting_options = flag_group(
    click.option("--drift-degree", type=Count(0), default=3, show_default=True, help="Total degree of D1."),
    click.option(
        "--diffusion-degree", type=Count(0), default=2, show_default=True, help="Total degree of D2."
    ),
    click.option(
        "--period",
        type=Period(),
        multiple=True,
        help="Of an angle, such as 2pi or 360. Repeat it for each variable, with none for the others.",
    ),
    click.option(
        "--inputs", multiple=True, metavar="NAME", help="A column that drives the process, or time."
    ),
    click.option(
        "--errors",
        multiple=True,
        metavar="NAME",
        help="The column of each sample's known standard deviation. Repeat it for each variable.",
    ),
    click.option("--inertia", is_flag=True, help="The columns are positions of a second-order process."),
    click.option(
        "--method",
        type=Registered(method_names),
        metavar="[likelihood|integral|full|free|linear|...]",
        help="The likelihood, or moments. Default: integral, or the likelihood for what that cannot fit.",
    ),
    click.option("--order", type=Count(1), help="Order in the lag, for the methods free and full."),
    shared_options,
    click.option("--weights", type=Weights(), help="Such as GaussianGrid:4 or Polynomials:3."),
    click.option("--smoothing", type=float, help="The weights see a past that decays in so many samples."),
    click.option("--weighting", type=_choice("optimal", "uniform"), help="Default: optimal."),
    click.option(
        "--hold",
        multiple=True,
        callback=_held_terms,
        metavar="TERM[=VALUE]",
        help="Hold a term at 0 or at a value, as in 'D1[x]: x^2' or 'D2[x,x]: 1=0.5'. Repeatable.",
    ),
    click.option("--select", is_flag=True, help="Drop the terms that the data do not need, and refit."),
    click.option("--block-length", type=Count(1), help="Samples in each block that errors come from."),
    click.option("--max-equations", type=Count(1), help="A limit on the equations, met by fewer lags."),
    click.option("--precision", type=_choice("mixed", "float64"), help="Of the sums. Default: mixed."),
    click.option("--subtract", type=_choice("mean", "trend", "common"), help="Take it from the data first."),
    click.option(
        "--subtract-period",
        type=Step(),
        multiple=True,
        metavar="PERIOD",
        help="Remove a periodic signal and its harmonics. In the unit of dt, and repeatable.",
    ),
    click.option("--drop-outliers", is_flag=True, help="Treat spikes and stuck values as gaps."),
    click.option("--every", type=Count(1), help="Keep every n-th sample."),
)
