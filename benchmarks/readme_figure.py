"""Draw docs/figures/readme.png: a double well recovered from a series with strong correlated noise.

Run it from a clone: python benchmarks/readme_figure.py
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import kmjax

BLUE, RED, GREY = "#2b9be0", "#d55e00", "#9a9a9a"
SAMPLES = 10**6
SHOWN = slice(1300, 2100)  # a passage to the upper well and back
COLOURS = 96  # of the saved image, whose palette halves its size


def draw_path(axes: Axes, time: np.ndarray, data: np.ndarray, true: np.ndarray, path: np.ndarray) -> None:
    estimate, lower, upper = path
    axes.plot(time, data, "o", color=GREY, markersize=2.3, markeredgewidth=0, label="measured")
    axes.plot(time, true, color="black", linewidth=0.7, zorder=3, label="truth")
    draw_estimate(axes, time, estimate, lower, upper)
    axes.set(xlabel="time", ylabel="$x$", xlim=time[[0, -1]])
    axes.set_title(f"Path ({len(time)} of {SAMPLES:,} samples)")


def draw_estimate(axes: Axes, x: np.ndarray, estimate: np.ndarray, *limits: np.ndarray) -> None:
    axes.fill_between(x, *limits, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, estimate, color=BLUE, linewidth=2.4, label="recovered, with its 95 % band")


def main() -> None:
    process, noise, dt = kmjax.system("double-well")
    data = kmjax.simulate(process, n=SAMPLES, dt=dt, noise=noise, seed=0)[:, 0]
    true = kmjax.simulate(process, n=SHOWN.stop, dt=dt, seed=0)  # the same path, without the noise
    fit = kmjax.fit(data, dt=dt)
    path = np.array(fit.smooth(data[: 2 * SHOWN.stop]))

    figure = Figure(figsize=(10, 3.3), dpi=170, layout="constrained")
    series, drift, diffusion = figure.subplots(1, 3, width_ratios=[2.1, 1, 1], gridspec_kw={"wspace": 0.05})
    draw_path(series, dt * np.arange(SAMPLES)[SHOWN], data[SHOWN], true[SHOWN], path[:, SHOWN, 0])
    x = np.linspace(-1.6, 1.6, 161)
    for axes, band, truth, power, degree in (
        (drift, fit.drift_band(x), process.drift(x), 1, fit.drift_degree),
        (diffusion, fit.diffusion_band(x), process.diffusion(x), 2, fit.diffusion_degree),
    ):
        naive = np.polynomial.Polynomial.fit(data[:-1], np.diff(data) ** power / dt, degree)
        draw_estimate(axes, x, *(side.ravel() for side in band))
        axes.plot(x, truth.ravel(), color="black", linewidth=0.7)
        axes.plot(x, naive(x), "--", color=RED, label="estimate that ignores the noise")
        axes.set(xlabel="$x$", xlim=x[[0, -1]])
    drift.set(title="Drift $D^{(1)}(x)$", ylim=(-3, 3))
    diffusion.set(title="Diffusion $D^{(2)}(x)$", ylim=(0, None))
    figure.legend(
        handles=[*series.lines, drift.lines[-1]], loc="outside lower center", ncols=4, frameon=False
    )
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(COLOURS)
    image.save(Path(__file__).parents[1] / "docs" / "figures" / "readme.png", optimize=True)


if __name__ == "__main__":
    main()
