"""`kmjax.fit_noise`."""

from collections.abc import Sequence
from typing import Any

from kmjax._data.cleaning import Cleaning
from kmjax._data.dataset import Dataset
from kmjax._fit.finish import noise_result, raise_warnings
from kmjax._fit.inputs import even_recording
from kmjax._fit.results import NoiseFit
from kmjax._moments.estimator import MomentEstimator
from kmjax._moments.options import noise_options
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import standard_numerics


def fit_noise(
    data: Any,
    dt: float | None = None,
    *,
    max_lag: int | None = None,
    order: int = 3,
    subtract: str | None = None,
    subtract_period: float | Sequence[float] | None = None,
    drop_outliers: bool = False,
    every: int = 1,
    progress: bool | None = None,
) -> NoiseFit:
    """The paper's fit of the measurement noise alone: Z(τ) = polynomial in τ − (I − Mᵏ) V.

    It needs no model of the process. `order` is the degree of the polynomial, and all lags up to `max_lag`
    count equally. M is zero if the data show no memory in the noise, and V too if they show no noise.
    The other arguments are those of `fit`.
    """
    options = noise_options(max_lag, order)
    cleaning = Cleaning.checked(subtract, subtract_period, drop_outliers, every)
    with standard_numerics(), one_blas_thread():
        dataset = Dataset(even_recording(data, dt)).cleaned(cleaning)
        return raise_warnings(noise_result(MomentEstimator(options).estimate(dataset, progress), dataset))
