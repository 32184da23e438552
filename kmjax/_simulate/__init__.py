"""Simulation: another source of series, and of chunks for ensembles."""

from kmjax._simulate.series import simulate

__all__ = ["simulate"]
