"""Monte Carlo ensembles: the pipeline of `fit` over many simulated series, none of which is ever held."""

from kmjax._ensemble.calls import bootstrap, ensemble
from kmjax._ensemble.study import Study

__all__ = ["Study", "bootstrap", "ensemble"]
