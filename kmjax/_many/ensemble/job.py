"""From the indices of some members to their estimates. It is the pipeline of `fit`, with one plan for all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from jax import Array, lax

from kmjax._checks import codes_of_each
from kmjax._estimator import Estimate
from kmjax._many.ensemble.chunks import filtered
from kmjax._many.ensemble.columns import estimated_scalars, noise_scalars
from kmjax._many.ensemble.pilot import SharedPlan
from kmjax._many.ensemble.records import Batch, Columns, Rows
from kmjax._many.ensemble.sums import Pass, Place, Series, Summed, scratch_bytes, take_sums
from kmjax._many.ensemble.whole import WholeMembers
from kmjax._model.noise import Noise
from kmjax._moments.batch.pipeline import Mapper, Members, at_once, fit_members, in_turn
from kmjax._moments.parameters import ParameterEstimator
from kmjax._moments.report import reported
from kmjax._result.propagation import standard_errors
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.stage import stage, standard_numerics

# A batched fit's working memory, in tables. `python -m benchmarks.gpu_model` gives the compiler's figures.
_FIT_COPIES = 4
_PARTS = 8  # an accelerator fits a batch in so many parts, which leaves most of its memory to the tables
_FEWEST_AT_ONCE = 16  # the fewest fits at once on each device; fewer would leave it waiting for the host
_FIT_WORK = 2e6  # samples that take about as long as a fit, for the progress bar


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. Estimators that take the same sums share one pass."""

    series: Series
    noise: Noise
    columns: Mapping[str, Columns]
    plans: Mapping[str, SharedPlan]  # the plan of each estimator by moments
    whole: WholeMembers | None = None  # runs the estimators by likelihood
    # For each estimator by moments that fits named parameters, what finds them from the fitted polynomial.
    named: Mapping[str, ParameterEstimator] = field(default_factory=dict)

    @cached_property
    def _sharing(self) -> tuple[list[Pass], dict[str, list[int]]]:
        """The passes, and the places among them of each estimator's own."""
        passes: dict[object, Pass] = {}
        keys: dict[str, list[object]] = {}
        for name, (plan, _, further) in self.plans.items():
            reads = plan.observation.kind, further.tobytes()
            keys[name] = [(each.table_key, reads) for each in plan.fits]
            passes |= {
                key: Pass(fit, plan.observation.taps, further)
                for key, fit in zip(keys[name], plan.fits, strict=True)
            }
        return list(passes.values()), {name: list(map(list(passes).index, own)) for name, own in keys.items()}

    @property
    def passes(self) -> list[Pass]:
        return self._sharing[0]

    def member_bytes(self, platform: str) -> int:
        """The memory that one member takes for its tables and its part of the simulation."""
        return self._table_bytes + self.series.simulation_bytes(platform)

    def device_bytes(self, place: Place) -> int:
        """The most memory that a batch takes on one accelerator."""
        width = place.width // place.mesh.size
        with standard_numerics():
            scratch = scratch_bytes(self.series, self.passes, place) if self.passes else 0
        summing = width * self.member_bytes(place.platform) + scratch
        return max(summing, (width + _FIT_COPIES * fits_at_once(width)) * self._table_bytes)

    @property
    def _table_bytes(self) -> int:
        return 8 * sum(each.fit.capacity * each.fit.spec.layout.size for each in self.passes)

    def run(self, indices: Sequence[int], place: Place, tick: Callable[[float], None]) -> Batch:
        """Simulate and fit these members. `tick` is told the work done, in members, and may raise to stop."""
        with standard_numerics(), one_blas_thread():
            # Beside the likelihood, the moments take no time.
            rows = self._by_moments(indices, place, (lambda _: tick(0)) if self.whole else tick)
            rows |= self.whole.run(indices, self.columns, tick) if self.whole else {}
        return Batch(
            np.array(indices, dtype=np.int64), {name: rows[name].as_stored() for name in self.columns}
        )

    def _by_moments(
        self, indices: Sequence[int], place: Place, tick: Callable[[float], None]
    ) -> dict[str, Rows]:
        if not self.plans:
            return {}
        work, rows = self.series.length + _FIT_WORK * len(self.plans), {}
        summed = take_sums(self.series, self.passes, indices, place, lambda samples: tick(samples / work))
        for name, places in self._sharing[1].items():
            rows[name] = Rows.failed(summed.failures, self.columns[name])
            tables = tuple(summed.tables[each] for each in places)
            for members, mapper in _parts(tables, len(indices), place, tick):
                wanted = (members >= 0) & (rows[name].failures[members] == "")
                found = fit_members(self.plans[name].plan, mapper)[np.flatnonzero(wanted)]
                self._read(name, found, members[wanted], summed, rows[name])
                tick(np.count_nonzero(members >= 0) * _FIT_WORK / work)
        return rows

    def _read(self, name: str, found: Members, members: np.ndarray, summed: Summed, rows: Rows) -> None:
        """Fill in the rows of these members."""
        result, (plan, inputs, _) = found.fitted, self.plans[name]
        faults = [~np.isfinite(result.values).all(axis=1), ~result.converged]
        rows.failures[members] = np.select(faults, ["not-finite", "no-convergence"], "")
        if not result.converged.any():
            return
        found, members = found[result.converged], members[result.converged]
        stretches = filtered(summed.stretches[members], plan.observation.taps)
        if inputs.size:
            driving = inputs[summed.starts[:, None] + np.arange(stretches.shape[2])]
            stretches = np.concatenate(
                [stretches, np.broadcast_to(driving, (len(members), *driving.shape))], 3
            )

        def member(row: int) -> Estimate:
            return reported(found[row].fitted, tuple(stretches[row]))

        values, covariance, p_values = found.fitted.values, found.fitted.covariance, found.fitted.p_value
        if name in self.named:
            reduced = [self.named[name].reduced(member(row)) for row in range(len(members))]
            values = np.array([e.values for e in reduced])
            covariance = np.array([e.covariance for e in reduced])
            p_values = [each.test.p_value if each.test else np.nan for each in reduced]
        size = values.shape[1]
        part = slice(size - plan.model.noise.size, size)
        rows.values[members, :size] = values
        rows.stderr[members, :size] = standard_errors(covariance)
        rows.p_values[members] = p_values
        if noise_scalars(self.noise):
            each = zip(values[:, part], covariance[:, part, part], strict=True)
            with np.errstate(all="ignore"):
                scalars = [estimated_scalars(self.noise, plan.model.noise, *own) for own in each]
            rows.values[members, size:], rows.stderr[members, size:] = np.stack(scalars, axis=1)

        apart = np.pad(np.moveaxis(stretches, 3, 1), [(0, 0)] * 3 + [(0, 1)], constant_values=np.nan)
        codes = codes_of_each(found.estimates(apart.reshape(*apart.shape[:2], -1), member))
        rows.warnings[members] = [" ".join(each) for each in codes]


