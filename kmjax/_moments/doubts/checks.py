"""The checks of the moments by warning code, and those among them that concern the solve or the lags."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kmjax._checks import FitContext
from kmjax._checks.rotation import too_fast
from kmjax._moments.doubts.inputs import inputs_too_fast
from kmjax._moments.doubts.length import is_too_short, too_short
from kmjax._moments.doubts.resolution import (
    blurred_too_widely,
    harmonics_flattened,
    is_blurred_too_widely,
    may_be_too_coarse,
    relative_errors_of_diffusion,
    too_coarse,
)
from kmjax._moments.estimate.fitted import Fitted
from kmjax._result.records import size_of_shift
from kmjax._runtime.spelling import keyword, spelled

# A noise is slow if its time exceeds this share of the largest lag. A twentieth of its correlation is then
# still left at that lag.
_BESIDE_LAGS = 1 / 3
_BESIDE_PROCESS = 0.25  # a noise is also slow if its time exceeds this share of the process's fastest time
# The bias of an angle's D2 per sample, over the fourth power of each cause: the rate at which its drift
# varies, and the spread of its speed.
_BIAS_OF_RATE, _BIAS_OF_SPREAD = 0.2, 0.004


def checks_of(fitted: Fitted) -> dict[str, Callable[[FitContext], str | None]]:
    return {
        "no-convergence": lambda _: _not_converged(fitted),
        "sampling-too-coarse": lambda context: (
            too_coarse(context)
            or inputs_too_fast(context, fitted.plan)
            or fitted.plan.observation.doubt(fitted.bias_left)
            or _unresolved_rotation(fitted, context)
            or blurred_too_widely(context)
            or harmonics_flattened(context)
        ),
        "lags-too-long": partial(_truncated, fitted),
        "noise-too-slow": partial(_slow_noise, fitted),
        "series-too-short": partial(too_short, fitted),
    }


def signs_of(fitted: Fitted) -> dict[str, Callable[[FitContext], Any]]:
    """The sign of each check in `checks_of`, which marks the members of a batch for which it may fire."""
    return {
        "no-convergence": lambda _: ~fitted.converged,
        "sampling-too-coarse": lambda context: (
            may_be_too_coarse(context)
            | is_blurred_too_widely(context)
            | (fitted.bias_left > 1)
            | (bool(context.estimate.standardised.angles or (context.model.inputs and context.data)))
        ),
        "lags-too-long": lambda _: not fitted.plan.main.equations.exact,
        "noise-too-slow": lambda context: _is_slow(fitted, context) | (fitted.estimate.slowness > 0),
        "series-too-short": partial(is_too_short, fitted),
    }


def misfit_matters(shifts: dict[str, tuple[float, float]] | None) -> str:
    """The result of `lag_shift` as a sentence."""
    moves = [f"the {kind} by {size_of_shift(*shift)}" for kind, shift in (shifts or {}).items()]
    return f"Fitting the long lags in place of the short ones moves {' and '.join(moves)}." if moves else ""


def _not_converged(fitted: Fitted) -> str | None:
    """The warning if the solver did not reach a minimum that the equations determine."""
    if fitted.converged:
        return None
    if not fitted.estimate.determined:
        return (
            "The equations leave some combination of the parameters open, so values and errors mean little. "
            "Lower the degrees, or use more weights or lags."
        )
    return (
        "The solver stopped short of the minimum, so values and errors may be far off. Try a simpler model: "
        f"lower degrees, or {keyword('noise', 'white')}."
    )


def _unresolved_rotation(fitted: Fitted, context: FitContext) -> str | None:
    """The warning if a turning angle does more between the lags than their interpolation follows."""
    main, n = fitted.plan.main, context.model.dimension
    if context.process is None or not (speed := context.turning.speeds[:n].max()):
        return None
    axis = context.turning.speeds[:n].argmax()
    error = relative_errors_of_diffusion(context)[axis] * abs(context.mean_diffusion[axis, axis])
    cause, bias = main.pairs.bias_of_turning(speed, context.process.drift(context.points)[:, axis])
    if not bias > error and main.grid.rotation is not None:
        rate, spread = 0 if context.rates is None else context.rates[1], context.turning.spread[:n].max()
        cause, bias = (
            "Its speed also varies, which",
            max(_BIAS_OF_RATE * rate**4, _BIAS_OF_SPREAD * spread**4),
        )
    if not bias > error:
        return None
    return too_fast(context, f"{cause} may bias the fit by {bias / error:.2g} standard errors.")


def _truncated(fitted: Fitted, context: FitContext) -> str | None:
    """The warning if the first term that a series in τ omits exceeds three errors of some coefficient."""
    main = fitted.plan.main
    if context.process is None or main.equations.exact:
        return None
    if context.rates is None:  # free diffusion: the rate at which its drift overtakes its spreading
        drift, diffusion = context.process.drift(context.points[0]), context.mean_diffusion
        rate = abs(drift @ np.linalg.lstsq(diffusion, drift)[0])
    else:
        rate = context.rates[1]
    part = main.model.process_part
    values, variances = fitted.estimate.theta[part], np.diag(fitted.estimate.covariance)[part]
    omitted = main.equations.truncation_error(rate * main.max_lag)
    if not (omitted**2 * values**2 > 9 * variances)[variances > 0].any():
        return None
    return (
        f"At order {main.options.order} in the lag, coefficients may be off by about {min(omitted, 1):.1%}, "
        f"well beyond their error bars. Use {keyword('method', 'integral')}, a higher {keyword('order')} or "
        f"a lower {keyword('max_lag')}."
    )


def _is_slow(fitted: Fitted, context: FitContext) -> Any:
    time, fastest = fitted.noise_time, 0 if context.rates is None else context.rates[1]
    return (time >= 1) & (
        (time > fitted.plan.fits[0].max_lag * _BESIDE_LAGS) | (time * fastest > _BESIDE_PROCESS)
    )


def _slow_noise(fitted: Fitted, context: FitContext) -> str | None:
    """The warning if the noise is not clearly faster than the process, or does not decay within the lags."""
    time, reach = fitted.noise_time, fitted.plan.fits[0].max_lag
    is_slow = _is_slow(fitted, context) and context.shows_noise
    if not is_slow and not fitted.estimate.slowness > 0:
        return None
    cause = (
        f"The noise relaxes in {time:.3g} samples, which is not short beside the process or the largest lag "
        f"({reach})"
        if is_slow
        else "The data ask for a noise that is slower than the process allows"
    )
    known = spelled("as noise=kmjax.Noise(V, M)", "with --noise-sd and --noise-time")
    remedy = "".join(f"raise {keyword(name)}, or " for name in fitted.plan.main.pairs.keywords)
    remedy += f"measure the noise apart and give it {known}."
    return f"{cause}, so the two may be mixed up. {remedy[0].upper()}{remedy[1:]}"
