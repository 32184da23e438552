"""`kmjax.fit_each`."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from kmjax._checks import FitContext, caveats_of_each, unchecked
from kmjax._data.dataset import Dataset
from kmjax._data.roles import ColumnRoles
from kmjax._errors import FitWarning, InputError, listed
from kmjax._estimator import EstimateBatch
from kmjax._fit.finish import settings_of, with_caveats
from kmjax._fit.procedure import Procedure
from kmjax._fit.process_fit import fit
from kmjax._fit.results import Fit
from kmjax._many.fits import Entry, Fits
from kmjax._many.members import Member, series_of, windows_of
from kmjax._result import Caveat, Evidence
from kmjax._result.propagation import standard_errors
from kmjax._runtime.blas import one_blas_thread
from kmjax._runtime.progress import Progress
from kmjax._runtime.spelling import keyword
from kmjax._runtime.stage import standard_numerics
from kmjax._simulate.request import whole

_NAMED = 8  # members that a warning lists by number
_KEYWORDS = signature(fit).parameters.keys()


def fit_each(
    data: Any,
    dt: float | None = None,
    *,
    window: int | None = None,
    step: int | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Fits:
    """Fit many series, or the windows of one, each on its own.

    Each member is a full `Fit`, with its own choice of the noise model, errors and warnings. Short series
    that are alike share their lags, weights and knots, and are fitted in batches on the device. Such a
    member can differ from a single `fit` of its series, as a rule by less than its standard error. A series
    that `fit` refuses spoils no other: its values are NaN, and its warning gives the reason.

    Args:
        data: A list of series, each in any form that `fit` takes, or data with several trajectories.
            With `window`, it is the series to cut up.
        dt: The time between samples. It may be left out if the data carry times.
        window: The samples in each window.
        step: The samples from the start of one window to that of the next. The default is `window`.
        progress: Whether long work shows a bar. By default it does in terminals and notebooks.
        **keywords: Those of `kmjax.fit`, for all members. `times` and `errors` may have an array for each.

    Raises:
        InputError: If an argument is bad, or no series can be fitted.

    Warns:
        FitWarning: Once for each code among the members' warnings.
    """
    if unknown := keywords.keys() - _KEYWORDS:
        raise TypeError(f"fit_each() got unexpected keyword arguments: {listed(sorted(unknown))}")
    of_samples = {name: keywords.pop(name, None) for name in ("times", "errors")}
    roles = ColumnRoles.checked(keywords.get("period"), keywords.get("inputs"), **of_samples)
    if window is None:
        if step is not None:
            raise InputError(f"{keyword('step')} moves a window along. Give {keyword('window')} too.")
        members = series_of(data, dt, roles)
    else:
        window = whole(window, "window", 1)
        step = window if step is None else whole(step, "step", 1)
        members = windows_of(data, dt, roles, window, step)
    fits = _fit_members(members, dt, window, progress, keywords)
    for caveat in summarised_warnings(fits):
        warnings.warn(f"{caveat.code}: {caveat.message}", FitWarning, stacklevel=2)
    return fits


def _fit_members(
    members: Sequence[Member], dt: Any, window: int | None, progress: bool | None, keywords: Mapping[str, Any]
) -> Fits:
    """Fit every member, without issuing their warnings."""
    procedure, found, failures = Procedure.checked(**keywords), dict[int, Entry](), dict[int, str]()
    estimator, every = procedure.estimator, procedure.cleaning.every

    def dataset(member: Member) -> Dataset:
        roles = replace(procedure.roles, times=member.times, errors=member.errors)
        return procedure._replace(roles=roles).dataset(member.data, dt)

    def short_ones() -> Iterator[tuple[int, Dataset]]:
        for number, member in enumerate(members):
            if number not in failures and (member.length or 0) <= estimator.longest_in_batch * every:
                with suppress(InputError):
                    yield number, dataset(member)

    def fit_one(number: int) -> None:
        try:
            found[number] = Entry.of(procedure.fit(dataset(members[number])))
        except InputError as error:
            failures[number] = str(error)
        except np.linalg.LinAlgError:
            failures[number] = "It is degenerate. Look for outliers, and for stretches that are constant."

    for number, member in enumerate(members):
        if member.length is not None and member.length < estimator.shortest and member.times is None:
            failures[number] = (
                f"The series is too short: it has {member.length} samples, and any model needs "
                f"{estimator.shortest}. Pass longer ones, or fit many such tracks together with kmjax.fit."
            )
    with (
        standard_numerics(),
        one_blas_thread(),
        Progress(len(members), "Fitting", " series", progress) as bar,
    ):
        bar.advance(len(failures))
        for batch in estimator.estimate_together(short_ones()):
            found |= zip(batch.numbers, _entries(batch, procedure), strict=True)
            bar.advance(len(batch.numbers))
        left = sorted(set(range(len(members))) - found.keys() - failures.keys())
        longest = max((members[number].length or 0 for number in left), default=0)
        for _ in estimator.for_each(fit_one, left, longest):
            bar.advance(1)
    if not found:
        is_shared = len(set(failures.values())) == 1
        raise InputError(failures[0] if is_shared else f"No series can be fitted. The first: {failures[0]}")
    first = found[min(found)]
    entries = [found.get(number) or _failed(first, failures[number]) for number in range(len(members))]
    places = np.array([(member.trajectory, member.start) for member in members])
    return Fits(entries, dict(sorted(failures.items())), window, *places.T)


def _entries(batch: EstimateBatch, procedure: Procedure) -> Iterator[Entry]:
    stacked, estimate_of = batch.stacked, batch.member
    p_values = np.broadcast_to(stacked.test.p_value if stacked.test else np.nan, len(batch.series))
    stderr, not_run = standard_errors(stacked.covariance), unchecked(FitContext(stacked, batch.data[0]))

    def made(row: int, caveats: list[Caveat], settings: dict[str, Any]) -> Fit:
        with standard_numerics():
            return with_caveats(estimate_of(row), caveats, settings)

    for row, caveats in enumerate(caveats_of_each(batch, procedure.trial)):
        numbers = (stacked.values[row], stderr[row])
        make = partial(made, row, caveats, settings_of(batch.data[row], not_run))
        yield Entry(stacked.model, batch.variables[row], *numbers, p_values[row], caveats, make)


def _failed(other: Entry, reason: str) -> Entry:
    blank = other.values * np.nan
    caveats = [Caveat("no-convergence", f"The series could not be fitted. {reason}")]
    return Entry(
        other.model, other.variables, blank, blank, np.nan, caveats, lambda: _refused(other.fit, caveats)
    )


class _Refused(Fit):
    """The stand-in for the fit of a series that could not be fitted."""

    def to_dict(self) -> dict[str, Any]:
        raise InputError(f"There is no result to save. {self.warnings[0].message}")


def _refused(model: Fit, caveats: list[Caveat]) -> Fit:
    """A fit of another member's model that holds no numbers."""
    blank = {
        "values": model.values * np.nan,
        "covariance": model.covariance * np.nan,
        "held": np.zeros_like(model.held),
        "samples": 0,
        "trajectories": 0,
        "noise_model": "none",
        "settings": {"method": model.settings["method"]},
        "warnings": caveats,
        "evidence": Evidence((), model.evidence.lags, model.evidence.z * np.nan),
        "test": None,
        "log_likelihood": None,
        "centred": None,
        "_covariance_root": None,
    }
    return _Refused(
        **{field.name: getattr(model, field.name) for field in fields(model) if field.init} | blank
    )


def summarised_warnings(fits: Fits) -> list[Caveat]:
    """One warning for each code, which says what members have it and quotes the first."""
    by_code = defaultdict(list)
    for number, member in enumerate(fits._entries):
        for caveat in member.warnings:
            by_code[caveat.code].append((number, caveat.message))
    return [
        Caveat(
            code,
            f"{len(cases)} of {len(fits)} fits ({listed((number for number, _ in cases), _NAMED)}). "
            f"Fit {cases[0][0]}: {cases[0][1]}",
        )
        for code, cases in by_code.items()
    ]
