"""Whether the fit test rejects the model, how much that matters, and what may be the cause."""

from collections.abc import Callable, Sequence

import numpy as np

from kmjax._checks.batch import BatchContext
from kmjax._checks.context import FitContext
from kmjax._checks.degrees import can_try_degrees, degree_too_low, diffusion_misfits
from kmjax._checks.second_noise import second_noise
from kmjax._runtime.spelling import keyword

_REJECTED = 1e-3  # the p-value


def _restrictions(context: FitContext) -> str | None:
    """What the caller ruled out, and the data might need."""
    options, remedies = context.estimate.assumptions, []
    if options.noise not in (None, "correlated", "white+correlated"):
        remedies.append(
            keyword("noise", "auto") if isinstance(options.noise, str) else "without the known noise"
        )
    if options.hold:
        remedies.append(f"without {keyword('hold')}")
    if context.estimate.fuller_method:
        remedies.append(context.estimate.fuller_method)
    return f"the options rule out what the data need: try {', or '.join(remedies)}" if remedies else None


def _too_few_functions(context: FitContext) -> str | None:
    """Where `degree_too_low` cannot look, this is the usual cause, unless the data chose the basis."""
    drift = context.model.drift
    if can_try_degrees(context) or drift is None or drift.adapts:
        return None
    if context.estimate.assumptions.model:
        return "the equations lack a term, or the search ended at a local maximum: try other starting values"
    richer = keyword(context.estimate.assumptions.drift.as_keyword("drift")[0])
    return f"the drift lacks a term: try a richer {richer}"


# Causes that have no warning of their own, with the likelier ones first.
_SUSPECTS: tuple[Callable[[FitContext], str | None], ...] = (
    _restrictions,
    degree_too_low,
    lambda context: second_noise(context) if context.steps_follow_state else None,
    diffusion_misfits,
    _too_few_functions,
)


def may_be_rejected(batch: BatchContext) -> np.ndarray:
    return batch.batch.p_values < _REJECTED


def is_rejected(context: FitContext) -> bool:
    return context.estimate.test is not None and context.estimate.test.p_value < _REJECTED


def rejected(context: FitContext, causes: Sequence[str]) -> str | None:
    """`causes` are the codes of the other warnings that would explain a rejection."""
    if context.estimate.test is None or not is_rejected(context):
        return None
    p_value = context.estimate.test.p_value
    head = f"The data contradict the model (p = {max(p_value, 1e-99):.1g}), so the error bars are too small."
    return " ".join(filter(None, [head, context.estimate.misfit_matters, _cause(context, causes)]))


def _cause(context: FitContext, causes: Sequence[str]) -> str:
    if causes:
        return f"First mend what is named under {' and '.join(causes)}."
    if found := [text for suspect in _SUSPECTS if (text := suspect(context))]:
        return f"Most likely {'. Or else '.join(found)}."
    remedy = f", which {keyword('noise_memory', 4)} allows for up to that lag"  # uneven times refuse it
    return (
        "No single cause stands out. The process may depend on a variable that was not recorded, or the "
        f"noise may have another form{remedy * context.estimate.series.has_single_steps}."
    )
