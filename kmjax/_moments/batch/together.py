"""Recorded series as members of a batch: which of them share a plan, and what each keeps of its own.

Whatever is out of the ordinary is left to a fit of its own: several trajectories, uneven times, bad data,
gaps that hide jumps, and any series that needs an exposure.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kmjax._data.angles import on_circles
from kmjax._data.dataset import Dataset
from kmjax._data.frame import axis_frame
from kmjax._data.stream import Stream, side_by_side
from kmjax._errors import InputError
from kmjax._estimator import Estimate, EstimateBatch
from kmjax._moments.batch.likeness import Likeness, groups_of, likeness_of
from kmjax._moments.batch.pipeline import Members, Own, at_once, fit_members, stacked
from kmjax._moments.design.choice import design_kind
from kmjax._moments.design.polynomials import has_round_frame
from kmjax._moments.estimate.revision import may_need_revision, revise
from kmjax._moments.observation.direct import Observation
from kmjax._moments.observation.inertial import observed
from kmjax._moments.options import FitOptions
from kmjax._moments.pilot.gaps import may_cross_gaps
from kmjax._moments.plan.blocks import FEWEST_BLOCKS, rows_for
from kmjax._moments.plan.plan import FIRST, Revision
from kmjax._moments.plan.planner import Planner
from kmjax._moments.report import reported
from kmjax._moments.sampling.even import Even
from kmjax._moments.sums.short_series import batch_of_tables
from kmjax._runtime.stage import for_another_thread

WIDTH = 32  # the fits in a batch. It spreads the cost of calling the stages, and still suits a CPU's cache.
LONGEST = 2**17  # the most samples of a member. A longer series spends little time on what a batch shares.
_FEWEST = WIDTH // 4  # the fewest series for which a batch is worth filling up
_THREADS = 2  # one thread calls the stages while the other waits for them
_FEWEST_ROWS = 256  # the fewest rows of a table; fewer would save little time, and be compiled more often
_TURN = 0.002  # how much the speeds of angles that share a plan may differ, in periods per sample
_LARGEST_TABLES = 2**28  # the most bytes in a batch's tables. Large tables make do with fewer members.


class _Series(NamedTuple):
    number: int
    data: Dataset
    observation: Observation
    likeness: list[Likeness]  # one for the measured columns, and one for any inputs
    has_gaps: bool

    @property
    def length(self) -> int:
        return len(self.data.variables.trajectories[0])


class _Read(NamedTuple):
    """A member's data, as its group's plan reads them."""

    series: _Series
    stream: Stream  # the fitted series
    sample: tuple[np.ndarray, ...]  # stretches of its points
    crosses: bool | None  # whether its pairs reach across its gaps; None if those hide jumps


def fit_together(datasets: Iterable[tuple[int, Dataset]], options: FitOptions) -> Iterator[EstimateBatch]:
    """The estimates of those numbered datasets that can share a plan with others, batch by batch."""
    kinds = defaultdict(list)
    for number, data in () if options.select else datasets:
        with suppress(InputError, np.linalg.LinAlgError):
            if series := _series(number, data, options):
                names = data.variables.names if options.hold else ()  # held terms are given by name
                kinds[series.observation.kind, names, data.variables.dt].append(series)
    for kind in kinds.values():
        data = kind[0].data
        apart = np.inf if _has_own_frame(data, options) else design_kind(data, options).tolerance
        for group in groups_of([series.likeness for series in kind], apart):
            yield from _fit_group([kind[position] for position in group], options, FIRST)


def _series(number: int, data: Dataset, options: FitOptions) -> _Series | None:
    (first, *others), times = data.variables.trajectories, data.variables.times
    if others or times is not None or len(first) > LONGEST:
        return None
    if data.features:  # what is past the limits is refused before it is observed
        design_kind(data, options)
    observation, points = observed(data, options)
    columns = np.asarray(points[0])[:, observation.axes if data.features else slice(None)]
    parts, periods = np.hsplit(columns, [observation.measured]), observation.column_periods
    if any(periods[: observation.measured]):
        parts[0] = on_circles(parts[0], periods[: observation.measured])
    likeness = [found for part in parts if part.shape[1] and (found := likeness_of(part))]
    if len(likeness) < 1 + bool(observation.inputs):
        return None
    # A plan follows the mean turn of each angle.
    turns = [
        np.nanmean(np.diff(each)) / period / _TURN
        for each, period in zip(columns.T, periods, strict=True)
        if period
    ]
    likeness[0] = likeness[0]._replace(traits=np.append(likeness[0].traits, turns))
    return _Series(number, data, observation, likeness, bool(np.isnan(columns).any()))


def _has_own_frame(data: Dataset, options: FitOptions) -> bool:
    """Whether a plan is the same in any units. A known noise ties it to the data's."""
    return options.known_noise is None and design_kind(data, options).is_free_of_units


def _fit_group(group: Sequence[_Series], options: FitOptions, revision: Revision) -> Iterator[EstimateBatch]:
    """The estimates of a group of similar series, batch by batch.

    Members that ask for the same revision form a new group. If many of the first batch do, the rest join it.
    """
    if len(group) < _FEWEST:
        return
    try:
        shared = _SharedPlan(group, options, revision)
    except InputError:
        return
    again: dict[Revision, list[_Series]] = defaultdict(list)
    for done, (read, members) in enumerate(shared.fits(group), start=1):
        fitted = members.fitted
        stands = np.array([each.crosses is not None for each in read] + [False] * (shared.width - len(read)))
        stands &= (fitted.estimate.pairs > 0).all(axis=1)
        stands &= np.count_nonzero(fitted.origins, 1) >= FEWEST_BLOCKS
        for row in np.flatnonzero(stands & may_need_revision(fitted)):
            if wanted := revise(members[row].fitted):
                stands[row] = False
                if wanted.exposure is None:
                    again[wanted].append(read[row].series)
        if len(rows := np.flatnonzero(stands & fitted.converged)):
            yield _estimates(members[rows], [read[row] for row in rows])
        if done == 1 and sum(map(len, again.values())) >= shared.width // 4:
            max(again.values(), key=len).extend(group[shared.width :])
            break
    for wanted, others in again.items():
        yield from _fit_group(others, options, wanted)