def fits_at_once(width: int) -> int:
    """How many of the `width` members on one accelerator are fitted at once."""
    return min(width, max(-(-width // _PARTS), _FEWEST_AT_ONCE))


def _parts(
    tables: tuple[Any, ...], count: int, place: Place, tick: Callable[[float], None]
) -> Iterator[tuple[np.ndarray, Mapper]]:
    """Each group of members that is fitted together, with its `Mapper`. A −1 only fills a group up."""
    if place.platform == "cpu":  # fitting a batch at once would only cost memory
        shards = [[np.asarray(shard.data) for shard in table.addressable_shards] for table in tables]
        members = list(zip(*(chain(*parts) for parts in shards), strict=True))
        yield np.arange(count), in_turn(members[:count], tick)
        return
    devices, width = place.mesh.size, place.width // place.mesh.size
    size = fits_at_once(width)
    for first in range(0, min(width, count), size):
        own = min(first, width - size) + np.arange(size)
        numbers = width * np.arange(devices)[:, None] + own
        numbers = np.where((own >= first) & (numbers < count), numbers, -1).ravel()
        yield numbers, at_once(_part(devices, size, tables, int(own[0])))


@stage(static=2)
def _part(devices: int, count: int, tables: tuple[Array, ...], start: Any) -> tuple[Array, ...]:
    """The tables of `count` members of each device, from its member `start` on."""
    by_device = (table.reshape(devices, -1, *table.shape[1:]) for table in tables)
    parts = (lax.dynamic_slice_in_dim(table, start, count, 1) for table in by_device)
    return tuple(part.reshape(-1, *part.shape[2:]) for part in parts)
