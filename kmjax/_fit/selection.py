"""Automatic selection of terms, by backward elimination."""

from dataclasses import replace

import numpy as np

from kmjax._fit.holds import subspace
from kmjax._fit.plan import Plan
from kmjax._fit.units import Reading
from kmjax._result.parameters import parameters


def unsupported(
    values: np.ndarray, covariance: np.ndarray, candidates: list[int], threshold: float
) -> list[int]:
    """Drop the least significant term, condition the others on its being zero, and repeat."""
    scale = np.sqrt(np.diag(covariance)[candidates])
    z, correlation = (
        values[candidates] / scale,
        covariance[np.ix_(candidates, candidates)] / scale / scale[:, None],
    )
    left, dropped = list(range(len(candidates))), []
    while left:
        squares = z[left] ** 2 / np.maximum(np.diag(correlation)[left], 1e-14)
        if squares.min() > threshold:
            break
        weakest = left.pop(int(squares.argmin()))
        dropped.append(candidates[weakest])
        gain = correlation[:, weakest] / max(correlation[weakest, weakest], 1e-14)
        z, correlation = z - gain * z[weakest], correlation - np.outer(gain, correlation[weakest])
    return dropped


def narrowed(plan: Plan, reading: Reading, samples: int) -> Plan | None:
    """The plan with more terms held at zero, or None if all that are left are needed.

    A term stays if its z² exceeds ln(samples), which is the Bayesian information criterion.
    """
    step, terms = plan.passes[-1], parameters(len(plan.names), *plan.options.degrees)
    candidates = [
        i for i, term in enumerate(terms) if term.kind in ("drift", "diffusion") and i not in plan.given
    ]
    dropped = unsupported(reading.values, reading.covariance, candidates, np.log(samples))
    if not dropped:
        return None
    given = plan.given | dict.fromkeys(dropped, 0.0)
    basis, offset = subspace(given, step.recipe.frame, plan.options.degrees, step.max_lag * plan.time_step)
    last = replace(step, design=step.design._replace(basis=basis, offset=offset))
    return replace(plan, passes=(*plan.passes[:-1], last), given=given)
