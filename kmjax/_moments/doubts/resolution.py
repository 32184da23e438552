"""Whether the samples resolve the process as finely as the moments need."""

from typing import Any

import numpy as np

from kmjax._checks import FitContext
from kmjax._checks.rotation import turning_text
from kmjax._model.monomials import symmetric_index
from kmjax._runtime.spelling import keyword

# The limit on the fastest rate times the instrument's width, both in samples. The correction for blur is of
# first order in that product, and beyond this its remainder is large even in a short series.
_MOST_BLUR = 0.25
# The relative bias of D2 over that product squared; see `python -m benchmarks.instrument --limits`.
_BIAS = 0.2
_OF_LIKELIHOOD = 1.2  # the fastest rate per sample up to which the likelihood is advised


def may_be_too_coarse(context: FitContext) -> Any:
    independent, all_noise, is_fast = _symptoms(context)
    return independent | all_noise | is_fast


def _symptoms(context: FitContext) -> tuple[Any, Any, Any]:
    """Whether successive samples are independent, whether all is noise, and whether the process is fast."""
    covariance, step = context.covariance, context.estimate.blocks.step_covariance
    memory = abs(1 + np.linalg.eigvals(np.linalg.solve(covariance, step.mT))).min(axis=-1)
    noise = np.linalg.eigvals(np.linalg.solve(covariance, context.noise_variance)).real.max(axis=-1)
    is_fast = context.rates is not None and context.rates[1] > 0.5
    return memory < np.maximum(0.05, 4 / np.sqrt(context.samples)), noise > 0.95, is_fast


def too_coarse(context: FitContext) -> str | None:
    (independent, all_noise, is_fast), remedy = _symptoms(context), "Sample faster."
    if independent:
        cause = "Successive samples are nearly independent"
    elif all_noise:
        cause = "Nearly all of the fluctuation passes for noise"
    elif is_fast and context.rates is not None and not _rates_are_guesses(context):
        cause = f"The process relaxes within {1 / context.rates[1]:.2g} samples"
        if context.rates[1] < _OF_LIKELIHOOD:
            remedy = f"Use {keyword('method', 'likelihood')}, which takes longer steps. Or sample faster."
    else:
        return None
    return f"{cause}, so the process is not resolved, and may be mixed up with the noise. {remedy}"


def relative_errors_of_diffusion(context: FitContext) -> Any:
    """The relative standard error of each variable's D2, averaged over the data; infinite if it is held."""
    model, fitted = context.model, context.estimate.standardised
    assert model.diffusion is not None
    places = model.split(np.arange(model.size))[1][np.diag(symmetric_index(model.dimension))]
    mean = model.diffusion.values(context.points).mean(axis=-2)[..., None, :]
    covariances = fitted.covariance[..., places[:, :, None], places[:, None]]
    variances = np.einsum("...i,...ij,...j", mean, covariances, mean)
    with np.errstate(all="ignore"):
        errors = np.sqrt(abs(variances)) / abs(np.vecdot(mean, fitted.theta[..., places]))
    return np.where(variances, errors, np.inf)


def _rates_are_guesses(context: FitContext) -> bool:
    """Whether the series is short and noisy, which leaves the coefficients too loose to give rates."""
    return bool(context.noise_variance.any() and context.is_too_short)


def is_blurred_too_widely(context: FitContext) -> Any:
    width = context.estimate.model.instrument.width
    if not width or context.rates is None:
        return False
    product = context.rates[1] * width
    return (product > _MOST_BLUR) | (_BIAS * product**2 > relative_errors_of_diffusion(context).min(axis=-1))


def blurred_too_widely(context: FitContext) -> str | None:
    if context.rates is None or not is_blurred_too_widely(context):
        return None
    width = context.estimate.model.instrument.width
    return (
        f"The instrument averages over {width:.2g} samples, and the process relaxes within "
        f"{1 / context.rates[1]:.2g}. The correction for blur needs a much shorter average, so D2 may be "
        f"off by {min(_BIAS * (context.rates[1] * width) ** 2, 1):.1%}. Use "
        f"{keyword('method', 'likelihood')}, or record with a shorter exposure or a faster filter."
    )


def harmonics_flattened(context: FitContext) -> str | None:
    turn, width = context.turning.speeds.max(), context.estimate.model.instrument.width
    # An average over time flattens what varies along the angle by this share, which nothing corrects.
    flattened = (turn * width) ** 2 / 24
    if flattened and flattened > _relative_error_of_harmonics(context):
        return (
            f"{turning_text(context)}, and the instrument averages over {width:.2g} samples. That "
            f"flattens its harmonics by {min(flattened, 1):.1%} or more. Use a shorter exposure or a "
            "faster filter."
        )
    return None


def _relative_error_of_harmonics(context: FitContext) -> float:
    """The relative error of the drift's variation along the angles, in the component where it is least."""
    model, fitted, points = context.model, context.estimate.standardised, context.points
    assert model.drift is not None
    moved, angles = points.copy(), list(fitted.angles)
    moved[:, angles] = points[::-1, angles]
    changes = model.drift.values(points) - model.drift.values(moved)
    spread, errors = changes.T @ changes, [np.inf]
    for places in model.split(np.arange(model.size))[0]:
        if (size := fitted.theta[places] @ spread @ fitted.theta[places]) > 0:
            errors.append(np.sqrt(abs(np.sum(spread * fitted.covariance[np.ix_(places, places)])) / size))
    return float(min(errors))
