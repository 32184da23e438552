"""The fit as pure JAX functions, for `jax.jit`, `jax.vmap` and `jax.grad`.

`plan` makes the choices, on the host. `sums` and `estimate` are then functions of arrays alone. They need
JAX's 64-bit mode, and give a status where `kmjax.fit` gives warnings.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._data.dataset import Dataset
from kmjax._errors import InputError, listed
from kmjax._fit.inputs import recording_with_dt
from kmjax._moments.estimate.fitted import are_finite
from kmjax._moments.estimate.pipeline import FrameEstimate, run
from kmjax._moments.estimate.units import to_data
from kmjax._moments.estimator import fit_planned
from kmjax._moments.options import FIT_KEYWORDS, fit_options
from kmjax._moments.pilot.gaps import clear_of_gaps
from kmjax._moments.plan.blocks import FEWEST_BLOCKS
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.plan.planner import Planner
from kmjax._moments.plan.table_fit import TableFit
from kmjax._moments.sampling.even import Even
from kmjax._moments.sums.kernel import accumulate, overhang, tiling_for
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import stage, standard_numerics

__all__ = ["Estimate", "Plan", "estimate", "plan", "sums"]

_PAGE = 32  # blocks that are summed at once. A gradient keeps the intermediate values of one page only.


@dataclass(frozen=True, eq=False)
class Plan:
    """The choices of a fit. Close over it, or pass it as a static argument."""

    names: tuple[str, ...]  # the parameters' names, as in a `Fit`
    shape: tuple[int, int]  # the shape of a series: (samples, variables)
    _choices: FitPlan = field(repr=False)


class Estimate(NamedTuple):
    """The fitted parameters, in the data's units and in the order of the plan's `names`."""

    values: Array
    covariance: Array
    noise_model: Array  # 0 for none, 1 for white, 2 for any noise with a memory
    converged: Array  # if False, the other fields mean nothing


def plan(example: Any, dt: float | None = None, **options: Any) -> Plan:
    """The choices that `kmjax.fit(example, dt, **options)` makes, for series of the example's shape."""
    if unknown := set(options) - (FIT_KEYWORDS - {"select"}):
        raise InputError(
            f"A plan does not take {listed(sorted(unknown))}. Give the keywords of kmjax.fit, other than "
            "select and progress."
        )
    if isinstance(example, jax.core.Tracer):
        raise InputError("A plan looks at the example's values. Make it outside jit, vmap and grad.")
    checked = fit_options(**options)
    if checked.not_polynomial:
        raise InputError("Only kmjax.fit of the data takes other bases than polynomials. Give degrees here.")
    with standard_numerics(), one_blas_thread():
        recording, dt = recording_with_dt(example, dt)
        if len(recording.trajectories) != 1:
            raise InputError(
                "The example must be one trajectory. Plan with one, and add the sums of several."
            )
        planner = Planner(Dataset(recording), checked, Even(dt, strata=False))
        choices = fit_planned(planner, False).plan
    shape = len(recording.trajectories[0]), len(recording.names)
    fits = (_for_any_series(each, shape[0]) for each in choices.fits)
    return Plan(choices.model.labels(recording.names), shape, choices.with_fits(fits))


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
    fits, table = plan._choices.fits, jnp.asarray(sums)
    edges = np.cumsum([each.spec.layout.size for each in fits]).tolist()
    if table.shape != (fits[0].capacity, edges[-1]) or table.dtype != np.float64:
        raise InputError(
            f"The sums are {table.dtype} of shape {table.shape}, and the plan's are float64 of shape "
            f"{(fits[0].capacity, edges[-1])}. Take them with the same plan, and use jax.vmap for a batch."
        )
    tables = jnp.split(table, edges[:-1], axis=1)
    return _in_data_units(plan, run(plan._choices, tables), tables)


def _for_any_series(each: TableFit, length: int) -> TableFit:
    """The fit made differentiable, and with every block in use, even where the example has only gaps."""
    return replace(each.without_gaps(length), problem=replace(each.problem, differentiable=True))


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
    return jnp.concatenate([_table(each, series) for each in plan._choices.fits], axis=1)


def _table(each: TableFit, series: Array) -> Array:
    spec, layout, length = each.spec, each.spec.layout, _PAGE * each.block_length
    tiling = tiling_for(layout, jax.default_backend(), each.block_length)
    span = (0, length, each.block_length)
    pages, times = -(-len(series) // length), max(length, tiling.tile)
    end = jnp.where(jnp.isnan(series).any(axis=1), 0, jnp.arange(1, len(series) + 1)).max()
    padded = jnp.pad(series, ((0, times + overhang(layout)), (0, 0)), constant_values=np.nan)

    @jax.checkpoint
    def page(start: Array) -> Array:
        samples = lax.dynamic_slice_in_dim(padded, start, times + overhang(layout))
        allowed: Any = start + jnp.arange(times) < end - spec.reach
        allowed = clear_of_gaps(samples, allowed, spec.unbroken)
        empty, view = jnp.zeros((_PAGE, layout.size)), jax.tree.map(jnp.asarray, spec.view)
        return accumulate(layout, tiling, bool(spec.across_gaps), empty, samples, allowed, view, span)

    table = lax.map(page, length * np.arange(pages)).reshape(-1, layout.size)
    return jnp.pad(table, ((0, each.capacity - len(table)), (0, 0)))


@stage(static=1)
def _in_data_units(plan: Plan, found: FrameEstimate, tables: list[Array]) -> Estimate:
    choices = plan._choices
    is_fitted, given = np.ones(len(plan.names)), np.zeros(len(plan.names))
    is_fitted[list(choices.given)], given[list(choices.given)] = 0, list(choices.given.values())
    matrix = to_data(choices, found.noise.absent, choices.frame) * is_fitted[:, None]
    values, covariance = matrix @ found.theta + given, matrix @ found.covariance @ matrix.T
    sound = [are_finite(values, covariance), found.converged]
    for each, table in zip(choices.fits, tables, strict=True):
        counts = table[:, : 1 + len(each.spec.lags)]
        sound += [(counts.sum(axis=0) > 0).all(), (counts[:, 0] > 0).sum() >= FEWEST_BLOCKS]
    kinds = jnp.array([{"none": 0, "white": 1}.get(name, 2) for name in choices.model.noise.nested])
    return Estimate(values, covariance, kinds[found.noise.candidate], jnp.stack(sound).all())
