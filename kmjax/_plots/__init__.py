"""Figures of results. Importing this package imports Matplotlib."""

from kmjax._plots.diagnostics import plot_diagnostics
from kmjax._plots.model import plot_fit
from kmjax._plots.z_curves import plot_noise_fit

__all__ = ["plot_diagnostics", "plot_fit", "plot_noise_fit"]
