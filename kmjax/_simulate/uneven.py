"""Paths at uneven times. Each interval is cut into equal steps, none longer than the source's own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._runtime.progress import Progress
from kmjax._simulate.compiled import per_basis
from kmjax._simulate.kernel import TILE, Dynamics
from kmjax._simulate.noise import PATH, generators
from kmjax._simulate.request import Request
from kmjax._simulate.scheme import step
from kmjax._simulate.source import Source

_STEPS = 1024  # integration steps per call of the compiled code


def fill_at_times(
    series: np.ndarray,
    request: Request,
    source: Source,
    seed: int,
    indices: range,
    device: Any,
    bar: Progress,
) -> None:
    """Fill `series` (paths, n, recorded) with the first of these realisations, without any noise."""
    assert request.times is not None
    (count, _, recorded), substeps = series.shape, int(source.dynamics.substeps)
    lengths = np.diff(request.times) * (substeps / request.mean_step)  # in the source's steps
    counts = np.maximum(np.ceil(lengths - 1e-9), 1)
    reached = np.cumsum(np.append(source.burn_in * substeps, counts))  # the steps before each sample
    shares = np.concatenate([[1], lengths / counts, [0]])
    inputs = request.inputs.values.T.copy() if request.inputs else None
    streams, repairs = generators(seed, indices, PATH), np.zeros((2, count))
    dynamics = source.dynamics._replace(drive=None, noise=None)  # type: ignore[arg-type]
    dynamics, state = jax.device_put((dynamics, np.zeros((source.dimension, len(indices)))), device)
    bar.advance(count * source.burn_in)
    for first in range(0, int(reached[-1]) + 1, _STEPS):
        numbers, driven = first + np.arange(float(_STEPS)), None
        if inputs is not None:  # at the start and in the middle of each step
            driven = np.stack([np.interp(numbers[:, None] + [0, 0.5], reached, u) for u in inputs], axis=2)
        normals = np.stack([each.standard_normal((_STEPS, 2, source.dimension)) for each in streams], axis=-1)
        own = shares[np.searchsorted(reached, numbers, "right")]
        state, starts, more = _advance(dynamics, state, own, driven, normals)
        repairs += np.asarray(more)[:, :count]
        source.check(
            np.isfinite(np.asarray(state)[:, :count]).all(axis=0), repairs, reached[-1] / substeps / TILE
        )
        rows = slice(*np.searchsorted(reached, [first, first + _STEPS]))
        taken = np.asarray(starts)[reached[rows].astype(int) - first, :recorded, :count]
        series[:, rows] = source.centre + source.scale * np.moveaxis(taken, 2, 0)
        bar.advance(count * len(taken))


@per_basis(jax.jit)
def _advance(
    dynamics: Dynamics, state: Array, shares: Array, inputs: Any, normals: Array
) -> tuple[Array, Array, Array]:
    """Take steps of these shares of the usual length.

    Returns the last state, the state before each step, and the number of repairs.
    """

    def body(start: Array, own: Any) -> tuple[Array, Any]:
        share, driven, draws = own
        state, indefinite = step(
            lambda x, u: share * dynamics.field(x, u),
            start,
            draws[0],
            draws[1],
            (None, None) if driven is None else driven[..., None],
            None if dynamics.carried is None else share * dynamics.carried,
        )
        state, outside = dynamics.confined(state)
        return state, (start, jnp.stack([indefinite, outside]))

    state, (starts, repairs) = lax.scan(body, state, (shares, inputs, normals))
    return state, starts, repairs.sum(axis=0)
