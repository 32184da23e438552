"""A linear model's samples and states as one Gaussian vector. It shares nothing with the filter.

Every quantity is a row of loadings on a constant, on one unknown shift for each channel, and on independent
normal variates. The first sample of each channel settles its shift.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, fractional_matrix_power
from scipy.stats import multivariate_normal

NOTHING_HIDDEN = np.zeros(0), np.zeros((0, 0))


class Linear(NamedTuple):
    """dX = (constant + slopes X + gains u) dt + sqrt(diffusion) dW. The first variables are measured."""

    constant: np.ndarray
    slopes: np.ndarray
    gains: np.ndarray
    diffusion: np.ndarray
    noise: object
    dt: float
    exposure: float = 0.0
    lowpass: float = 0.0

    @classmethod
    def of(cls, fit, values=None):
        values = fit.values if values is None else values
        model, n = fit._model, len(fit.variables)
        process = model.process(values, fit.variables)
        drift = process.drift(np.eye(n + len(model.inputs) + 1, n + len(model.inputs), -1))
        slopes, noise = (drift[1:] - drift[0]).T, model.noise.noise(values[model.noise_part])
        blur = [fit.settings.get(name, 0.0) for name in ("exposure", "lowpass")]
        diffusion = process.diffusion(np.zeros(slopes.shape[1]))
        return cls(drift[0], slopes[:, :n], slopes[:, n:], diffusion, noise, fit.dt, *blur)


def _root(covariance):
    values, axes = np.linalg.eigh((covariance + covariance.T) / 2)
    return axes * np.sqrt(np.maximum(values, 0))


def _noise_covariance(noise, lags):
    """Between all samples. At lags that are no whole numbers, M takes a real power."""
    if np.allclose(lags, lags.round()):
        blocks = noise.autocovariance(np.arange(-len(lags), len(lags) + 1))[
            lags.round().astype(int) + len(lags)
        ]
    else:
        logs, axes = np.linalg.eig(noise.step_correlation.astype(complex))
        powers = ((axes * logs ** abs(lags)[..., None, None]) @ np.linalg.inv(axes)).real @ noise.covariance
        blocks = np.where((lags >= 0)[..., None, None], powers, powers.mT)
        assert np.allclose(
            powers[1, 0], fractional_matrix_power(noise.step_correlation, lags[1, 0]) @ noise.covariance
        )
    return blocks.transpose(0, 2, 1, 3).reshape(len(lags) * noise.dimension, -1)


def _loadings(model, data, times, inputs, hidden):
    """Of the states (rows, N, loadings), and of the signal in each sample (rows, channels, loadings)."""
    n, m, k = len(model.slopes), data.shape[1], inputs.shape[1]
    seen, size = ~np.isnan(data), n + 2 * m + 1 + 2 * k
    filtered, average, one = n + np.arange(m), n + m + np.arange(m), n + 2 * m
    A, Q, signal = np.zeros((size, size)), np.zeros((size, size)), filtered if model.lowpass else np.arange(m)
    A[:n, :n] = model.slopes
    A[:n, one] = model.constant
    A[:n, one + 1 : one + 1 + k] = model.gains
    Q[:n, :n] = model.diffusion
    A[one + 1 : one + 1 + k, one + 1 + k :] = np.eye(k)
    if model.lowpass:
        A[filtered, np.arange(m)], A[filtered, filtered] = np.array([1, -1]) / (model.lowpass * model.dt)
    if model.exposure:
        A[average, signal] = 1 / (model.exposure * model.dt)
    lead = ceil(model.exposure + 3 * model.lowpass)
    clock = np.r_[times[0] - model.dt * np.arange(lead, 0, -1), times]
    drive = np.r_[inputs[[0] * lead], inputs]
    state = np.zeros((size, 1 + m + n * (1 + 6 * len(clock)) + 4 * m * len(clock)))
    first = data[seen.argmax(axis=0), np.arange(m)]
    state[:n, 0], state[filtered, 0], state[one, 0] = np.r_[first, hidden[0]], first, 1
    state[:m, 1 + m : 1 + 2 * m] = np.diag(np.nanstd(data, axis=0) * ~seen[0])
    state[m:n, 1 + 2 * m : 1 + m + n], used = _root(hidden[1]), 1 + m + n
    states, samples = [], []
    for row in range(len(clock)):
        if row:
            step, open_time = clock[row] - clock[row - 1], model.exposure * model.dt
            state[one + 1 :, 0] = np.r_[drive[row - 1], (drive[row] - drive[row - 1]) / step]
            for part, duration in enumerate((step - open_time, open_time)):
                state[average] *= not part
                both = expm(np.block([[-A, Q], [0 * A, A.T]]) * duration)  # Van Loan's construction
                state = both[size:, size:].T @ state
                state[:one, used : used + one] = _root(
                    (both[size:, size:].T @ both[:size, size:])[:one, :one]
                )
                used += one
        if row >= lead:
            for channel in np.flatnonzero(seen.argmax(axis=0) == row - lead):
                state[[channel, filtered[channel], average[channel]], 1 + channel] += 1
            states.append(state[:n].copy())
            samples.append(state[average if model.exposure else signal].copy())
    return np.array(states), np.array(samples)


def solved(model, data, times=None, errors=0.0, inputs=None, hidden=NOTHING_HIDDEN):
    """The log-likelihood given each channel's first sample, and the states' means and standard deviations."""
    m, times = data.shape[1], np.arange(len(data)) * model.dt if times is None else times
    states, samples = _loadings(model, data, times, data[:, :0] if inputs is None else inputs, hidden)
    noise = _noise_covariance(model.noise, (times[:, None] - times) / model.dt)
    samples = np.hstack(
        [
            samples.reshape(data.size, -1),
            _root(noise + np.diag(np.broadcast_to(errors, data.shape).ravel() ** 2)),
        ]
    )
    states = np.pad(states.reshape(-1, states.shape[-1]), ((0, 0), (0, data.size)))
    seen, values = ~np.isnan(data.ravel()), data.ravel()
    first = (~np.isnan(data)).argmax(axis=0) * m + np.arange(m)
    settled = samples[first] - np.eye(1, samples.shape[1]) * values[first, None]
    seen[first] = False
    shifts = np.linalg.solve(settled[:, 1 : 1 + m], settled)
    states, samples = (each - each[:, 1 : 1 + m] @ shifts for each in (states, samples[seen]))
    covariance, cross = samples[:, 1:] @ samples[:, 1:].T, states[:, 1:] @ samples[:, 1:].T
    gain = np.linalg.solve(covariance, cross.T).T
    means = states[:, 0] + gain @ (values[seen] - samples[:, 0])
    variances = np.sum(states[:, 1:] ** 2, axis=1) - np.sum(gain * cross, axis=1)
    value = multivariate_normal.logpdf(values[seen], samples[:, 0], covariance)
    return value, means.reshape(len(data), -1), np.sqrt(abs(variances)).reshape(len(data), -1)
