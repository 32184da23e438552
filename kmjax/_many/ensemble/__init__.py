"""Monte Carlo ensembles: the pipeline of `fit` over many simulated series. The moments hold none whole."""

from kmjax._many.ensemble.calls import bootstrap, ensemble
from kmjax._many.ensemble.study import Study

__all__ = ["Study", "bootstrap", "ensemble"]
