"""Draw docs/figures/readme.png: a double well recovered from a series with strong correlated noise.

Run it from a clone: python benchmarks/readme_figure.py
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kmjax

BLUE, RED, GREY = "#0072b2", "#d55e00", "#b0b0b0"
SAMPLES, SHOWN = 10**6, 2500


def main() -> None:
    process, noise, dt = kmjax.system("double-well")
    data = kmjax.simulate(process, n=SAMPLES, dt=dt, noise=noise, seed=0)
    hidden = kmjax.simulate(process, n=SHOWN, dt=dt, seed=0)  # the same path, without the noise
    fit = kmjax.fit(data, dt=dt)

    figure = Figure(figsize=(10, 3.1), layout="constrained")
    series, drift, diffusion = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
    time = dt * np.arange(SHOWN)
    series.plot(time, data[:SHOWN], color=GREY, linewidth=0.5, label="measured")
    series.plot(time, hidden, color="black", linewidth=0.6, label="hidden process")
    series.set(xlabel="$t$", ylabel="$x$", title=f"{SHOWN:,} of {SAMPLES:,} samples", xlim=(0, time[-1]))

    x, starts, steps = np.linspace(-1.6, 1.6, 161), data[:-1, 0], np.diff(data[:, 0])
    for axes, band, truth, power, degree in (
        (drift, fit.drift_band(x), process.drift(x), 1, fit.drift_degree),
        (diffusion, fit.diffusion_band(x), process.diffusion(x), 2, fit.diffusion_degree),
    ):
        estimate, lower, upper = (side.ravel() for side in band)
        naive = np.polynomial.Polynomial.fit(starts, steps**power / dt, degree)
        axes.fill_between(x, lower, upper, color=BLUE, alpha=0.3, linewidth=0)
        axes.plot(x, estimate, color=BLUE, linewidth=2, label="kmjax, with 95 % band")
        axes.plot(x, naive(x), "--", color=RED, label="ignoring the noise")
        axes.plot(x[::16], truth.ravel()[::16], "o", color="black", markersize=3.5, label="truth")
        axes.set(xlabel="$x$", ylabel=f"$D^{{({power})}}$")
    drift.set(title="Drift", ylim=(-3, 3))
    diffusion.set(title="Diffusion", ylim=(0, None))
    series.legend(frameon=False, fontsize=9, ncols=2, loc="upper center")
    series.margins(y=0.18)
    diffusion.legend(frameon=False, fontsize=9, loc="center")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "figures" / "readme.png", dpi=150)


if __name__ == "__main__":
    main()
