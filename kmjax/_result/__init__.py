"""Results: estimates with their errors, and how they are shown and stored. NumPy only."""

from kmjax._result.fit import Fit
from kmjax._result.loading import load
from kmjax._result.noise_fit import NoiseFit
from kmjax._result.parameters import Parameter, noise_parameters, parameters
from kmjax._result.records import Caveat, Evidence, ModelTest

__all__ = [
    "Caveat",
    "Evidence",
    "Fit",
    "ModelTest",
    "NoiseFit",
    "Parameter",
    "load",
    "noise_parameters",
    "parameters",
]
