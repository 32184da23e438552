"""Statistics of the data beside those of the simulated fit, with the band that sampling explains."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from kmjax._errors import InputError
from kmjax._model.angles import wrapped
from kmjax._output.plots.canvas import BLUE, DARK, GREY, note
from kmjax._output.plots.labels import Labels
from kmjax._output.plots.replicas import Replicas, is_free, stencil_of
from kmjax._output.plots.z_curves import LAG_LABEL
from kmjax._output.report.content import time_unit
from kmjax._result import FitResult
from kmjax._result.motion import spectrum, squared_displacement, steps_of
from kmjax._result.records import Band, Portrait
from kmjax._result.stretches import autocorrelation, histograms

_NOT_KEPT = "This saved fit\nholds no {}"
_FEW_DECADES = 200  # a logarithmic axis that spans less than this ratio needs ticks between the decades


class Comparison:
    """The panels that compare the data with the simulated fit.

    Each method draws one panel for one variable. The model is simulated once, when first needed.
    """

    def __init__(self, fit: FitResult, portrait: Portrait) -> None:
        self._fit, self._portrait, self._labels = fit, portrait, Labels.of(fit)
        self.free, self.failure = is_free(fit), ""
        self.known: tuple[str, ...] = ("density", "autocorrelation", "spectrum", "steps", "displacement")
        if not fit._has_single_steps:  # every other panel needs single steps
            self.known = ("density",)
        # Only what was measured, or formed from that by a stencil, can stand beside a simulation.
        self.variables = fit.variables[: None if stencil_of(fit) else fit._model.noise.dimension]
        self._band = cache(self._simulated)

    def kinds(self, axis: int) -> tuple[str, ...]:
        """The panels that tell most about a variable."""
        if self.free or self._fit._free_positions[axis]:
            kinds = ("steps", "displacement", "spectrum")
        else:
            kinds = ("density", "displacement" if self._fit._circles[axis] else "autocorrelation", "spectrum")
        return tuple(kind for kind in kinds if kind in self.known)

    @cached_property
    def _replicas(self) -> Replicas | None:
        try:
            return Replicas(self._fit, self._portrait)
        except InputError as error:
            self.failure = str(error).partition(". ")[0].rstrip(".") + "."  # the rest advises on `simulate`
            return None

    def _simulated(self, statistic: Callable, shape: tuple[int, int] | None) -> Band | None:
        return self._replicas.band(statistic, shape) if self._replicas else None

    def _draw_model(
        self,
        axes: Axes,
        places: np.ndarray,
        statistic: Callable[[np.ndarray], np.ndarray],
        axis: int,
        shown: Callable[[np.ndarray], np.ndarray] = np.asarray,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """Draw the model's band for one variable's statistic, which `shown` maps to what is drawn."""
        if band := self._band(statistic, shape):
            mean, lower, upper = (shown(side[:, axis]) for side in band)
            label = "simulated fit, with its noise"
            if self.free and self._fit.diffusion_degree != 0:
                label += " and the mean D2"
            axes.plot(places, mean, color=BLUE, linewidth=1.2, label=label)
            axes.fill_between(
                places, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label="95 % sampling band"
            )

    def density(self, axes: Axes, axis: int) -> None:
        portrait = self._portrait
        counts = portrait.histograms[axis] / portrait.samples
        self._draw_histogram(axes, axis, counts, portrait.limits[axis], self._shares)
        axes.set_xlabel(self._labels.axis(axis))

    def steps(self, axes: Axes, axis: int) -> None:
        if (motion := self._portrait.motion) is None:
            return note(axes, _NOT_KEPT.format("steps"))
        counts = motion.step_histograms[axis] / motion.steps
        self._draw_histogram(axes, axis, counts, motion.step_limits[axis], self._step_shares)
        axes.set_xlabel(f"step in ${self._labels.symbols[axis]}$")

    def _draw_histogram(
        self, axes: Axes, axis: int, shares: np.ndarray, limits: np.ndarray, statistic: Callable
    ) -> None:
        edges, width = np.linspace(limits[0], limits[1], len(shares) + 1, retstep=True)
        axes.stairs(shares / width, edges, fill=True, color=GREY, alpha=0.45, label="data")
        self._draw_model(axes, edges[:-1] + width / 2, statistic, axis, lambda side: side / width)
        axes.set(ylabel="density", ylim=(0, None))

    def autocorrelation(self, axes: Axes, axis: int) -> None:
        portrait = self._portrait
        _draw_data(axes, portrait.lags, portrait.autocorrelation[:, axis])
        self._draw_model(axes, portrait.lags, self._correlations, axis)
        axes.set(xlabel=LAG_LABEL, ylabel=f"autocorrelation of ${self._labels.symbols[axis]}$")

    def displacement(self, axes: Axes, axis: int) -> None:
        if (motion := self._portrait.motion) is None:
            return note(axes, _NOT_KEPT.format("displacements"))
        lags = self._portrait.lags[1:]  # logarithmic axes have no place for lag 0
        _draw_data(axes, lags, motion.squared_displacement[1:, axis])
        self._draw_model(axes, lags, self._log_displacements, axis, np.exp)
        _logarithmic(axes, LAG_LABEL, f"mean squared change of ${self._labels.symbols[axis]}$")

    def spectrum(self, axes: Axes, axis: int) -> None:
        if (motion := self._portrait.motion) is None:
            return note(axes, _NOT_KEPT.format("power spectrum"))
        if not motion.segments:
            return note(axes, "The stretches without a gap\nare too short for a spectrum")
        dt, shape = self._fit.dt or 1.0, (motion.segments, motion.segment_length)
        _draw_data(axes, motion.frequencies / dt, motion.power[:, axis] * dt)
        self._draw_model(
            axes, motion.frequencies / dt, _log_power, axis, lambda side: np.exp(side) * dt, shape
        )
        unit = self._labels.text(time_unit(self._fit)) or "unit of time"
        _logarithmic(
            axes, f"frequency (cycles per {unit})", f"power spectrum of ${self._labels.symbols[axis]}$"
        )

    def _shares(self, stretches: np.ndarray) -> np.ndarray:
        portrait = self._portrait
        points = wrapped(np.concatenate(stretches), self._fit._circles)
        return histograms(points, portrait.limits[: points.shape[1]], portrait.histograms.shape[1]).T / len(
            points
        )

    def _step_shares(self, stretches: np.ndarray) -> np.ndarray:
        steps, motion = steps_of(list(stretches)), self._portrait.motion
        assert motion
        return histograms(
            steps, motion.step_limits[: steps.shape[1]], motion.step_histograms.shape[1]
        ).T / len(steps)

    def _correlations(self, stretches: np.ndarray) -> np.ndarray:
        return autocorrelation(list(stretches), self._portrait.lags)

    def _log_displacements(self, stretches: np.ndarray) -> np.ndarray:
        return _log(squared_displacement(list(stretches), self._portrait.lags[1:]))


def _log_power(segments: np.ndarray) -> np.ndarray:
    return _log(spectrum(segments)[1])


def _log(positive: np.ndarray) -> np.ndarray:
    return np.log(np.where(positive > 0, positive, np.nan))


def _draw_data(axes: Axes, places: np.ndarray, values: np.ndarray) -> None:
    axes.plot(places, values, "o", color=DARK, markersize=2.2, zorder=3, label="data")


def _logarithmic(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(NullFormatter())
        if high < _FEW_DECADES * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
