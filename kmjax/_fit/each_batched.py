"""The quick way through `fit_each`: short series that are alike share a plan, and are fitted in batches.

Whatever is out of the ordinary is left to `fit`: other keywords, gaps, bad data, and any member whose
result `fit` would go on to revise.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kmjax._checks import FitContext
from kmjax._errors import InputError
from kmjax._estimate.batches import WIDTH, fit_batch, in_frame, with_room_for
from kmjax._estimate.fitted import Fitted
from kmjax._estimate.noise_choice import EVIDENCE
from kmjax._estimate.survey import lag_wanted
from kmjax._fit.each_members import Member
from kmjax._fit.finish import process_result
from kmjax._fit.inputs import for_kept_samples, recording_with_dt
from kmjax._fit.results import Fit
from kmjax._plan.options import FitOptions, fit_options
from kmjax._plan.plan import FitPlan, checked_pilot, plan_from
from kmjax._series.cleaning import Cleaned, Cleaning, clean
from kmjax._series.frame import axis_frame
from kmjax._series.likeness import Likeness, groups_of, likeness_of
from kmjax._series.stream import Stream
from kmjax._stage import for_another_thread

_OF_OPTIONS = {"drift_degree", "diffusion_degree", "method", "order", "noise", "noise_memory", "exposure"}
_OF_OPTIONS |= {"lowpass", "max_lag", "weights", "smoothing", "weighting", "hold", "select", "block_length"}
_OF_OPTIONS |= {"max_equations", "solver", "precision"}
_OF_CLEANING = {"subtract": None, "subtract_period": None, "drop_outliers": False, "every": 1}
_FEWEST = WIDTH // 4  # series for which a batch is worth filling up
_LONGEST = 2**17  # samples. A longer series spends little of its time on what a batch shares.
_LARGEST_TABLES = 2**23  # bytes of one member; likewise
_STRETCHES = 16, 4096  # as `Pilot` takes them for the checks
_SHARED_FRAME = (
    0.5  # standard deviations by which series that must share a frame may differ in place and size
)


class _Series(NamedTuple):
    number: int
    cleaned: Cleaned
    likeness: Likeness

    @property
    def samples(self) -> np.ndarray:
        return self.cleaned.recording.trajectories[0]


def fit_in_batches(
    members: Sequence[Member], dt: Any, keywords: Mapping[str, Any]
) -> Iterator[tuple[int, Fit]]:
    """The number and the fit of each member that can be fitted in this way."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if len(members) < _FEWEST or given.get("select") or given.keys() - _OF_OPTIONS - _OF_CLEANING.keys():
        return
    cleaning = Cleaning.checked(*(keywords.get(name, default) for name, default in _OF_CLEANING.items()))
    options = fit_options(**{name: value for name, value in keywords.items() if name in _OF_OPTIONS})
    options, kinds = for_kept_samples(options, cleaning.every), defaultdict(list)
    for number, member in enumerate(members):
        if series := _ordinary(number, member, dt, cleaning):
            recording = series.cleaned.recording  # held terms are given by name
            kinds[recording.names if options.hold else len(recording.names), recording.dt].append(series)
    for kind in kinds.values():
        for group in groups_of([_traits(series, kind[0], options) for series in kind]):
            yield from _fit_group([kind[position] for position in group], options)


def _ordinary(number: int, member: Member, dt: Any, cleaning: Cleaning) -> _Series | None:
    """The member's series, if it is short, whole and evenly sampled."""
    with suppress(InputError, np.linalg.LinAlgError):
        recording = recording_with_dt(member.data, dt)[0]
        is_plain = not member.keywords and recording.times is None and recording.periods is None
        if is_plain and len(recording.trajectories) == 1 and len(recording.trajectories[0]) <= _LONGEST:
            cleaned = clean(recording, cleaning)
            likeness = likeness_of(np.asarray(cleaned.recording.trajectories[0]))
            return likeness and _Series(number, cleaned, likeness)
    return None


def _traits(series: _Series, first: _Series, options: FitOptions) -> np.ndarray:
    """A plan holds a known noise in its own frame, so series then need the same frame to be alike."""
    traits, (centre, _, colour), whiten = (
        series.likeness.traits,
        series.likeness.frame,
        first.likeness.frame.whiten,
    )
    if options.known_noise is None:
        return traits
    sizes = np.log(np.linalg.svd(whiten @ colour, compute_uv=False))
    return np.concatenate([traits, whiten @ centre / _SHARED_FRAME, sizes / _SHARED_FRAME])


def _fit_group(group: Sequence[_Series], options: FitOptions, at_least: int = 0) -> Iterator[tuple[int, Fit]]:
    """As in `fit`, members whose noise outlasts the lags are fitted once more with longer ones.

    If that befalls many of the first batch, the others get the longer lags at once.
    """
    if len(group) < _FEWEST or (plan := _shared_plan(group, options, at_least)) is None:
        return
    again = defaultdict(list)
    for done, (series, fitted) in enumerate(_fitted(group, plan), start=1):
        with suppress(InputError, np.linalg.LinAlgError):
            if not at_least and (longer := lag_wanted(plan, fitted)):
                again[longer].append(series)
            elif fitted.result.converged and not _may_need_exposure(fitted):
                stream = Stream([series.samples])
                context = FitContext(fitted, stream.stretches(*_STRETCHES), 1, stream, series.cleaned)
                yield series.number, process_result(context, series.cleaned.settings)
        if done == WIDTH and sum(map(len, again.values())) >= _FEWEST:
            max(again.values(), key=len).extend(group[done:])
            break
    for longer, slow in again.items():
        yield from _fit_group(slow, options, longer)


def _may_need_exposure(fitted: Fitted) -> bool:
    return fitted.plan.options.exposure is None and fitted.estimate.noise.lowest < -EVIDENCE


def _shared_plan(group: Sequence[_Series], options: FitOptions, at_least: int) -> FitPlan | None:
    """That of the first series, but for the length of the shortest."""
    recording, lengths = group[0].cleaned.recording, [len(series.samples) for series in group]
    try:
        pilot = checked_pilot(Stream(recording.trajectories), options, recording.names)
        plan = with_room_for(plan_from(pilot, options, recording.dt, min(lengths), at_least), max(lengths))
    except InputError:
        return None
    return (
        plan if 8 * sum(each.capacity * each.spec.row_size for each in plan.fits) <= _LARGEST_TABLES else None
    )


def _fitted(group: Sequence[_Series], plan: FitPlan) -> Iterator[tuple[_Series, Fitted]]:
    """The device works on the next batch while the caller makes the results of this one."""

    @cache
    def for_length(length: int) -> FitPlan:
        return replace(plan, fits=tuple(each.without_gaps(length) for each in plan.fits))

    def own_plan(series: _Series) -> FitPlan:
        own = replace(for_length(len(series.samples)), names=series.cleaned.recording.names)
        if plan.options.known_noise is not None:
            return own
        is_round = plan.main.spec.layout.family._round and not plan.options.uniform
        return in_frame(
            own, series.likeness.frame if is_round else axis_frame(np.asarray(series.samples, float))
        )

    @for_another_thread
    def work(batch: Sequence[_Series]) -> list[Fitted]:
        return fit_batch(list(map(own_plan, batch)), [series.samples for series in batch])

    batches = [group[start : start + WIDTH] for start in range(0, len(group), WIDTH)]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work, batches[0])
        for batch, following in zip(batches, [*batches[1:], None], strict=True):
            results = running.result()
            if following:
                running = pool.submit(work, following)
            yield from zip(batch, results, strict=True)
