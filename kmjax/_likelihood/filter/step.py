"""One tick of the Kalman filter: the state moves on, may start anew, and takes a sample."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._likelihood.filter.algebra import applied, diagonal, identity, kept, padded, product, transposed
from kmjax._likelihood.filter.dynamics import mover
from kmjax._likelihood.filter.form import COUNTED, FIRST, UNKNOWN, Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.transition import Transition


class Innovations(NamedTuple):
    """For each channel, its sample less what the past and the channels before it predict."""

    errors: Array
    variances: Array
    predictions: Array


class Filter:
    """The Kalman filter for one θ. What does not depend on the tick is worked out once, when it is made."""

    def __init__(self, form: StateSpace, constants: Constants, theta: Array, inputs: int) -> None:
        self.form, self.constants, self.theta = form, constants, theta
        self._move = mover(form, constants, theta, inputs)
        self._lasting = [part for part in form.noise if part.states]
        self._steppers = [part.stepper(theta) for part in self._lasting]

    def step(self, state: State, tick: Ticks) -> tuple[State, Innovations]:
        return self.updated(self.predicted(state, tick)[0], tick)

    def predicted(self, state: State, tick: Ticks) -> tuple[State, list[Transition]]:
        """The state at the end of the tick, and the transition of each of its blocks."""
        moved = self._move(state, tick)
        if self.form.averages:  # a new exposure forgets the last
            moved = moved._replace(matrix=jnp.where(self.form.is_average & tick.opens, 0, moved.matrix))
        blocks = self.with_noise(moved, tick)
        observed = np.eye(self.form.variables)[:, self.form.observed, None]
        mean, covariance = self.constants.hidden
        unknown = applied(observed, 1.0 * (tick.status == UNKNOWN))
        start = State(mean + applied(observed, tick.values), covariance + identity(len(mean)) * unknown)
        return self.restarted(carried(state, blocks), start, tick), blocks

    def with_noise(self, moved: Transition, tick: Ticks) -> list[Transition]:
        return kept([moved, *(stepper(tick.noise_time) for stepper in self._steppers)])

    def restarted(self, state: State, start: State, tick: Ticks) -> State:
        """The state with its variables set to `start` in the lanes that reset. The rest follows them."""
        form, at = self.form, self.form.moving
        mean, covariance = padded(start.mean, 0, form.size, 1), padded(start.covariance, 0, form.size, 2)
        for stage in form.stages[1:]:
            mean = mean + padded(start.mean[np.array(form.observed)], stage[0], form.size, 1)
        for part in self._lasting:
            covariance, at = covariance + padded(part.initial(self.theta), at, form.size, 2), at + part.states
        fresh = zip((mean, covariance), state, strict=True)
        return kept(State(*(jnp.where(tick.resets, new, old) for new, old in fresh)))

    def updated(
        self, state: State, tick: Ticks, draw: Callable[[int, Array], Array] | None = None
    ) -> tuple[State, Innovations]:
        """The state given the tick's sample. `draw(channel, variance)` makes up innovations in its place.

        The predicted sample is put in front of the state, and its channels are then eliminated one by one.
        So a missing channel is simply skipped, and no matrix is inverted.
        """
        form, m = self.form, len(self.form.observed)
        mean, covariance = self._with_sample(state, tick)
        found = []
        for channel, status in enumerate(tick.status):
            cross, variance, prediction = covariance[0, 1:], covariance[0, 0], mean[0]
            error = tick.values[channel] - prediction if draw is None else draw(channel, variance)
            if form.angles[channel]:
                error = error - 2 * np.pi * jnp.round(error / (2 * np.pi))
            # The first sample finds its variable at an unknown place, and shifts these states with it.
            shift = 1.0 * np.isin(np.arange(channel + 1 - m, form.size), form.stages[:, channel])[:, None]
            centre, precision = (each[channel] for each in self.constants.first)
            is_first, is_counted = status == FIRST, (status == COUNTED) & (variance > 0)
            precision = is_first * precision / jnp.maximum(precision * variance, 1)
            weight = is_counted / jnp.where(is_counted, variance, 1)
            rest = cross - variance * shift
            gain = kept(weight * cross + is_first * shift + precision * rest)
            back = kept(is_first * (1 - precision * variance) * rest)
            pull = precision * rest * (tick.values[channel] - centre - error)
            mean = mean[1:] + gain * error + pull
            covariance = covariance[1:, 1:] - gain[:, None] * cross - back[:, None] * shift
            mean, covariance, own = kept((mean, covariance, (error, variance, prediction)))
            found.append(own)
        return State(mean, covariance), Innovations(*map(jnp.stack, zip(*found, strict=True)))

    def _with_sample(self, state: State, tick: Ticks) -> State:
        def read(array: Array, rows: np.ndarray = self.form.readout) -> Array:
            return reduce(add, (jnp.stack([array[at] for at in row]) for row in rows))

        signal, cross = self.form.readout[:1], read(state.covariance)
        squares = (read(state.mean, signal) - self.constants.zero) ** 2 + read(
            diagonal(state.covariance), signal
        )
        own = read(transposed(cross)) + sum(part.white(self.theta, squares) for part in self.form.noise)
        if tick.variances is not None:
            own = own + identity(len(own)) * tick.variances
        rows = [
            jnp.concatenate(each, axis=1) for each in ((own, cross), (transposed(cross), state.covariance))
        ]
        return kept(State(jnp.concatenate([read(state.mean), state.mean]), jnp.concatenate(rows)))


def by_blocks(blocks: list[Transition], array: Any) -> Array:
    """The block-diagonal matrix of the transitions, times a matrix."""
    parts = jnp.split(array, np.cumsum([len(each.matrix) for each in blocks])[:-1])
    return jnp.concatenate([product(each.matrix, part) for each, part in zip(blocks, parts, strict=True)])


def carried(state: State, blocks: list[Transition]) -> State:
    size, at = len(state.mean), 0
    covariance = by_blocks(blocks, transposed(kept(by_blocks(blocks, state.covariance))))
    for each in blocks:
        covariance, at = covariance + padded(each.covariance, at, size, 2), at + len(each.matrix)
    mean = by_blocks(blocks, state.mean[:, None])[:, 0] + padded(blocks[0].response, 0, size, 1)
    covariance = kept(covariance) if size > 1 else covariance
    return State(mean, (covariance + transposed(covariance)) / 2)
