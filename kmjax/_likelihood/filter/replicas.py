"""Simulation in the filter's own lanes, with the data's times, gaps, inputs and errors.

Each lane may have its own θ. The process follows the weak trapezoidal scheme of `kmjax.simulate`. The samples
are drawn from the filter's prediction for a path that it knows exactly, which serves every kind of noise.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from kmjax._likelihood.filter.algebra import applied, kept, padded
from kmjax._likelihood.filter.dynamics import law
from kmjax._likelihood.filter.form import COUNTED, FIRST, Constants, State, StateSpace, Ticks
from kmjax._likelihood.filter.step import Filter, carried
from kmjax._likelihood.filter.transition import Transition
from kmjax._model.monomials import pairs
from kmjax._runtime.stage import stage
from kmjax._simulate.normals import normal_pairs, unpack
from kmjax._simulate.scheme import LATE_SHARE, kick


class Draws(NamedTuple):
    """What decides the simulated paths, apart from θ."""

    keys: Any  # (2, lanes): the keys of the random numbers
    substeps: Any  # the number of integration steps in a tick


@stage(static=1)
def simulated(
    form: StateSpace, constants: Constants, theta: Array, draws: Draws, carry: Any, ticks: Ticks, starts: Any
) -> tuple[Any, tuple[Array, Array]]:
    """The samples and the variables at each tick. `carry` holds the state and the count of random blocks.

    Where a tick resets, the variables are drawn with the means and the variances in `starts`.
    """
    kalman, n, size = Filter(form, constants, theta, ticks.inputs.shape[2]), form.variables, form.moving

    def step(carry: Any, given: Any) -> tuple[Any, Any]:
        (state, block), (tick, (means, variances)) = carry, given
        moved = _path(
            form,
            constants,
            theta,
            draws,
            block + 1,
            jnp.where(form.is_average & tick.opens, 0, state.mean[:size]),
            tick,
        )
        nothing = jnp.zeros((size, size, 1))
        state = carried(state, kalman.with_noise(Transition(nothing, nothing, moved), tick))
        first, second = unpack(kept(normal_pairs(draws.keys, block, n)))
        start = State(means + jnp.sqrt(abs(variances)) * first, nothing[:n, :n])
        sampled = tick._replace(status=jnp.where(tick.status == FIRST, COUNTED, tick.status))
        state, found = kalman.updated(
            kalman.restarted(state, start, tick),
            sampled,
            lambda at, variance: jnp.sqrt(abs(variance)) * second[at],
        )
        return (state, block + 1 + draws.substeps), (found.predictions + found.errors, state.mean[:n])

    return jax.lax.scan(step, carry, (ticks, starts))


def _path(
    form: StateSpace,
    constants: Constants,
    theta: Array,
    draws: Draws,
    block: Array,
    start: Array,
    tick: Ticks,
) -> Array:
    """The moving states at the end of a tick."""
    n, size = form.variables, form.moving
    duration = tick.duration if constants.durations is None else constants.durations[tick.duration, 0]
    half, positions = duration / (2 * draws.substeps), form.field.positions

    def field(z: Array, share: Any) -> tuple[Array, Array]:
        inputs = tick.inputs[0] + (tick.inputs[1] - tick.inputs[0]) * (share / draws.substeps)
        drift, diffusion = law(form, constants, theta, z[:n, None], inputs[:, None])
        drift = padded(drift[:, 0], 0, size, 1) + (applied(constants.coupling, z) if size > n else 0)
        rows = [diffusion[positions + i, positions + j, 0] for i, j in pairs(n - positions)]
        return kept((drift * half, jnp.stack(rows) * half))

    def substep(index: Any, z: Array) -> Array:
        first, second = unpack(kept(normal_pairs(draws.keys, block + index, n - positions)))
        drift, diffusion = field(z, index)
        early = kept(padded(kick(diffusion, first)[0], positions, size, 1))
        middle = kept(z + drift + early)
        later_drift, later_diffusion = field(middle, index + 0.5)
        late = kept(padded(kick(2 * later_diffusion - diffusion, second)[0], positions, size, 1))
        # States that integrate others get their variance right by this share of the kicks; see `scheme.py`.
        lag = 2 * half * LATE_SHARE * (late - early)
        integrated = applied(constants.coupling, lag) if size > n else 0
        if positions:
            speeds = constants.dt * constants.scale[positions:] / constants.scale[:positions]
            integrated = integrated + padded(speeds * lag[positions:n], 0, size, 1)
        return middle + 2 * later_drift - drift + late + integrated

    return jax.lax.fori_loop(0, draws.substeps, substep, start)
