"""Checking what a user asks to have simulated."""

from math import isfinite
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._model.noise import Noise, is_positive
from kmjax._model.process import Process

_MARGIN = 0.25  # how far a fitted model may leave the data's range, as a share of that range


class Request(NamedTuple):
    """Everything but the seed and the index that decides a realisation. None leaves a choice open."""

    process: Process  # in x − origin, which spares a fit far from zero its rounding
    origin: tuple[float, ...]
    noise: Noise
    dt: float
    initial: tuple[float, ...] | None
    bounds: tuple[tuple[float, ...], ...] | None  # (low, high)
    burn_in: int | None
    substeps: int | None
    fitted: bool  # the model is an estimate
    guarded: bool  # the bounds come from the data, not from the user


def whole(value: Any, name: str, least: int, most: float = 2**62) -> int:
    """A count, which may be written as a float such as 1e7."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not (isinstance(value, Integral) or float(value).is_integer()) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    if value > most:
        raise InputError(f"{name} is {value!r}, which is too large. Give at most {most:.3g}.")
    return int(value)


def make_request(
    model: Any,
    dt: Any,
    noise: Any,
    *,
    initial: Any = None,
    bounds: Any = None,
    burn_in: Any = None,
    substeps: Any = None,
) -> Request:
    """Check the arguments, and fill in those that a fit supplies."""
    if burn_in is None and initial is not None:
        burn_in = 0
    fitted, guarded, origin = not isinstance(model, Process), False, 0.0
    if fitted:
        dt, noise = _from_fit(model, dt, noise)
        if bounds is None:
            (typical, bounds), guarded = _region(model), True
            initial = typical if initial is None else initial
        origin, model = model._local.centre, model._process_of(model._local.values)
    if isinstance(dt, bool) or not isinstance(dt, Real) or not isfinite(dt) or dt <= 0:
        raise InputError(f"dt is {dt!r}. Give the time between samples as a positive number.")
    size = model.dimension
    return Request(
        process=model,
        origin=_point(origin, size, "The centre", finite=True),
        noise=_noise(noise, size),
        dt=float(dt),
        initial=None if initial is None else _point(initial, size, "initial", finite=True),
        bounds=None if bounds is None else _bounds(bounds, size),
        burn_in=None if burn_in is None else whole(burn_in, "burn_in", 0),
        substeps=None if substeps is None else whole(substeps, "substeps", 1, 1e6),
        fitted=fitted,
        guarded=guarded,
    )


def _from_fit(fit: Any, dt: Any, noise: Any) -> tuple[Any, Any]:
    from kmjax._result import Fit  # a plain simulation need not load the results' code

    if not isinstance(fit, Fit):
        raise InputError(
            f"A {type(fit).__name__} cannot be simulated. Pass a kmjax.Process or a fit; "
            "for a named system, `process, noise, dt = kmjax.system(name)`."
        )
    if noise is None and dt is not None and dt != fit.dt and fit.noise.model == "correlated":
        raise InputError(f"The fitted noise holds for dt = {fit.dt:g} only. Leave dt out, or pass a noise.")
    return fit.dt if dt is None else dt, _possible_noise(fit) if noise is None else noise


def _possible_noise(fit: Any) -> Noise:
    """The fit's noise. Beside a clean variable, chance may leave V a little short of what M carries over."""
    V, M, errors = fit.noise.covariance, fit.noise.step_correlation, fit.noise_stderr.covariance
    fresh, spread = V - M @ V @ M.T, np.sqrt(np.diag(abs(V) + errors))
    if is_positive(fresh, V) or not (np.isfinite(errors).all() and spread.all()):
        return fit.noise
    units, step = np.outer(spread, spread), M / spread[:, None] * spread
    values, axes = np.linalg.eigh(fresh / units)
    lacking = (axes * np.maximum(-values, 0)) @ axes.T
    added = np.linalg.solve(np.eye(V.size) - np.kron(step, step), lacking.ravel()).reshape(V.shape) * units
    return Noise._unchecked(V + (added + added.T) / 2, M) if (abs(added) <= 3 * errors).all() else fit.noise


def _region(fit: Any) -> tuple[np.ndarray | None, tuple[Any, Any]]:
    """A typical point of the fit's data, and a box around them."""
    portrait = fit._portrait
    if portrait is None:
        return None, (-np.inf, np.inf)
    low, high = portrait.limits.T
    return np.clip(portrait.mean, low, high), (low - _MARGIN * (high - low), high + _MARGIN * (high - low))


def _noise(noise: Any, size: int) -> Noise:
    if noise is None:
        return Noise(np.zeros((size, size)))
    if not isinstance(noise, Noise):
        raise InputError(
            f"noise is a {type(noise).__name__}. Pass kmjax.Noise(covariance, step_correlation)."
        )
    if noise.dimension != size:
        raise InputError(
            f"The noise has {noise.dimension} dimension(s) and the process {size}. Make them equal."
        )
    return noise


def _point(value: Any, size: int, name: str, finite: bool) -> tuple[float, ...]:
    try:
        point = np.broadcast_to(np.asarray(value).astype(float, casting="same_kind"), (size,))
    except (TypeError, ValueError):
        point = np.array(np.nan)
    if np.isnan(point).any() or (finite and np.isinf(point).any()):
        raise InputError(f"{name} is {value!r}. Give one real number for each of the {size} variable(s).")
    return tuple(point.tolist())


def _bounds(value: Any, size: int) -> tuple[tuple[float, ...], ...]:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"bounds is {value!r}. Give a pair (low, high).") from None
    walls = (
        _point(low, size, "The lower bound", finite=False),
        _point(high, size, "The upper bound", finite=False),
    )
    if not np.less(*walls).all():
        raise InputError("Each lower bound must lie below its upper bound. Give bounds=(low, high).")
    return walls
