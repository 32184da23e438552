"""Taking a plan's tables from a stream and fitting them. Tables that cannot serve are refused."""

from collections.abc import Sequence

import numpy as np

from kmjax._data.stream import Stream
from kmjax._errors import InputError
from kmjax._moments.estimate.execution import estimate_of, prepare
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.units import in_data_units
from kmjax._moments.pilot.pilot import infinite
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.sums.kernel import overhang
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.sweep import new_table
from kmjax._moments.weights.custom import Custom
from kmjax._runtime.progress import Progress
from kmjax._runtime.spelling import keyword


def take_tables(plan: FitPlan, stream: Stream, progress: bool | None) -> list[np.ndarray]:
    tables, passes = [], sum(len(each.spec.strata) for each in plan.fits)
    prepare(plan)
    with Progress(stream.length * passes, "Summing", "sample", progress) as bar:
        for each in plan.fits:
            table = new_table(each.spec, stream, each.capacity, each.block_length, bar)
            check_finite(each.spec, stream, table, 0, each.block_length)
            tables.append(table)
    return tables


def check_finite(spec: SumsSpec, stream: Stream, table: np.ndarray, start: int, block_length: int) -> None:
    """Refuse a table whose sums are not finite, and name the sample that is to blame.

    `start` is the table's time at which the stream begins.
    """
    with np.errstate(all="ignore"):
        broken = np.flatnonzero(~np.isfinite(table.sum(axis=1)))
    if not broken.size:
        return
    first = max(0, int(broken[0]) * block_length - start)
    stop = min(stream.length, first + block_length + 2 * overhang(spec.layout) + 1024)
    farthest, place = 0.0, first
    for begin in range(first, stop, 2**16):
        samples = np.asarray(stream.read(begin, min(stop, begin + 2**16)))
        if np.isinf(samples).any():
            raise infinite(stream, begin + int(np.isinf(samples).any(axis=1).argmax()))
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(abs(spec.frame.of(samples[:, : spec.layout.dimension]))).max(axis=1)
        if distance.max() > farthest:
            farthest, place = float(distance.max()), begin + int(distance.argmax())
    if isinstance(spec.layout.family, Custom) and farthest < 100:
        raise InputError(
            f"The weight function or a derivative of it is not finite near {stream.locate(place)}. "
            "Use a function that is smooth wherever the data lie."
        )
    raise InputError(
        f"The sums overflow: {stream.locate(place)} lies {farthest:.3g} standard deviations from the rest. "
        f"If it marks a missing value, replace it by NaN; otherwise pass {keyword('precision', 'float64')}."
    )


def fit_tables(plan: FitPlan, tables: Sequence[np.ndarray]) -> Fitted:
    plan = filled_plan(plan, tables)
    return in_data_units(plan, estimate_of(plan, tables))._replace(tables=tables)


def filled_plan(plan: FitPlan, tables: Sequence[np.ndarray]) -> FitPlan:
    """The plan with its blocks arranged by the tables' counts. A lag without any pair is refused."""
    counted = [(each, each.spec.counts(table)) for each, table in zip(plan.fits, tables, strict=True)]
    plan = plan.with_fits(each.filled(counts[:, 0]) for each, counts in counted)
    for each, counts in counted:
        if not (pairs := counts[:, 1:].sum(axis=0)).all():
            raise InputError(
                f"The gaps leave no pair of samples at lag {each.spec.lags[pairs.argmin()]}. Lower "
                f"{keyword('max_lag')}, or pass the stretches between the gaps as trajectories."
            )
    return plan
