"""From the indices of some members to their estimates. It is the pipeline of `fit`, with one plan for all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from kmjax._blas import one_blas_thread
from kmjax._ensemble.columns import estimated_scalars, noise_scalars
from kmjax._ensemble.records import Batch, Columns, Rows
from kmjax._ensemble.sums import Place, Series, scratch_bytes, take_sums
from kmjax._estimate.pipeline import run
from kmjax._estimate.units import in_data_units
from kmjax._model.model import Model
from kmjax._model.noise import Noise
from kmjax._plan.plan import FitPlan, TableFit
from kmjax._stage import batched, stage, standard_numerics

# A batched fit's working memory, in tables. `python -m benchmarks.gpu_model` gives the compiler's figures.
_FIT_COPIES = 4
_PARTS = 8  # an accelerator fits a batch in so many parts, which leaves most of its memory to the tables
_FEWEST_AT_ONCE = 16  # fits, on each device; fewer would leave it waiting for the host
_FIT_WORK = 2e6  # samples that take about as long as a fit, for the progress bar


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. Estimators that take the same sums share one pass."""

    series: Series
    noise: Noise
    columns: Mapping[str, Columns]
    plans: Mapping[str, FitPlan]

    @property
    def passes(self) -> dict[Any, TableFit]:
        return {each.table_key: each for plan in self.plans.values() for each in plan.fits}

    def member_bytes(self, platform: str) -> int:
        """A member's tables and its part of the simulation."""
        return self._table_bytes + self.series.simulation_bytes(platform)

    def device_bytes(self, place: Place) -> int:
        """The most memory that a batch takes on one accelerator."""
        width = place.width // place.mesh.size
        with standard_numerics():
            scratch = scratch_bytes(self.series, list(self.passes.values()), place)
        summing = width * self.member_bytes(place.platform) + scratch
        return max(summing, (width + _FIT_COPIES * fits_at_once(width)) * self._table_bytes)

    @property
    def _table_bytes(self) -> int:
        return 8 * sum(each.capacity * each.spec.layout.size for each in self.passes.values())

    def run(self, indices: Sequence[int], place: Place, tick: Callable[[float], None]) -> Batch:
        """`tick` hears of the work done, in members, and may raise to end it."""
        passes, rows = self.passes, {}
        work = self.series.length + _FIT_WORK * len(self.plans)
        with standard_numerics(), one_blas_thread():
            tables, failures = take_sums(
                self.series, list(passes.values()), indices, place, lambda samples: tick(samples / work)
            )
            by_pass = dict(zip(passes, tables, strict=True))
            for name, plan in self.plans.items():
                own = tuple(by_pass[each.table_key] for each in plan.fits)
                members = []
                for estimate, failure in zip(_estimates(plan, own, failures, place), failures, strict=True):
                    members.append(
                        failed_member(self.columns[name], failure) if failure else self._read(name, estimate)
                    )
                    tick(_FIT_WORK / work)
                rows[name] = Rows(*map(np.array, zip(*members, strict=True)))
        return Batch(np.array(indices, dtype=np.int64), rows)

    def _read(self, name: str, estimate: Any) -> tuple[Any, ...]:
        with np.errstate(all="ignore"):
            result = in_data_units(self.plans[name], estimate)
        if not np.isfinite(result.values).all():
            return failed_member(self.columns[name], "not-finite")
        if not result.converged:
            return failed_member(self.columns[name], "no-convergence")
        return member_row(
            self.noise, self.plans[name].model, result.values, result.covariance, result.p_value
        )


def failed_member(columns: Columns, reason: str) -> tuple[Any, ...]:
    blank = np.full(len(columns.names), np.nan)
    return blank, blank, np.nan, reason


def member_row(
    truth: Noise, model: Model, values: np.ndarray, covariance: np.ndarray, p_value: float
) -> tuple[Any, ...]:
    """One member's entry in each field of `Rows`."""
    with np.errstate(all="ignore"):
        table, part = np.array([values, np.sqrt(np.diag(covariance))]), model.noise_part
        if noise_scalars(truth):
            table = np.hstack(
                [table, estimated_scalars(truth, model.noise, values[part], covariance[part, part])]
            )
    return *table, p_value, ""


def fits_at_once(width: int) -> int:
    """Of the `width` members on one accelerator."""
    return min(width, max(-(-width // _PARTS), _FEWEST_AT_ONCE))


def _estimates(
    plan: FitPlan, tables: tuple[Any, ...], failures: Sequence[str], place: Place
) -> Iterator[Any]:
    """Each member's estimate as NumPy. On a CPU, fitting a batch at once would only cost memory."""
    if place.platform == "cpu":
        shards = [[np.asarray(shard.data) for shard in table.addressable_shards] for table in tables]
        members = zip(*(chain(*parts) for parts in shards), strict=True)
        for failure, own in zip(failures, members, strict=False):
            yield None if failure else jax.device_get(run(plan, jax.device_put(own)))
        return
    devices, width = place.mesh.size, place.width // place.mesh.size
    count, found = fits_at_once(width), {}
    for start in range(0, min(width, len(failures)), count):
        start = min(start, width - count)
        part = batched(partial(run, plan))(_part(devices, count, tables, start))
        leaves, form = jax.tree.flatten(jax.device_get(part))
        for row in range(devices * count):
            member = row // count * width + start + row % count
            found[member] = jax.tree.unflatten(form, [leaf[row] for leaf in leaves])
    yield from (found[member] for member in range(len(failures)))


@stage(static=2)
def _part(devices: int, count: int, tables: tuple[Array, ...], start: Any) -> tuple[Array, ...]:
    """The tables of `count` members of each device, from its member `start` on."""
    by_device = (table.reshape(devices, -1, *table.shape[1:]) for table in tables)
    parts = (lax.dynamic_slice_in_dim(table, start, count, 1) for table in by_device)
    return tuple(part.reshape(-1, *part.shape[2:]) for part in parts)
