"""Z(τ), the correlation of the increments with their starting point, and its fit."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmjax._output.plots.canvas import SMALL, Target, cells, finish, new_figure, note, style
from kmjax._output.plots.labels import Labels
from kmjax._result import FitResult, Result
from kmjax._result.bands import mean_diffusion

LAG_LABEL = r"lag $\tau$ (samples)"
_MAX_STEPS = 400


def plot_noise_fit(fit: Result, path: Target) -> Figure:
    dimension, labels = len(fit.variables), Labels.of(fit)
    figure = new_figure(2.2 + 2.4 * dimension, 1.5 + 1.8 * dimension)
    grid, order = cells(figure, dimension, dimension), fit.settings.get("order", 3)
    for i, j in product(range(dimension), repeat=2):
        draw_z(grid[i * dimension + j], fit, [(i, j)], np.ones(dimension), order if order in range(9) else 3)
        grid[i * dimension + j].set(
            ylabel=f"$Z{labels.subscript((i, j))}$", xlabel=LAG_LABEL if i == dimension - 1 else ""
        )
    figure.legend(handles=z_key(fit), loc="outside lower center", ncols=3, frameon=False, fontsize=SMALL)
    return finish(figure, fit.warnings, path)


def z_key(fit: Result) -> list[Line2D]:
    noise = "noise and blur" if fit._model.instrument.blurs else "noise"
    return [
        Line2D([], [], color="black", linestyle="", marker="o", markersize=3, label="data"),
        Line2D([], [], color="black", linewidth=1, label=f"{noise} + background"),
        Line2D([], [], color="black", linewidth=1, linestyle=":", label=f"{noise} alone"),
    ]


def draw_z(
    axes: Axes, fit: Result, components: Sequence[tuple[int, ...]], units: np.ndarray, order: int
) -> None:
    lags, z = np.asarray(fit.evidence.lags), np.asarray(fit.evidence.z)
    if not np.isfinite(z).all(axis=(1, 2)).any():
        return note(axes, "Z(τ) was not kept")
    steps, noise, total = z_model(fit, order)
    labels = Labels.of(fit)
    for index, (i, j) in enumerate(components):
        (colour, marker), unit = style(index), units[i] * units[j]
        label = f"$Z{labels.subscript((i, j))}$"
        axes.plot(lags, z[:, i, j] / unit, marker, color=colour, markersize=2.5, label=label)
        axes.plot(steps, total[:, i, j] / unit, color=colour, linewidth=1)
        axes.plot(steps, noise[:, i, j] / unit, ":", color=colour, linewidth=1)
    axes.set_xlim(left=0)


def z_model(fit: Result, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lags k from 0, the noise's part C(k) − C(0) there, and that plus the process's smooth background.

    C is the noise's autocovariance, to which an instrument's blur adds −ρ(k) D2 dt.
    The background is the least-squares polynomial through the origin of what the noise leaves of Z.
    """
    lags, z = np.asarray(fit.evidence.lags), np.asarray(fit.evidence.z)
    known = np.isfinite(z).all(axis=(1, 2))
    lags, z, last = lags[known], z[known], max(int(lags[known].max()), 1)
    instrument, step_variance = fit._model.instrument, np.zeros(z.shape[1:])
    if instrument.blurs and isinstance(fit, FitResult):
        step_variance = mean_diffusion(fit) * (fit.dt or 1.0)

    def noise(at: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # a failed fit may have an unstable M
            at = np.append(0, at)
            covariances = fit.noise.autocovariance(at) - instrument.blur(at)[:, None, None] * step_variance
            return covariances[1:] - covariances[0]

    def basis(at: np.ndarray) -> np.ndarray:
        return (at[:, None] / last) ** np.arange(1, min(order, len(lags)) + 1)

    steps = np.union1d(np.linspace(0, last, _MAX_STEPS).astype(int), lags)
    background = np.tensordot(basis(steps) @ np.linalg.pinv(basis(lags)), z - noise(lags), axes=1)
    return steps, noise(steps), noise(steps) + background
