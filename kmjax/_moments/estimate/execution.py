"""How the pipeline of a single fit is compiled and run, so that a new process waits little for it."""

from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from kmjax._moments.estimate.pipeline import FrameEstimate, run
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.plan.table_fit import TableFit
from kmjax._moments.sums.sweep import on_device
from kmjax._runtime.stage import (
    compile_ahead,
    default_platform,
    is_quick,
    quick_compilation,
    standard_numerics,
)

# Sums in a table up to which a fit computes for a fraction of a second, and so for far less than it compiles.
_SMALL_TABLE = 3 * 2**20
_prepared: set[Hashable] = set()


def prepare(plan: FitPlan) -> None:
    """Start to compile the plan's stages, which then goes on while the data are read and summed."""
    with standard_numerics(), compilation_for(plan):
        key = default_platform(), is_quick(), *((each.problem, each.capacity) for each in plan.fits)
        if key not in _prepared:
            _prepared.add(key)
            tables: list[Any] = [np.zeros((each.capacity, each.spec.row_size)) for each in plan.fits]
            compile_ahead(lambda: run(plan, tables))


def estimate_of(plan: FitPlan, tables: Sequence[np.ndarray]) -> FrameEstimate:
    """The pipeline's estimate, as NumPy."""
    prepare(plan)
    with standard_numerics(), compilation_for(plan):
        if default_platform() != "cpu":
            plan = plan.with_fits(map(_sent_once, plan.fits))
        return jax.device_get(run(plan, list(map(on_device, tables))))


def _sent_once(fit: TableFit) -> TableFit:
    """The fit with its grid and subspace on the device, so that they are not sent anew for each stage."""
    return replace(fit, grid=jax.device_put(fit.grid), subspace=jax.device_put(fit.subspace))


def compilation_for(plan: FitPlan) -> AbstractContextManager[None]:
    # An optimiser of Optax takes thousands of steps, so its code must be fast.
    is_small = all(each.capacity * each.spec.row_size <= _SMALL_TABLE for each in plan.fits)
    return quick_compilation(is_small and plan.options.solver is None)
