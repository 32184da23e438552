"""Whether the fit test rejects the model, how much that matters, and what is shown to be the cause."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.degrees import degrees_too_low
from kmjax._checks.finding import Suspect
from kmjax._checks.second_noise import second_noise
from kmjax._checks.stationarity import changing_parameters
from kmjax._runtime.spelling import keyword

_REJECTED = 1e-3  # the p-value below which the model is rejected
_MUCH = 0.25  # the share of the misfit (χ² less its degrees of freedom) that a cause must account for
_BESIDE = 0.5  # a further cause must account for this share of what the largest one does


def is_rejected(context: FitContext) -> Any:
    return context.estimate.test is not None and context.estimate.test.p_value < _REJECTED


def _excess(test: Any) -> float:
    return test.statistic - test.degrees_of_freedom if test else 0.0


def _restrictions(context: FitContext) -> list[Suspect]:
    """A suspect for each option by which the caller restricted the model, weighed by a fit without it."""
    options, lifted = context.estimate.assumptions, list[tuple[dict[str, Any], str, str]]()
    if options.noise not in (None, "correlated", "white+correlated") or options.noise_memory is not None:
        is_named = isinstance(options.noise, str)
        remedy = f"use {keyword('noise', 'auto')}" if is_named else "leave out the noise that you gave"
        lifted.append(({"noise": "auto", "noise_memory": None}, "another noise", remedy))
    if options.hold:
        lifted.append(({"hold": None}, "a term that is held", f"leave out {keyword('hold')}"))
    if context.estimate.fuller_method:
        plain = {"method": "integral", "order": None, "weighting": "optimal"}
        lifted.append((plain, "the series in the lag", f"use {context.estimate.fuller_method}"))
    found = []
    for changes, name, remedy in lifted:
        if context.data and (test := context.trial(context.data, changes)):
            advice = f"your options rule out what the data need, for a trial gives p = {_p(test)}: {remedy}"
            found.append(Suspect(name, _excess(context.estimate.test) - _excess(test), advice))
        else:
            found.append(Suspect(name, np.nan, remedy))
    return found


def suspects(context: FitContext) -> list[Suspect]:
    """The shortcomings of the model that could be tested, with the largest first."""
    found = [*_restrictions(context), *degrees_too_low(context), *second_noise(context)]
    return sorted([*found, *changing_parameters(context)], key=lambda each: -np.nan_to_num(each.statistic))


def shown_among(context: FitContext, tested: Sequence[Suspect]) -> list[Suspect]:
    """The tested suspects that account for much of the misfit."""
    shown = [each for each in tested if each.statistic > max(_MUCH * _excess(context.estimate.test), 0)]
    return [each for each in shown if each.statistic > _BESIDE * shown[0].statistic]


def rejected(context: FitContext, faults: Sequence[str], tested: Sequence[Suspect]) -> str:
    """The message for a rejected model. `faults` are the codes of other warnings that would explain it."""
    head = (
        f"The data contradict the model (p = {_p(context.estimate.test)}), so the error bars are too small."
    )
    return " ".join(filter(None, [head, context.estimate.misfit_matters, _cause(context, faults, tested)]))


def _p(test: Any) -> str:
    return f"{max(test.p_value, 1e-99):.1g}"


def _cause(context: FitContext, faults: Sequence[str], tested: Sequence[Suspect]) -> str:
    if shown := shown_among(context, tested):
        return f"Much of the misfit is because {'. Besides, '.join(each.advice for each in shown)}."
    if faults:
        return f"First mend what is named under {faults[0]}."
    names = ["the faults of the data that kmjax looks for", *(e.name for e in tested if e.statistic >= 0)]
    untested = [each.advice for each in tested if np.isnan(each.statistic)]
    if context.has_own_equations:
        untested.append("start from other values, or compare with a rival equation")
    elif not all(basis.richer(1) or basis.adapts for basis in context.estimate.assumptions.bases):
        untested.append("compare with a richer basis")
    untested += filter(None, [context.estimate.series.if_rejected, "there may be a fast hidden variable"])
    return (
        f"No cause was found that accounts for much of the misfit. Ruled out: {'; '.join(names)}. What could "
        f"not be tested is left to you: {'; '.join(untested)}."
    )
