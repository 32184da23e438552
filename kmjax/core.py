"""The fit as pure JAX functions, for `jax.jit`, `jax.vmap` and `jax.grad`.

`plan` makes the choices, on the host. `sums` and `estimate` are then functions of arrays alone. They need
JAX's 64-bit mode, and give a status where `kmjax.fit` gives warnings.
"""

from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._blas import one_blas_thread
from kmjax._errors import InputError
from kmjax._files.recording import listed
from kmjax._fit import plan as _planning
from kmjax._fit.blocks import FEWEST_BLOCKS
from kmjax._fit.driver import survey
from kmjax._fit.options import fit_options
from kmjax._fit.pipeline import run
from kmjax._fit.sums import timed
from kmjax._fit.units import CONVERGED, DETERMINED, to_data, without_forgotten
from kmjax._result.parameters import parameters
from kmjax._series.gaps import clear_of_gaps
from kmjax._series.stream import Stream
from kmjax._stage import stage
from kmjax._sums.kernel import accumulate, overhang, tiling_for

__all__ = ["Estimate", "Plan", "estimate", "plan", "sums"]

_PAGE = 32  # blocks that are summed at once. A gradient keeps the intermediate values of one page only.


@dataclass(frozen=True, eq=False)
class Plan:
    """The choices of a fit. Close over it, or pass it as a static argument."""

    names: tuple[str, ...]  # of the parameters, as in a `Fit`
    shape: tuple[int, int]  # of a series: samples and variables
    _choices: _planning.Plan = field(repr=False)


class Estimate(NamedTuple):
    """In the data's units, and in the order of the plan's `names`."""

    values: Array
    covariance: Array
    noise_model: Array  # 0 for none, 1 for white, 2 for correlated
    converged: Array  # if False, the other fields mean nothing


def plan(example: Any, dt: float | None = None, **options: Any) -> Plan:
    """The choices that `kmjax.fit(example, dt, **options)` makes, for series of the example's shape."""
    if unknown := set(options) - (set(signature(fit_options).parameters) - {"select"}):
        raise InputError(
            f"A plan does not take {listed(sorted(unknown))}. Give the keywords of kmjax.fit, other than "
            "select and progress."
        )
    if isinstance(example, jax.core.Tracer):
        raise InputError("A plan looks at the example's values. Make it outside jit, vmap and grad.")
    checked = fit_options(**options)
    with jax.enable_x64(True), one_blas_thread():
        recording, dt = timed(example, dt)
        if len(recording.trajectories) != 1:
            raise InputError(
                "The example must be one trajectory. Plan with one, and add the sums of several."
            )
        stream = Stream(recording.trajectories)
        choices = survey(stream, checked, recording.names, dt, False)[0]
    passes = tuple(_for_any_series(step, stream.length) for step in choices.passes)
    names = tuple(term.name(recording.names) for term in parameters(stream.dimension, *checked.degrees))
    return Plan(names, (stream.length, stream.dimension), replace(choices, passes=passes))


def sums(plan: Plan, series: Any) -> Array:
    """The table of sums of a series, a row for each block. Tables of independent series may be added."""
    _check(plan)
    series = jnp.asarray(series)
    if series.shape != plan.shape and (*series.shape, 1) != plan.shape:
        raise InputError(
            f"The series has shape {series.shape}, and the plan is for {plan.shape}. Pad a shorter series "
            "with NaN, and use jax.vmap for a batch."
        )
    if jnp.iscomplexobj(series):
        raise InputError("The series is complex. Pass its real and imaginary parts as two variables.")
    return _sums(plan, series)


def estimate(plan: Plan, sums: Any) -> Estimate:
    """The parameters and their covariance, from a table of `sums` under the same plan."""
    _check(plan)
    passes, table = plan._choices.passes, jnp.asarray(sums)
    edges = np.cumsum([step.recipe.layout.size for step in passes]).tolist()
    if table.shape != (passes[0].capacity, edges[-1]) or table.dtype != np.float64:
        raise InputError(
            f"The sums are {table.dtype} of shape {table.shape}, and the plan's are float64 of shape "
            f"{(passes[0].capacity, edges[-1])}. Take them with the same plan, and use jax.vmap for a batch."
        )
    tables = jnp.split(table, edges[:-1], axis=1)
    return _in_data_units(plan, run(plan._choices, tables), tables)


def _for_any_series(step: _planning.Pass, length: int) -> _planning.Pass:
    """Differentiable, and with every block in use, also those in which the example has only gaps."""
    return replace(step.without_gaps(length), problem=replace(step.problem, differentiable=True))


def _check(plan: Any) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"The plan is a {type(plan).__name__}. Make one with kmjax.core.plan.")
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "kmjax.core needs JAX's 64-bit mode. Put `with jax.enable_x64(True):` around the outermost "
            "call, or set JAX_ENABLE_X64=1."
        )


@stage(static=1)
def _sums(plan: Plan, series: Array) -> Array:
    series = series.astype(np.float64).reshape(plan.shape)
    return jnp.concatenate([_table(step, series) for step in plan._choices.passes], axis=1)


def _table(step: _planning.Pass, series: Array) -> Array:
    recipe, layout, length = step.recipe, step.recipe.layout, _PAGE * step.block_length
    tiling, span = (
        tiling_for(layout, jax.default_backend(), step.block_length),
        (0, length, step.block_length),
    )
    pages, times = -(-len(series) // length), max(length, tiling.tile)
    end = jnp.where(jnp.isnan(series).any(axis=1), 0, jnp.arange(1, len(series) + 1)).max()
    padded = jnp.pad(series, ((0, times + overhang(layout)), (0, 0)), constant_values=np.nan)

    @jax.checkpoint
    def page(start: Array) -> Array:
        samples = lax.dynamic_slice_in_dim(padded, start, times + overhang(layout))
        allowed: Any = start + jnp.arange(times) < end - recipe.reach
        allowed = clear_of_gaps(samples, allowed, recipe.unbroken)
        empty, view = jnp.zeros((_PAGE, layout.size)), jax.tree.map(jnp.asarray, recipe.view)
        return accumulate(layout, tiling, bool(recipe.bridge), empty, samples, allowed, view, span)

    table = lax.map(page, length * np.arange(pages)).reshape(-1, layout.size)
    return jnp.pad(table, ((0, step.capacity - len(table)), (0, 0)))


@stage(static=1)
def _in_data_units(plan: Plan, outcome: Any, tables: list[Array]) -> Estimate:
    choices = plan._choices
    matrix, given = to_data(choices), np.zeros(len(plan.names))
    matrix[list(choices.given)], given[list(choices.given)] = 0, list(choices.given.values())
    matrix = without_forgotten(matrix, outcome.remembered)
    values, covariance = matrix @ outcome.theta + given, matrix @ outcome.covariance @ matrix.T
    sound = [
        jnp.isfinite(values).all() & jnp.isfinite(covariance).all(),
        (outcome.conditioning > DETERMINED) & (outcome.decrement < CONVERGED),
    ]
    for step, table in zip(choices.passes, tables, strict=True):
        counts = table[:, : 1 + len(step.recipe.lags)]
        sound += [(counts.sum(axis=0) > 0).all(), (counts[:, 0] > 0).sum() >= FEWEST_BLOCKS]
    return Estimate(values, covariance, outcome.model, jnp.stack(sound).all())
