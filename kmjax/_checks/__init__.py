"""The doubts that a result may carry, with a file for each diagnosis. docs/warnings.md gives their rules."""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.heterogeneity import trajectories_differ
from kmjax._checks.identification import (
    has_polynomials_of_several,
    is_hollow,
    parameters_not_identified,
    terms_not_identified,
)
from kmjax._checks.jumps import jumps, may_jump
from kmjax._checks.negative_noise import has_negative_noise, negative_noise
from kmjax._checks.outliers import has_heavy_block, heavy_block, may_have_spikes, spikes
from kmjax._checks.periodic import may_be_periodic, periodic_signal
from kmjax._checks.positivity import is_not_positive, not_positive
from kmjax._checks.rejection import is_rejected, may_be_rejected, rejected
from kmjax._checks.rotation import is_turning_too_fast, turns_too_fast
from kmjax._checks.smoothness import may_be_too_smooth, too_smooth
from kmjax._checks.stationarity import may_not_be_stationary, not_stationary
from kmjax._checks.subtraction import too_short_to_subtract
from kmjax._checks.trend import may_have_trend, trend
from kmjax._checks.wrapping import may_wrap, wraps_around
from kmjax._estimator import EstimateBatch
from kmjax._result import Caveat

__all__ = ["FitContext", "caveats", "caveats_of_each", "codes_of_each"]


class _Check(NamedTuple):
    code: str
    message: Callable[..., str | None]
    sign: Callable[[BatchContext], Any]  # marks the members of a batch for which it may fire; see `batch.py`
    unless: tuple[str, ...] = ()  # the codes of earlier faults that would feign this one
    applies: Callable[[FitContext], bool] = lambda context: True


def _of_estimator(code: str, unless: tuple[str, ...] = ()) -> _Check:
    """The place of a check that each estimator makes in its own way, if at all."""

    def own(context: FitContext) -> Any:
        return context.estimate.checks[code](context)

    return _Check(code, own, own, unless, lambda context: code in context.estimate.checks)


def _of_steps(context: FitContext) -> bool:
    return context.steps_follow_state


def _of_even_samples(context: FitContext) -> bool:
    """A long step may be due to a long wait. A recorded angle still has its wraps."""
    recording = context.cleaned and context.cleaned.recording
    is_plain = recording and context.estimate.series.is_even and not recording.periods
    return context.steps_follow_state or bool(is_plain)


def _of_own_equations(context: FitContext) -> bool:
    return context.estimate.assumptions.model is not None


def _of_places(context: FitContext) -> bool:
    return context.stays_in_place


_WRAPS, _PERIODIC, _DIFFER = "wraps-around", "periodic-signal", "trajectories-differ"
_COARSE = "sampling-too-coarse"

# Faults of the data. Of several checks with one code, only the first that fires is reported.
_CAUSES = (
    _Check(_WRAPS, wraps_around, may_wrap, (), _of_steps),
    _SPIKES := _Check("outliers", spikes, may_have_spikes, (_WRAPS,), _of_even_samples),
    _Check("jumps", jumps, may_jump, (_WRAPS,), _of_steps),
    _Check(_PERIODIC, periodic_signal, may_be_periodic, (_WRAPS,), _of_places),
    _Check(_DIFFER, trajectories_differ, lambda batch: batch.trajectories > 1, (_WRAPS,), _of_places),
    _of_estimator("outliers", (_WRAPS, "jumps", _DIFFER)),
    _Check("outliers", heavy_block, has_heavy_block, (_WRAPS, "jumps", _DIFFER)),
    _Check("not-stationary", trend, may_have_trend, (_WRAPS,), _of_places),
    _Check(_COARSE, turns_too_fast, is_turning_too_fast),
    _Check("too-smooth", too_smooth, may_be_too_smooth, (_PERIODIC, _COARSE), _of_steps),
    _Check(
        "too-smooth", negative_noise, has_negative_noise, (_COARSE,), lambda context: not _of_steps(context)
    ),
)
_REJECTION = _Check("model-rejected", rejected, may_be_rejected)
# Limits of the recording or of the fit.
_LIMITS = (
    _of_estimator("not-identified"),
    _Check("not-identified", parameters_not_identified, lambda batch: True, (), _of_own_equations),
    _Check("not-identified", terms_not_identified, is_hollow, (), has_polynomials_of_several),
    _of_estimator("no-convergence", ("not-identified",)),
    _Check("not-stationary", not_stationary, may_not_be_stationary, (_WRAPS, _PERIODIC, _DIFFER)),
    _of_estimator(_COARSE),
    _of_estimator("lags-too-long"),
    _of_estimator("noise-too-slow", (_WRAPS, _PERIODIC, _DIFFER)),
    _Check("series-too-short", too_short_to_subtract, lambda batch: len(batch.subtracted) > 0),
    _of_estimator("series-too-short"),
    _Check("diffusion-not-positive", not_positive, is_not_positive),
)
_ALL = (*_CAUSES, _REJECTION, *_LIMITS)


def caveats(context: FitContext, checks: Iterable[_Check] = _ALL) -> list[Caveat]:
    """The causes come first, then the rejection that they explain, and then the limits."""
    found: dict[str, str] = {}
    for check in checks:
        if check.applies(context) and found.keys().isdisjoint((check.code, *check.unless)):
            # Jumps add to D2, and the equations still hold.
            causes = {"causes": [code for code in found if code != "jumps"]} if check is _REJECTION else {}
            if message := check.message(context, **causes):
                found[check.code] = message
    return [Caveat(code, message) for code, message in found.items()]


def caveats_of_each(batch: EstimateBatch, among: Iterable[_Check] = _ALL) -> list[list[Caveat]]:
    """The `caveats` of every member."""
    context = BatchContext(batch.stacked, batch.data[0] if batch.data else None, batch=batch)
    checks = [check for check in among if check.applies(context)]
    with np.errstate(all="ignore"):
        signs = np.array([np.broadcast_to(check.sign(context), len(batch.series)) for check in checks]).T
    if _SPIKES in checks:  # the other checks look at the series without its spikes, and their signs did not
        signs[signs[:, checks.index(_SPIKES)].copy()] = True
    found: list[list[Caveat]] = [[] for _ in signs]
    for member in np.flatnonzero(signs.any(axis=1)).tolist():
        own = FitContext(batch.member(member), batch.data[member] if batch.data else None)
        found[member] = caveats(own, compress(checks, signs[member]))
    return found


def codes_of_each(batch: EstimateBatch) -> list[list[str]]:
    """The codes alone, which spares the search for the cause of each rejection."""
    rejection = _REJECTION._replace(message=lambda context: "rejected" * is_rejected(context))
    return [[each.code for each in own] for own in caveats_of_each(batch, (*_CAUSES, rejection, *_LIMITS))]
