"""Monte Carlo ensembles: the pipeline of `fit` over many simulated series.

The estimator by moments sums each series as it is simulated, and does not hold it in memory.
"""

from kmjax._many.ensemble.calls import bootstrap, ensemble
from kmjax._many.ensemble.study import Study

__all__ = ["Study", "bootstrap", "ensemble"]
