"""`kmjax.fit`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax

from kmjax._fit.finish import raise_warnings
from kmjax._fit.procedure import Procedure
from kmjax._fit.results import Fit
from kmjax._fit.sums import DIFFUSION_DEGREE, DRIFT_DEGREE, Sums, fit_sums
from kmjax._model.bases import Basis
from kmjax._model.noise import Noise
from kmjax._model.process import Process
from kmjax._moments.weights.family import Family
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import standard_numerics


def fit(
    data: Any,
    dt: float | None = None,
    *,
    drift_degree: int = DRIFT_DEGREE,
    diffusion_degree: int = DIFFUSION_DEGREE,
    drift: Basis | None = None,
    diffusion: Basis | None = None,
    model: Process | None = None,
    observed: str | Sequence[str] | None = None,
    period: float | Sequence[float | None] | None = None,
    inputs: str | int | Sequence[str | int] | None = None,
    inertia: bool = False,
    times: Any = None,
    errors: Any = None,
    method: str | None = None,
    order: int | None = None,
    noise: str | Noise = "auto",
    noise_memory: int | None = None,
    exposure: float | None = None,
    lowpass: float = 0,
    max_lag: int | None = None,
    weights: Family | Callable[[jax.Array], jax.Array] | None = None,
    smoothing: float | None = None,
    weighting: str = "optimal",
    hold: Mapping[str, float] | Iterable[str] | None = None,
    select: bool = False,
    block_length: int | None = None,
    max_equations: int | None = None,
    solver: Any = None,
    precision: str = "mixed",
    subtract: str | None = None,
    subtract_period: float | Sequence[float] | None = None,
    drop_outliers: bool = False,
    every: int = 1,
    progress: bool | None = None,
) -> Fit:
    """Recover dX = D1(X) dt + sqrt(D2(X)) dW, and the measurement noise, from a noisy series.

    Args:
        data: An array (n,) or (n, N), a table, a list of trajectories, a `Recording`, or `Sums`.
            NaN marks a gap.
        dt: The time between samples. It may be left out if the data carry times.
        drift_degree: The total degree of the polynomials of D1. For `Sums`, theirs unless given.
        diffusion_degree: The total degree of the polynomials of D2.
        drift: A basis from `kmjax.bases`, such as `Spline()`, in place of the degree.
        diffusion: A basis for D2, in place of its degree.
        model: Your own equations, as a `Process` with parameters, in place of degrees and bases. Their values
            are the start. A long series is fitted by moments if the model is a polynomial in variables that
            are all measured, and any other by likelihood.
        observed: The model's variables that the columns measure, in their order. The others are hidden.
        period: The period of an angle; with several variables, one for each or None. Its polynomials
            become Fourier series.
        inputs: The names or positions of columns that drive the process. They are exact, have no
            equation, and run straight from one sample to the next. "time" needs no column.
        inertia: Whether the columns are the positions of a second-order process.
        times: The time of each sample, if they are unevenly spaced; a list for several trajectories.
        errors: The known standard deviation of each sample: an array shaped like the data, or the names of
            the columns that hold them. Any further noise is still fitted, unless `noise` is "none".
        method: "likelihood", or the moments with a model in the lag τ: "integral", "full", "free" or
            "linear". The default is "integral", or the likelihood for what the moments cannot fit.
        order: The order in τ of "full" (3 unless given) and of "free" (2).
        noise: "auto", "correlated", "white", "none", "white+correlated", "proportional", or a known
            `Noise`.
        noise_memory: Fit a noise with any covariances up to this lag, in samples, and none beyond.
        exposure: The share of dt, 0 to 1, over which each sample is averaged. If it is not given and the
            data need a negative noise variance, they get the least exposure that explains them.
        lowpass: The time constant, in samples, of a first-order filter on the signal.
        max_lag: The largest lag, in samples.
        weights: A family such as `GaussianGrid(4)`, or a JAX function from one point to its weights.
        smoothing: The weights see an average of the past, which decays in so many samples. 0 is none.
        weighting: "optimal", or "uniform" as in the paper.
        hold: Terms to hold at known values, such as {"D1[x]: x^2": 0}, or parameters of the model.
            Labels alone are held at zero.
        select: Whether to drop the terms that the data do not support, and fit again.
        block_length: The samples in each of the blocks that errors are estimated from.
        max_equations: A limit on the number of equations, met by using fewer lags.
        solver: An Optax optimiser, in place of Levenberg–Marquardt.
        precision: "mixed" (float32 products, float64 sums) or "float64".
        subtract: "mean" or "trend", which is a straight line. Each trajectory loses its own, and so do
            its inputs. "common" is the motion that all trajectories share, as from a drifting stage.
        subtract_period: One or more periods, in the unit of dt, whose harmonics are fitted and removed.
        drop_outliers: Whether to treat isolated spikes, and frozen or interpolated stretches, as gaps. The
            summary names them.
        every: Keep every n-th sample. `dt`, `exposure`, `lowpass` and a known noise describe the samples as
            recorded. Lags, and all that the result reports, count the kept ones.
        progress: Whether long work shows a bar. By default it does in terminals and notebooks.

    `order`, `max_lag`, `weights`, `smoothing`, `weighting`, `block_length`, `max_equations` and `solver`
    belong to the moments.

    Whatever is None is chosen from the data, and reported in the result's `settings`. Doubts about the
    result are in its `warnings`, and are also raised as `FitWarning`. Bad input raises `InputError`.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("data", "dt", "progress")}
    procedure = Procedure.checked(**keywords)
    with standard_numerics(), one_blas_thread():
        if not isinstance(data, Sums):
            return raise_warnings(procedure.fit(procedure.dataset(data, dt), progress))
        # A polynomial basis gives its degree as the keyword of the degree would.
        both = (drift, drift_degree), (diffusion, diffusion_degree)
        first, second = (degree if basis is None else basis.highest_degree for basis, degree in both)
        return raise_warnings(fit_sums(data, dt, procedure, (first, second)))
