"""Where the data lie along one coordinate, and where they are too few to shape a curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kmjax._output.plots.canvas import GREY
from kmjax._result import FitResult
from kmjax._result.records import Portrait

_THIN = 0.05  # the share of the mean count below which a bin has hardly any say in the fit
_FEWEST, _PLENTY = 2, 1000  # samples in a bin that are always too few, and always enough
_ROUNDS = 200  # the iterations of the deconvolution


def draw_support(axes: Axes, fit: FitResult, portrait: Portrait, along: int, to_scale: bool = False) -> None:
    """Hatch where the data are few, and draw their histogram.

    With `to_scale` it is a density. Otherwise it lies along the bottom of the panel on a scale of its own.
    """
    counts, upright = portrait.histograms[along], axes.get_xaxis_transform()
    edges, heights = portrait.span(along, len(counts) + 1), np.append(counts, counts[-1])
    look: dict[str, Any] = {"color": GREY, "alpha": 0.22, "linewidth": 0, "zorder": 0, "step": "post"}
    if to_scale:
        heights = heights / portrait.samples / (edges[1] - edges[0])
    else:
        heights, look["transform"] = 0.2 * heights / max(counts.max(), 1), upright
    axes.fill_between(edges, heights, label="data density", **look)
    if (thin := _thin_bins(fit, portrait, along)).any():
        look = {"facecolor": "none", "edgecolor": "#cccccc", "hatch": "////", "linewidth": 0, "zorder": 0}
        look["label"] = "few data: the model's form decides"
        axes.fill_between(edges.repeat(2)[1:-1], 1, where=thin.repeat(2), transform=upright, **look)


def supported_range(fit: FitResult, portrait: Portrait, along: int) -> np.ndarray:
    """The ends of the range without the bins at either end that have few data."""
    enough = np.flatnonzero(~_thin_bins(fit, portrait, along))
    edges = portrait.span(along, portrait.histograms.shape[1] + 1)
    return edges[[enough[0], enough[-1] + 1] if len(enough) else [0, -1]]


def _thin_bins(fit: FitResult, portrait: Portrait, along: int) -> np.ndarray:
    """Which bins of the histogram the hidden process seldom visited."""
    counts, observed = (
        portrait.histograms[along] * max(fit.samples / portrait.samples, 1),
        fit._model.observed,
    )
    if along in observed:
        channel, width = observed.index(along), np.ptp(portrait.limits[along]) / len(counts)
        if (variance := fit.noise.covariance[channel, channel] / width**2) > 0:
            counts = _deconvolved(counts, variance)
    elif along in fit._model.position_of:  # the measured velocities are steps, which say little of true ones
        return np.zeros(len(counts), bool)
    blur = _blur(len(counts), 1)  # a single empty bin is only scatter
    return blur @ counts / blur.sum(axis=1) < np.clip(_THIN * counts.mean(), _FEWEST, _PLENTY)


def _deconvolved(counts: np.ndarray, variance: float) -> np.ndarray:
    """The counts without a normal noise, which fills barriers and tails, by Richardson–Lucy deconvolution."""
    blur, hidden = _blur(len(counts), variance), np.full(len(counts), counts.mean())
    for _ in range(_ROUNDS):
        hidden *= blur @ (counts / np.maximum(blur @ hidden, 1e-300)) / blur.sum(axis=1)
    return hidden


def _blur(bins: int, variance: float) -> np.ndarray:
    """The share of each bin that a normal noise of this variance, in squared bins, moves to each other."""
    shares = np.exp(-(np.subtract.outer(np.arange(bins), np.arange(bins)) ** 2) / (2 * variance))
    return shares / shares.sum(axis=1).max()