class _SharedPlan:
    """The plan of a group's first series, for the length of the shortest and with room for the longest."""

    def __init__(self, group: Sequence[_Series], options: FitOptions, revision: Revision) -> None:
        data, lengths = group[0].data, [series.length for series in group]
        has_gaps = any(series.has_gaps for series in group)
        self.planner = Planner(
            data, options, Even(data.variables.dt, min(lengths), False, across_gaps=has_gaps)
        )
        plan = self.planner.plan(revision)
        rows = max(_FEWEST_ROWS, rows_for(max(lengths), plan.main.block_length))
        self.plan = plan.with_fits(replace(each, capacity=rows) for each in plan.fits)
        size = 8 * rows * sum(each.spec.row_size for each in plan.fits)
        self.width = WIDTH if WIDTH * size <= _LARGEST_TABLES else _FEWEST
        if self.width * size > _LARGEST_TABLES:
            raise InputError("These fits are too large to gain from a batch. Fit them one by one.")
        self.threads = _THREADS if _THREADS * self.width * size <= _LARGEST_TABLES else 1
        self.has_own_frames = _has_own_frame(data, options)

    def fits(self, group: Sequence[_Series]) -> Iterator[tuple[list[_Read], Members]]:
        """The members of each batch of a group, as read and as fitted.

        The device works on the next batches while the caller checks this one. The first runs alone, and
        compiles.
        """
        first, *others = (group[start : start + self.width] for start in range(0, len(group), self.width))
        yield self._fit(first)
        work, running = for_another_thread(self._fit), deque[Future[tuple[list[_Read], Members]]]()
        with ThreadPoolExecutor(self.threads) as pool:
            for batch in others:
                running.append(pool.submit(work, batch))
                if len(running) > self.threads:
                    yield running.popleft().result()
            yield from (each.result() for each in running)

    def _fit(self, batch: Sequence[_Series]) -> tuple[list[_Read], Members]:
        plan, read = self.plan, list(map(self._read, batch))
        rows = [*range(len(read)), *[0] * (self.width - len(read))]  # filled up, so that one code serves all
        streams = [self.planner.stream(plan, (each.stream, each.series.data.inputs)) for each in read]
        streams, crosses = [streams[row] for row in rows], [bool(read[row].crosses) for row in rows]
        frames = [self._frame(read[row]) for row in rows]
        frame, fits, fields, tables = stacked(frames), [], [], []
        for each in plan.fits:
            table, origins = batch_of_tables(
                each.spec, streams, crosses, frame, each.capacity, each.block_length
            )
            fits.append(replace(each, used=origins.sum(axis=0) > 0))
            distinct = {own.tobytes(): own for own in origins}
            arranged = {key: each.blocks_for(own) for key, own in distinct.items()}
            fields.append({"blocks": stacked([arranged[own.tobytes()] for own in origins])})
            tables.append(table)
        if self.has_own_frames:
            fields = [own | {"channels": frame.channels} for own in fields]
            if plan.given:
                held = (plan.with_spec(frame=each).holding(plan.given).main for each in frames)
                fields[-1] |= stacked([{"subspace": each.subspace, "offset": each.offset} for each in held])
        own, samples = Own(fields, frame if self.has_own_frames else None), [read[row].sample for row in rows]
        return read, fit_members(plan.with_fits(fits), at_once(tables), own, samples)

    def _read(self, series: _Series) -> _Read:
        points = self.plan.observation.points(series.data)
        sample = Stream(points).stretches()
        # A short series is read from that copy, since its `Fit` may be made after the user has changed it.
        stream = self.plan.observation.stream(sample if len(sample) == 1 else points)
        crosses = series.has_gaps and may_cross_gaps(stream.pieces[0], self.plan.main.max_lag)
        return _Read(series, stream, sample, crosses)

    def _frame(self, read: _Read) -> Any:
        if not self.has_own_frames:
            return self.plan.frame
        if has_round_frame(self.plan.main.spec.layout.family, self.plan.options):
            return read.series.likeness[0].frame
        samples = np.asarray(read.stream.pieces[0], float)
        return axis_frame(samples[~np.isnan(samples).any(axis=1)])


def _estimates(members: Members, read: Sequence[_Read]) -> EstimateBatch:
    kept = [(each.series.observation.variables, *each[1:]) for each in read]  # without the datasets

    def member(row: int) -> Estimate:
        fitted, (variables, stream, sample, crosses) = members[row].fitted, kept[row]
        plan = fitted.plan.with_spec(across_gaps=bool(crosses))
        observation = replace(plan.observation, variables=variables)
        plan = replace(plan, observation=observation, sample=sample)
        return reported(fitted._replace(plan=plan), stream.stretches(), 1, stream)

    batch = members.estimates(side_by_side([each.stream.pieces[0] for each in read]), member)
    return batch._replace(
        numbers=[each.series.number for each in read],
        variables=[each[0] for each in kept],
        data=[each.series.data for each in read],
    )
