"""What a fit brings to its simulation: a noise that can exist, its instrument, and the data's region."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._model.noise import Noise, is_positive
from kmjax._result import FitResult

_MARGIN = 0.25  # how far a fitted model may leave the data's range, as a share of that range
_MOST_ERRORS = 3  # standard errors by which a fitted noise may be raised so that it can exist
_FREQUENCIES = 256  # frequencies per lag. Between them a spectrum dips by under 1e-4 of the variance.


def settings_of(
    fit: FitResult, dt: Any, noise: Any, exposure: Any, lowpass: Any
) -> tuple[Any, Any, Any, Any]:
    """dt, noise, exposure and lowpass, with the fit's own in the place of each None."""
    own = {
        name: fit.settings.get(name) if given is None else given
        for name, given in (("exposure", exposure), ("lowpass", lowpass))
    }
    if dt is not None and dt != fit.dt:
        if noise is None and fit.noise._has_memory:
            raise InputError(
                f"The fitted noise holds for dt = {fit.dt:g} only. Leave dt out, or pass a noise."
            )
        for name, given in (("exposure", exposure), ("lowpass", lowpass)):
            if given is None and own[name]:
                raise InputError(
                    f"The fit's {name} holds for dt = {fit.dt:g} only. Leave dt out, or pass {name} as well."
                )
    if noise is None:
        noise = possible_noise(fit.noise, fit.noise_stderr.covariance)
    return fit.dt if dt is None else dt, noise, own["exposure"], own["lowpass"]


def region_of(fit: FitResult) -> tuple[np.ndarray | None, tuple[Any, Any]]:
    """A typical point of the fit's data, and a box around them. It is open along what has no bound."""
    portrait = fit._portrait
    if portrait is None:
        return None, (-np.inf, np.inf)
    n = len(fit.variables)
    (low, high), unbounded = portrait.limits[:n].T, fit._free_positions | np.array(fit._circles, bool)
    margin = np.where(unbounded, np.inf, _MARGIN * (high - low))
    return np.clip(portrait.mean[:n], low, high), (low - margin, high + margin)


def possible_noise(noise: Noise, errors: np.ndarray) -> Noise:
    """An estimated noise, with each part raised as far as it must be to exist, if its `errors` allow that.

    `errors` (N, N) are those of the covariance. What cannot be repaired is left for the simulation to refuse.
    """
    if not np.isfinite(errors).all():
        return noise
    return reduce(add, ((_lifted if part._memory else _refilled)(part, errors) for part in noise.parts))


def _refilled(noise: Noise, errors: np.ndarray) -> Noise:
    """The noise with V raised until V − M V Mᵀ is positive, if the errors of V allow that."""
    V, M = noise.covariance, noise.step_correlation
    fresh, spread = V - M @ V @ M.T, np.sqrt(np.diag(abs(V) + errors))
    if is_positive(fresh, V) or not spread.all():
        return noise
    units, step = np.outer(spread, spread), M / spread[:, None] * spread
    values, axes = np.linalg.eigh(fresh / units)
    lacking = (axes * np.maximum(-values, 0)) @ axes.T
    added = np.linalg.solve(np.eye(V.size) - np.kron(step, step), lacking.ravel()).reshape(V.shape) * units
    allowed = (abs(added) <= _MOST_ERRORS * errors).all()
    return Noise._unchecked(V + (added + added.T) / 2, M) if allowed else noise


def _lifted(noise: Noise, errors: np.ndarray) -> Noise:
    """A noise of finite memory, plus the least white noise that makes its spectrum nowhere negative."""
    covariances = noise.autocovariance(range(noise._memory + 1))
    # The spectrum sums the covariances from lag −K to K, and each errs by about as much as the variance.
    error = np.diag(errors) * (2 * noise._memory + 1)
    free = np.flatnonzero(error)
    if not len(free):
        return noise
    scaled = covariances[:, free[:, None], free] / np.sqrt(np.outer(error[free], error[free]))
    half = np.fft.rfft(scaled, _FREQUENCIES * len(scaled), axis=0)
    dip = -np.linalg.eigvalsh(half + half.conj().swapaxes(1, 2) - scaled[0]).min()
    if not 0 < dip <= _MOST_ERRORS:
        return noise
    covariances[0] += dip * np.diag(error)
    return Noise._of_parts(covariances, ())
