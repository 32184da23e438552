"""The keywords of a fit, checked before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._files.recording import shown
from kmjax._model.noise import Noise
from kmjax._sums.smoothing import LONGEST_TIME
from kmjax._weights.custom import Custom
from kmjax._weights.family import Family, require_count

METHODS = ("integral", "full", "free", "linear")
_DEFAULT_ORDERS = {"integral": 0, "full": 3, "free": 2, "linear": 1}


@dataclass(frozen=True)
class Options:
    """None stands for a choice that the data make. The method "noise" is the fit of Z(τ) alone."""

    drift_degree: int = 3
    diffusion_degree: int = 2
    method: str = "integral"
    order: int = 0
    noise: str | Noise = "auto"
    max_lag: int | None = None
    weights: Family | None = None
    weighting: str = "optimal"
    hold: tuple[tuple[str, float], ...] = ()
    select: bool = False
    block_length: int | None = None
    max_equations: int | None = None
    solver: Any = None
    precision: str = "mixed"
    smoothing: float | None = None

    @property
    def degrees(self) -> tuple[int, int]:
        return self.drift_degree, self.diffusion_degree


def fit_options(
    *,
    drift_degree: Any = 3,
    diffusion_degree: Any = 2,
    method: Any = "integral",
    order: Any = None,
    noise: Any = "auto",
    max_lag: Any = None,
    weights: Any = None,
    weighting: Any = "optimal",
    hold: Any = None,
    select: Any = False,
    block_length: Any = None,
    max_equations: Any = None,
    solver: Any = None,
    precision: Any = "mixed",
    smoothing: Any = None,
) -> Options:
    method = _one_of(method, "method", METHODS)
    if not isinstance(noise, Noise):
        noise = _one_of(noise, "noise", ("auto", "correlated", "white", "none"), ", or a kmjax.Noise")
    if not isinstance(select, bool | np.bool_):
        raise InputError(f"select is {shown(select)}. Give True or False; `hold` takes named terms.")
    if solver is not None and not all(callable(getattr(solver, name, None)) for name in ("init", "update")):
        raise InputError(
            f"solver is {shown(solver)}. Give an Optax optimiser, such as optax.lbfgs(), or None."
        )
    return Options(
        drift_degree=_count(drift_degree, "drift_degree", 0),
        diffusion_degree=_count(diffusion_degree, "diffusion_degree", 0),
        method=method,
        order=_order(order, method),
        noise=noise,
        max_lag=_optional_count(max_lag, "max_lag"),
        weights=_family(weights),
        weighting=_one_of(weighting, "weighting", ("optimal", "uniform")),
        hold=_held(hold),
        select=bool(select),
        block_length=_optional_count(block_length, "block_length"),
        max_equations=_optional_count(max_equations, "max_equations"),
        solver=solver,
        precision=_one_of(precision, "precision", ("mixed", "float64")),
        smoothing=_smoothing(smoothing, method),
    )


def noise_options(max_lag: Any = None, order: Any = 3) -> Options:
    return Options(
        drift_degree=0,
        diffusion_degree=0,
        method="noise",
        order=_count(order, "order", 1),
        max_lag=_optional_count(max_lag, "max_lag"),
        weighting="uniform",
    )


def _one_of(value: Any, name: str, allowed: tuple[str, ...], more: str = "") -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {shown(value)}. Choose one of {', '.join(map(repr, allowed))}{more}.")
    return value


def _count(value: Any, name: str, least: int) -> int:
    require_count(value, name, least)
    return int(value)


def _optional_count(value: Any, name: str) -> int | None:
    return None if value is None else _count(value, name, 1)


def _order(order: Any, method: str) -> int:
    if order is None:
        return _DEFAULT_ORDERS[method]
    order = _count(order, "order", 1)
    if method == "integral" or (method == "linear" and order != 1):
        has = "takes all orders in τ" if method == "integral" else "is of order 1"
        raise InputError(
            f"The method {method!r} {has}. Leave out `order`, or choose the method 'full' or 'free'."
        )
    return order


def _smoothing(time: Any, method: str) -> float | None:
    if time is None:
        return None
    if isinstance(time, bool) or not isinstance(time, Real) or not 0 <= float(time) <= LONGEST_TIME:
        raise InputError(
            f"smoothing is {shown(time)}. Give a time from 0 to {LONGEST_TIME} samples, or None."
        )
    if time and method != "integral":
        raise InputError(
            f"The method {method!r} takes its weights at single samples. Leave out `smoothing`, or choose "
            "the method 'integral'."
        )
    return float(time)


def _family(weights: Any) -> Family | None:
    if weights is None or isinstance(weights, Family):
        return weights
    if callable(weights) and not isinstance(weights, type):
        return Custom(weights)
    raise InputError(
        f"weights is {shown(weights)}. Give a family, such as kmjax.GaussianGrid(4) or kmjax.Polynomials(3), "
        "or a JAX function of one point."
    )


def _held(hold: Any) -> tuple[tuple[str, float], ...]:
    if hold is None:
        return ()
    if isinstance(hold, str):
        hold = [hold]
    if isinstance(hold, list | tuple | set | frozenset) and all(isinstance(label, str) for label in hold):
        hold = dict.fromkeys(hold, 0.0)
    if not isinstance(hold, Mapping):
        raise InputError(
            f"hold is {shown(hold)}. Give labels with their values, such as {{'D1[x]: x^2': 0}}."
        )
    for label, value in hold.items():
        if (
            not isinstance(label, str)
            or isinstance(value, bool)
            or not isinstance(value, Real)
            or not math.isfinite(value)
        ):
            raise InputError(
                f"hold gives {shown(value)} for {shown(label)}. Give a label and a finite number."
            )
    return tuple(sorted((label, float(value)) for label, value in hold.items()))
