"""The warning for too little data. Each estimator has its own limits, and all word it alike."""

from kmjax._checks.context import FitContext
from kmjax._runtime.spelling import keyword


def too_little(context: FitContext, cause: str, remedy: str) -> str:
    """The message for a series that is too short, made of its cause and a remedy.

    A random walk spans few relaxation times however long it is, so more data would not help it.
    """
    if context.may_be_free:
        remedy = f"If this is free diffusion, use {keyword('drift_degree', 0)}; if not, record more."
    return f"{cause}, so the estimate is biased and its errors are rough. {remedy}"
