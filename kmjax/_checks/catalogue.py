"""Every check, with its code and with the faults that could feign it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from kmjax._checks.ageing import ageing, may_age
from kmjax._checks.anomalous import anomalous_diffusion, may_be_anomalous
from kmjax._checks.batch import BatchContext
from kmjax._checks.common_drift import common_drift
from kmjax._checks.context import FitContext
from kmjax._checks.heterogeneity import trajectories_differ
from kmjax._checks.hopping import may_hop, rare_crossings
from kmjax._checks.identification import (
    has_alike_terms,
    is_hollow,
    parameters_not_identified,
    terms_not_identified,
)
from kmjax._checks.jumps import jumps, may_jump
from kmjax._checks.memory import long_memory, may_have_long_memory
from kmjax._checks.outliers import has_heavy_block, heavy_block, may_have_spikes, spikes, surprises
from kmjax._checks.periodic import may_be_periodic, periodic_signal
from kmjax._checks.positivity import is_not_positive, not_positive
from kmjax._checks.rejection import is_rejected
from kmjax._checks.rotation import is_turning_too_fast, turns_too_fast
from kmjax._checks.smoothness import may_be_too_smooth, too_smooth
from kmjax._checks.stationarity import may_not_be_stationary, not_stationary
from kmjax._checks.stuck import may_have_stuck_values, stuck_values
from kmjax._checks.subtraction import too_short_to_subtract
from kmjax._checks.trend import may_have_trend, trend
from kmjax._checks.wrapping import may_wrap, wraps_around


class Check(NamedTuple):
    code: str
    find: Callable[[FitContext], Any]  # a `Finding` for a fault of the data, a message for a limit, or None
    sign: Callable[[BatchContext], Any]  # marks the members of a batch for which it may fire; see `batch.py`
    unless: tuple[str, ...] = ()  # the codes of the faults that could feign this one
    applies: Callable[[FitContext], Any] = lambda context: True
    can_run: Callable[[FitContext], Any] = lambda context: True
    masks_signs: bool = False  # whether the other checks leave its fault out, while their signs do not


def _of_estimator(code: str, unless: tuple[str, ...] = ()) -> Check:
    """A check that is left to the estimator, which makes it in its own way or not at all."""

    def own(context: FitContext) -> Any:
        return context.estimate.checks[code](context)

    return Check(code, own, own, unless, lambda context: code in context.estimate.checks)


def _of_data(code: str, find: Any, sign: Any, *unless: str, **more: Any) -> Check:
    return Check(code, find, sign, unless, can_run=lambda context: context.has_recording)._replace(**more)


def _has_process(context: FitContext) -> bool:
    return context.estimate.model.has_process


def _has_several(context: FitContext) -> bool:
    return context.trajectories > 1 and _has_process(context)


def _is_filtered(context: FitContext) -> bool:
    return context.estimate.innovations is not None


def _is_stream(context: FitContext) -> bool:
    """Whether whole trajectories are at hand, and not only the stretches that sums keep."""
    return context.has_recording and bool(context.data or context.estimate.series.stream)


_WRAPS, _STUCK, _PERIODIC, _DIFFER = "wraps-around", "stuck-values", "periodic-signal", "trajectories-differ"
_COARSE, _COMMON, _ANOMALOUS = "sampling-too-coarse", "common-drift", "anomalous-diffusion"
_OUTLIERS, _JUMPS, _MOVING, _SMOOTH = "outliers", "jumps", "not-stationary", "too-smooth"
_REJECTED = "model-rejected"  # as a fault that feigns others, it counts only if its cause is shown

# Faults of the data. Of several checks with one code, only the first that fires is reported.
FAULTS = (
    _of_data(_WRAPS, wraps_around, may_wrap),
    _of_data(_STUCK, stuck_values, may_have_stuck_values, _WRAPS),
    _of_data(_OUTLIERS, spikes, may_have_spikes, _WRAPS, _STUCK, _JUMPS, _REJECTED, masks_signs=True),
    _of_data(_JUMPS, jumps, may_jump, _WRAPS, _STUCK, _DIFFER, applies=_has_process),
    _of_data(_PERIODIC, periodic_signal, may_be_periodic, _WRAPS, _COMMON),
    _of_data(
        _COMMON, common_drift, _has_several, _WRAPS, _PERIODIC, applies=_has_several, can_run=_is_stream
    ),
    _of_data(_DIFFER, trajectories_differ, _has_several, _WRAPS, _COMMON, applies=_has_several),
    Check(
        _OUTLIERS, surprises, lambda batch: True, (_WRAPS, _STUCK, _JUMPS, _DIFFER, _REJECTED), _is_filtered
    ),
    Check(_OUTLIERS, heavy_block, has_heavy_block, (_WRAPS, _STUCK, _JUMPS, _DIFFER, _REJECTED)),
    _of_data(_MOVING, trend, may_have_trend, _WRAPS, _COMMON, can_run=_is_stream),
    _of_data(_MOVING, ageing, may_age, _WRAPS, _STUCK, _COMMON, applies=_has_process),
    Check(_COARSE, turns_too_fast, is_turning_too_fast),
    _of_data(
        _ANOMALOUS,
        anomalous_diffusion,
        may_be_anomalous,
        *(_WRAPS, _STUCK, _PERIODIC, _COMMON, _MOVING),
        applies=lambda context: _has_process(context) and context.motion_kind.order == 1,
        can_run=lambda context: context.steps_follow_state or not context.never_relaxes,
    ),
    Check(_SMOOTH, too_smooth, may_be_too_smooth, (_WRAPS, _STUCK, _PERIODIC, _COARSE, _COMMON, _ANOMALOUS)),
)
# Any other fault, and any shortcoming of the model, leaves a long memory in the prediction errors too.
MEMORY = _of_data("long-memory", long_memory, may_have_long_memory, applies=_has_process)
REJECTION = Check(_REJECTED, is_rejected, is_rejected)
# Limits of the recording or of the fit.
LIMITS = (
    _of_estimator("not-identified"),
    Check("not-identified", parameters_not_identified, lambda batch: True, (), lambda e: e.has_own_equations),
    Check("not-identified", terms_not_identified, is_hollow, (), has_alike_terms),
    _of_estimator("no-convergence", ("not-identified",)),
    _of_estimator(_COARSE),
    _of_estimator("lags-too-long"),
    _of_estimator("noise-too-slow", (_WRAPS, _PERIODIC, _DIFFER, _ANOMALOUS)),
    Check("series-too-short", too_short_to_subtract, lambda batch: len(batch.subtracted) > 0),
    Check("series-too-short", rare_crossings, may_hop, (_WRAPS, _JUMPS, _DIFFER), _is_stream),
    _of_estimator("series-too-short", (_WRAPS, _DIFFER, _COMMON, _MOVING, _SMOOTH)),
    Check(_MOVING, not_stationary, may_not_be_stationary, (_WRAPS, _STUCK, _PERIODIC, _DIFFER, _COMMON)),
    Check("diffusion-not-positive", not_positive, is_not_positive),
)
ALL = (*FAULTS, MEMORY, REJECTION, *LIMITS)
