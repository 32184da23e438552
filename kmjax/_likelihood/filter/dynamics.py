"""How the process and the instrument move over one tick.

A linear field is solved exactly. Any other is replaced by the linear one that fits it best over the state's
Gaussian law in the middle of the tick, which is known as statistical linearisation.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._likelihood.filter.algebra import (
    applied,
    cholesky,
    diagonal,
    divided,
    identity,
    kept,
    padded,
    product,
    transposed,
)
from kmjax._likelihood.filter.form import Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.transition import TO_ROUNDING, Accuracy, Transition, transition

# A function that gives the transition of the moving states over a tick, with one vector as its `response`.
Mover = Callable[[State, Ticks], Transition]

# The distance of the sigma points from the mean, in standard deviations. Along each axis they are the
# Gauss–Hermite nodes.
_SPREAD = 3**0.5
_RIDGE = 1e-8  # added to the covariance, to keep the sigma points apart where the state is known exactly
# The largest correlation in D2. It is a little over 1, so that it does not touch a singular matrix.
_MOST_CORRELATION = 1.001


def law(form: StateSpace, constants: Constants, theta: Array, z: Any, inputs: Any) -> tuple[Array, Array]:
    """The standardised D1 and D2, per sample, at states (N, S, lanes) and inputs (inputs, S or 1, lanes)."""
    scale = constants.scale[..., None]
    if not form.field.is_linear:
        z = jnp.clip(z, *constants.box[..., None])
    points = jnp.concatenate(
        [constants.offset[..., None] + scale * z, jnp.broadcast_to(inputs, (len(inputs), *z.shape[1:]))]
    )
    drift, diffusion = form.field(constants.numbers, theta, kept(points))
    return drift * (constants.dt / scale), diffusion * (constants.dt / scale / scale[:, None])


def mover(form: StateSpace, constants: Constants, theta: Array, inputs: int) -> Mover:
    return (
        _linear(form, constants, theta, inputs)
        if form.field.is_linear
        else _linearised(form, constants, theta)
    )


def _linear(form: StateSpace, constants: Constants, theta: Array, inputs: int) -> Mover:
    n, size = form.variables, form.moving
    corners = np.eye(n + inputs, n + inputs + 1, 1)[..., None]
    drift, diffusion = law(form, constants, theta, corners[:n], corners[n:])
    slopes = drift[:, 1:] - drift[:, :1]
    drive = padded(jnp.concatenate([drift[:, :1], slopes[:, n:]], axis=1), 0, size, 1)
    slopes, diffusion = kept(
        (_coupled(form, constants, slopes[:, :n]), padded(diffusion[:, :, 0], 0, size, 2))
    )

    def over(duration: Array) -> Transition:
        return transition(slopes, diffusion, drive, drive[:, 1:] if inputs else None, duration, TO_ROUNDING)

    table = None if constants.durations is None else jax.lax.map(over, constants.durations)

    def move(state: State, tick: Ticks) -> Transition:
        if table is None:
            step = over(tick.duration)
        else:
            step = jax.tree.map(lambda each: jnp.where(tick.duration > 0, each[-1], each[0]), table)
        shift, (start, end) = step.response[:, 0], tick.inputs
        if inputs:
            shift = shift + applied(step.response[:, 1:], start) + applied(step.ramp, end - start)
        return Transition(step.matrix, step.covariance, shift)

    return move


def _linearised(form: StateSpace, constants: Constants, theta: Array) -> Mover:
    n, size = form.variables, form.moving
    accuracy = Accuracy(4 + 2 * (size > n), 0.5)  # the instrument's variances begin at higher powers of h

    def move(state: State, tick: Ticks) -> Transition:
        inputs, half = (tick.inputs[0] + tick.inputs[1])[:, None] / 2, tick.duration / 2
        # Euler's rule for the mean and for a root of the covariance leads to the middle of the tick.
        root = kept(cholesky(state.covariance[:n, :n], _RIDGE))
        drift, along, diffusion = _averages(form, constants, theta, state.mean[:n], root, inputs)
        middle, root = kept((state.mean[:n] + drift * half, root + along * half))
        root = kept(cholesky(kept(product(root, transposed(root)) + diffusion * half), _RIDGE))
        drift, along, diffusion = _averages(form, constants, theta, middle, root, inputs)
        slopes = kept(divided(along, root))
        drive = padded(kept(drift - applied(slopes, middle))[:, None], 0, size, 1)
        equation = _coupled(form, constants, slopes), padded(diffusion, 0, size, 2), drive
        step = transition(*equation, None, tick.duration, accuracy)
        return step._replace(response=step.response[:, 0])

    return move


def _averages(
    form: StateSpace, constants: Constants, theta: Array, mean: Array, root: Array, inputs: Array
) -> tuple[Array, Array, Array]:
    """The mean D1, its slope along each column of `root`, and the mean D2, over a Gaussian distribution."""
    n = form.variables
    points = mean[:, None] + _SPREAD * jnp.concatenate([root, -root, jnp.zeros_like(root[:, :1])], axis=1)
    drift, diffusion = law(form, constants, theta, points, inputs)
    drift, weights = kept(drift), [1 / 6] * (2 * n) + [1 - n / 3]

    def average(values: Array) -> Any:
        return sum(weight * values[..., point, :] for point, weight in enumerate(weights))

    return (
        average(drift),
        (drift[:, :n] - drift[:, n:-1]) / (2 * _SPREAD),
        kept(_possible(kept(average(diffusion)))),
    )


def _possible(diffusion: Array) -> Array:
    """D2 with absolute variances and clipped correlations. A fitted one may turn negative beyond the data."""
    if len(diffusion) == 1:
        return abs(diffusion)
    spread = jnp.sqrt(abs(diagonal(diffusion)) + np.finfo(float).tiny ** 0.5)
    most = _MOST_CORRELATION * spread[:, None] * spread
    return jnp.where(identity(len(diffusion)), abs(diffusion), jnp.clip(diffusion, -most, most))


def _coupled(form: StateSpace, constants: Constants, slopes: Array) -> Array:
    return slopes if form.moving == form.variables else padded(slopes, 0, form.moving, 2) + constants.coupling
