"""What an estimator is, and what it hands on. The checks, the summary and the figures need nothing else."""

from kmjax._estimator.estimate import BlockStatistics, Estimate, EstimateBatch, FittedSeries, Standardised
from kmjax._estimator.estimator import Estimator

__all__ = ["BlockStatistics", "Estimate", "EstimateBatch", "Estimator", "FittedSeries", "Standardised"]
