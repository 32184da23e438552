"""Langevin equations from noisy time series.

The convention is dX = D1(X) dt + sqrt(D2(X)) dW, with no factor 2.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kmjax._version import __version__ as __version__

if TYPE_CHECKING:
    from kmjax._data.files import Recording, read
    from kmjax._errors import FitWarning, InputError
    from kmjax._fit.comparison import compare
    from kmjax._fit.noise_fit import fit_noise
    from kmjax._fit.population_fit import fit_populations
    from kmjax._fit.process_fit import fit
    from kmjax._fit.results import Fit, NoiseFit, load
    from kmjax._fit.sums import Sums
    from kmjax._many.each import fit_each
    from kmjax._many.ensemble import Study, bootstrap, ensemble
    from kmjax._many.fits import Fits
    from kmjax._model.noise import Noise
    from kmjax._model.parameters import Parameter
    from kmjax._model.polynomial import variables
    from kmjax._model.process import Process
    from kmjax._model.systems import system
    from kmjax._moments.weights.fourier import Fourier
    from kmjax._moments.weights.gaussian import GaussianGrid
    from kmjax._moments.weights.polynomial import Polynomials
    from kmjax._moments.weights.spline import BSplines
    from kmjax._populations.result import Populations
    from kmjax._runtime.cache import enable_cache
    from kmjax._simulate import simulate

# Names load on first use, so that `kmjax --help` does not pay for importing JAX.
_HOMES = {
    "BSplines": "_moments.weights.spline",
    "Fit": "_fit.results",
    "FitWarning": "_errors",
    "Fits": "_many.fits",
    "Fourier": "_moments.weights.fourier",
    "GaussianGrid": "_moments.weights.gaussian",
    "InputError": "_errors",
    "Noise": "_model.noise",
    "NoiseFit": "_fit.results",
    "Parameter": "_model.parameters",
    "Polynomials": "_moments.weights.polynomial",
    "Populations": "_populations.result",
    "Process": "_model.process",
    "Recording": "_data.files",
    "Study": "_many.ensemble",
    "Sums": "_fit.sums",
    "bootstrap": "_many.ensemble",
    "compare": "_fit.comparison",
    "enable_cache": "_runtime.cache",
    "ensemble": "_many.ensemble",
    "fit": "_fit.process_fit",
    "fit_each": "_many.each",
    "fit_noise": "_fit.noise_fit",
    "fit_populations": "_fit.population_fit",
    "load": "_fit.results",
    "read": "_data.files",
    "simulate": "_simulate",
    "system": "_model.systems",
    "variables": "_model.polynomial",
}

__all__ = [
    "BSplines",
    "Fit",
    "FitWarning",
    "Fits",
    "Fourier",
    "GaussianGrid",
    "InputError",
    "Noise",
    "NoiseFit",
    "Parameter",
    "Polynomials",
    "Populations",
    "Process",
    "Recording",
    "Study",
    "Sums",
    "bootstrap",
    "compare",
    "enable_cache",
    "ensemble",
    "fit",
    "fit_each",
    "fit_noise",
    "fit_populations",
    "load",
    "read",
    "simulate",
    "system",
    "variables",
]


def __getattr__(name: str) -> Any:
    if name in ("bases", "core"):
        return import_module(f"kmjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'kmjax' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"kmjax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "bases", "core"]
