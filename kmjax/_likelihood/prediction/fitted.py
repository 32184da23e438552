"""A finished fit, by either estimator, as a likelihood for some data."""

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import InputError
from kmjax._likelihood.passes.hidden import frame_of
from kmjax._likelihood.passes.likelihood import Likelihood, Pass
from kmjax._likelihood.passes.series import Series
from kmjax._likelihood.passes.tuning import tuned_pass
from kmjax._result import FitResult
from kmjax._simulate.fitted import possible_noise


def likelihood_of(fit: FitResult, series: Series) -> tuple[Likelihood, np.ndarray]:
    """The likelihood of the fit's model for a series, and the fit's θ in it."""
    model, (origin, values, _) = fit._model, fit._local
    if not np.isfinite(values).all():
        raise InputError("This fit has no values, since its series could not be fitted. Use another.")
    noise = possible_noise(fit.noise, fit.noise_stderr.covariance)
    frame = frame_of(model, values, series)
    likelihood = Likelihood.of(model, origin, series, frame, noise._has_memory)
    return likelihood, likelihood.theta_of(
        values[model.process_part], model.noise.in_frame(noise, series.frame)
    )


def checked_pass(likelihood: Likelihood, theta: np.ndarray) -> Pass:
    if not np.isfinite((found := tuned_pass(likelihood, theta)).log_likelihood):
        raise InputError(
            "The fitted model cannot have made these data: its diffusion and its noise leave some sample no "
            "variance, or it runs away. See the fit's warnings, or fit again with method='likelihood'."
        )
    return found


def prediction_errors(fit: FitResult, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's residual and its log-density given the past, for the rows of all trajectories."""
    series = Series.of(data, fit.dt)
    if not any(len(series.changes(channel, 1)[0]) for channel in range(len(series.scale))):
        return series.values * np.nan, series.values * np.nan
    found = checked_pass(*likelihood_of(fit, series))
    return found.by_row(found.track.residuals), found.likelihood.log_densities(found)
