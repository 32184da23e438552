"""Whether there are enough data for the error bars to hold."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._spelling import keyword


def too_short(context: FitContext) -> str | None:
    samples = context.fitted.origins.sum()
    size = int((np.diag(context.fitted.result.covariance) > 0).sum())
    times = np.inf if context.rates is None else context.duration * context.rates[0]
    if samples < max(2000, 100 * size):
        cause = f"The series has only {samples:.0f} usable samples for {size} parameters"
    elif context.estimate.strength < 0.3:
        cause = "Parts of the series disagree on what its terms do, as when the noise hides them"
    elif times < 40:
        cause = f"The series spans only about {times:.2g} relaxation times"
    else:
        return None
    remedy = "Record more, or lower the degrees."
    if context.may_be_free:
        remedy = f"If this is free diffusion, use {keyword('drift_degree', 0)}; if not, record more."
    return f"{cause}, so the estimate is biased and its errors are rough. {remedy}"
