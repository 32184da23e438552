"""Whether the fit test rejects the model, how much that matters, and what may be the cause."""

from collections.abc import Callable, Sequence

from kmjax._checks.context import FitContext
from kmjax._checks.degrees import degree_too_low, diffusion_misfits
from kmjax._checks.second_noise import second_noise
from kmjax._spelling import keyword

_REJECTED = 1e-3  # the p-value


def _restrictions(context: FitContext) -> str | None:
    """What the caller ruled out, and the data might need."""
    options, remedies = context.plan.options, []
    if options.noise not in (None, "correlated", "white+correlated"):
        remedies.append(
            keyword("noise", "auto") if isinstance(options.noise, str) else "without the known noise"
        )
    if options.hold:
        remedies.append(f"without {keyword('hold')}")
    if not options.method.exact:
        remedies.append(f"{keyword('method', 'integral')} or a lower {keyword('max_lag')}")
    return f"the options rule out what the data need: try {', or '.join(remedies)}" if remedies else None


def _too_few_functions(context: FitContext) -> str | None:
    """Where `degree_too_low` cannot look, this is the usual cause, unless the data chose the basis."""
    drift = context.model.drift
    if (context.has_plain_steps and context.model.is_polynomial) or drift is None or drift.adapts:
        return None
    richer = keyword("drift_degree" if context.plan.options.drift is None else "drift")
    return f"the drift lacks a term: try a richer {richer}"


# Causes that have no warning of their own, with the likelier ones first.
_SUSPECTS: tuple[Callable[[FitContext], str | None], ...] = (
    _restrictions,
    degree_too_low,
    lambda context: second_noise(context) if context.has_plain_steps else None,
    diffusion_misfits,
    _too_few_functions,
)


def rejected(context: FitContext, causes: Sequence[str]) -> str | None:
    """`causes` are the codes of the other warnings that would explain a rejection."""
    p_value = context.fitted.result.p_value
    if not context.plan.model.has_process or not p_value < _REJECTED:
        return None
    head = f"The data contradict the model (p = {max(p_value, 1e-99):.1g}), so the error bars are too small."
    return " ".join(filter(None, [head, _shift(context), _cause(context, causes)]))


def _shift(context: FitContext) -> str | None:
    if (shifts := context.fitted.lag_shift) is None:
        return None
    moves = []
    for kind, (percent, errors) in shifts.items():
        size = f"{percent:.3g} %" if percent < 1000 else "many times its size"  # as a drift near 0 does
        moves.append(f"the {kind} by {size} ({errors:.{int(errors < 10)}f} standard errors)")
    return f"Fitting the long lags in place of the short ones moves {' and '.join(moves)}."


def _cause(context: FitContext, causes: Sequence[str]) -> str:
    if causes:
        return f"First mend what is named under {' and '.join(causes)}."
    if found := [text for suspect in _SUSPECTS if (text := suspect(context))]:
        return f"Most likely {'. Or else '.join(found)}."
    return (
        "No single cause stands out. The process may depend on a variable that was not recorded, or the "
        f"noise may have another form, which {keyword('noise_memory', 4)} allows for up to that lag."
    )
