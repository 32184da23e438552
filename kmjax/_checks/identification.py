"""Whether the data tell the parameters, or the terms of the drift, apart."""

from typing import Any

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._errors import listed
from kmjax._result.propagation import conditional_errors, standard_errors
from kmjax._runtime.spelling import keyword

_INFLATED = 10  # the factor by which an error exceeds what it would be if all else were known
_UNBOUNDED = 2  # within so many standard errors of zero, the interval of a parameter's inverse has no end
_TIED = 0.95  # the correlation with an undetermined parameter from which another is named along with it
_WITHOUT_EFFECT = 1e5  # a parameter whose error exceeds so many times its value changes nothing
# The drift is unknown halfway to the middle of the data if its error there exceeds these multiples of its
# error among the data, which as a rule is the larger, and of the drift's size.
_HOLLOW, _UNKNOWN = 3, 0.25
_POINTS = 128


def parameters_not_identified(context: FitContext) -> str | None:
    """The warning for named parameters that may be anything, since others can make up for them, or None."""
    found = context.estimate
    places = np.flatnonzero(np.diag(found.covariance)[found.model.process_part] > 0)
    values, covariance = abs(found.values[places]), found.covariance[np.ix_(places, places)]
    errors = standard_errors(covariance)
    is_inflated = errors > _INFLATED * conditional_errors(covariance)
    is_open = is_inflated & (values < _UNBOUNDED * errors)
    is_open |= is_inflated & (abs(covariance) > _TIED * np.outer(errors, errors))[is_open].any(axis=0)
    if not (is_open := is_open | ((errors > _WITHOUT_EFFECT * values) & (values > 0))).any():
        return None
    names = np.array(found.model.labels(found.variables))[places[is_open]].tolist()
    return (
        f"The data do not determine {listed(names, 8)}: some large change of these hardly alters the fit, so "
        f"their values and errors mean little. Fix one with {keyword('hold')}, or fit a simpler model."
    )


def has_alike_terms(context: FitContext) -> bool:
    """Whether the drift has higher powers of several variables, which data on a thin set would confuse."""
    model, own = context.estimate.model, context.model
    return (
        not (model.inputs or model.periods)
        and own.arguments > 1
        and min(model.degrees[0], own.degrees[0]) > 1
    )


def is_hollow(context: FitContext) -> Any:
    """Whether the drift is unknown between the data, though it is known where they lie."""
    model, fitted, points = context.model, context.estimate.standardised, context.points
    assert model.drift
    points = points[..., :: max(1, points.shape[-2] // _POINTS), :]
    middle, places = points.mean(axis=-2, keepdims=True), model.split(np.arange(model.size))[0]
    tables = [model.drift.values(middle + share * (points - middle)) for share in (1, 0.5)]
    squares = [each.mT @ each for each in tables]
    covariance = fitted.covariance[..., places[:, :, None], places[:, None]].sum(axis=-3)
    among, between = ((each * covariance).sum(axis=(-2, -1)) for each in squares)
    size = np.maximum(*(((each @ fitted.theta[..., places].mT) ** 2).sum(axis=(-2, -1)) for each in tables))
    return (between > _HOLLOW**2 * among) & (between > _UNKNOWN**2 * size)


def terms_not_identified(context: FitContext) -> str | None:
    if not len(context.points) or not is_hollow(context):
        return None
    found = context.estimate
    covariance = found.covariance if found.centred is None else found.centred[2]
    places = np.flatnonzero(np.diag(covariance)[found.model.drift_part] > 0)
    covariance = covariance[np.ix_(places, places)]
    inflation = standard_errors(covariance) / conditional_errors(covariance)
    tied = places[inflation >= min(_INFLATED, inflation.max())]
    return (
        "The data lie on a thin set, as on a limit cycle, on which the terms "
        f"{listed(np.array(found.model.labels(found.variables))[tied].tolist(), 10)} cannot be told apart. "
        f"Their values mean little. Use {keyword('hold')} for those that you can rule out, or fit your own "
        "equation as a model with parameters."
    )
