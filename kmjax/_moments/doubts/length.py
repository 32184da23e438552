"""Whether there are enough data for the error bars of the moments to hold."""

from typing import Any

import numpy as np

from kmjax._checks import FitContext
from kmjax._checks.brevity import too_little
from kmjax._moments.estimate.fitted import Fitted
from kmjax._runtime.spelling import keyword


def is_too_short(fitted: Fitted, context: FitContext) -> Any:
    few, disagrees, brief = _shortcomings(fitted, context)
    return few | disagrees | brief | bool(fitted.plan.observation.too_short)


def _shortcomings(fitted: Fitted, context: FitContext) -> tuple[Any, Any, Any]:
    """Whether the samples are too few, whether parts of the series disagree, and whether it is too brief."""
    few = context.samples < np.maximum(2000, 100 * _fitted_count(context))
    return few, fitted.estimate.strength < 0.3, _relaxation_times(context) < 40


def _fitted_count(context: FitContext) -> Any:
    return (np.diagonal(context.estimate.covariance, 0, -2, -1) > 0).sum(axis=-1)


def _relaxation_times(context: FitContext) -> Any:
    return np.inf if context.rates is None else context.estimate.series.duration * context.rates[0]


def too_short(fitted: Fitted, context: FitContext) -> str | None:
    if message := fitted.plan.observation.too_short:
        return message
    few, disagrees, brief = _shortcomings(fitted, context)
    if few:
        cause = (
            f"The series has only {context.samples} usable samples for {_fitted_count(context)} parameters"
        )
    elif disagrees:
        cause = "Parts of the series disagree on what its terms do, as when the noise hides them"
    elif brief:
        cause = f"The series spans only about {_relaxation_times(context):.2g} relaxation times"
    else:
        return None
    remedy = "Record more, or lower the degrees."
    if (few or disagrees) and context.model.has_process:  # no estimator makes up for a brief series
        remedy = f"Use {keyword('method', 'likelihood')}, which needs fewer samples. Or record more."
    return too_little(context, cause, remedy)
