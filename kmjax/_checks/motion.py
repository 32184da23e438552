"""A fitted model as the prediction errors need it: in the data's units, with their dt as the unit of time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kmjax._estimator import Estimate
from kmjax._model.instrument import Instrument
from kmjax._model.noise import Noise

_Field = Callable[[np.ndarray], np.ndarray]  # from points (rows, variables and inputs) to (rows, columns)


class Motion(NamedTuple):
    """With inertia, the points hold the steps beside the positions, and the fields are those of the steps."""

    drift: _Field
    diffusion: _Field  # the diagonal of D2
    noise: np.ndarray  # its autocovariance (lags, columns, columns) at the lags from 0 to 2
    instrument: Instrument
    is_linear: bool
    rate: float  # the fastest


def fitted_motion(estimate: Estimate, process: Any, noise: Noise, rate: float, spacing: float) -> Motion:
    """`process`, `noise` and `rate` are in the frame, and in a unit of time of which dt holds `spacing`."""
    model, frame, n = estimate.model, estimate.standardised.frame, estimate.model.noise.dimension
    colour = frame.leading(n).colour
    fields: tuple[_Field, _Field]
    if process is None:
        fields = (lambda points: np.zeros((len(points), n))), (lambda points: np.ones((len(points), n)))
    elif model.inertia:  # the frame is that of filtered velocities, so the reported model serves better
        dt, speeds, own = (
            estimate.dt or 1.0,
            np.arange(n, 2 * n),
            model.process(estimate.values, estimate.variables),
        )
        units = np.repeat([1, 1 / dt, 1], [n, n, len(model.inputs)])
        noise, colour = model.noise.noise(model.noise_of(estimate.values)), np.eye(n)
        fields = (
            lambda points: own.drift(points * units)[:, speeds] * dt**2,
            lambda points: own.diffusion(points * units)[:, speeds, speeds] * dt**3,
        )
    else:
        entries = spacing * (colour[:, :, None] * colour[:, None]).reshape(n, -1).T
        fields = (
            lambda points: (spacing * colour @ process.drift(frame.of_leading(points)).T).T,
            lambda points: process.diffusion(frame.of_leading(points)).reshape(-1, n * n) @ entries,
        )
    covariances = colour @ noise.autocovariance(np.rint(np.arange(3) * spacing)) @ colour.T
    return Motion(*fields, covariances, model.instrument, model.is_linear, rate * spacing)
