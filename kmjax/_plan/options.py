"""The keywords of a fit, checked before any work is done."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from kmjax._equations.base import Equations
from kmjax._equations.integral import Integral
from kmjax._equations.noise_only import NoiseOnly
from kmjax._equations.registry import METHODS
from kmjax._errors import InputError, shown
from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.noise import Exponential, Noise, NoiseModel
from kmjax._model.noise.finite import FiniteMemory
from kmjax._model.noise.registry import LONGEST_MEMORY, model_of, named_model, noise_names
from kmjax._model.smoothing import LONGEST_TIME
from kmjax._model.stencil import Stencil
from kmjax._spelling import keyword
from kmjax._weights.custom import Custom
from kmjax._weights.family import Family, require_count


@dataclass(frozen=True)
class FitOptions:
    """None stands for a choice that the data make."""

    drift_degree: int = 3
    diffusion_degree: int = 2
    method: type[Equations] = Integral
    order: int = 0
    noise: str | Noise | None = None  # a name from the registry, or a known noise
    noise_memory: int | None = None
    exposure: float | None = None
    lowpass: float = 0.0
    max_lag: int | None = None
    weights: Family | None = None
    uniform: bool = False  # whether all equations count equally, as in the paper
    hold: tuple[tuple[str, float], ...] = ()
    select: bool = False
    block_length: int | None = None
    max_equations: int | None = None
    solver: Any = None
    precision: str = "mixed"
    smoothing: float | None = None
    # The exposure was made to fit the data. A white noise then stays in the fit, to carry its error.
    exposure_from_data: bool = False
    may_grow: bool = (
        False  # whether more data will follow, so that the plan must not be one for a short series
    )
    drift: Basis | None = None  # in place of its degree, unless it is a polynomial
    diffusion: Basis | None = None
    # These two describe a `Derived` series: the names of its last columns, and what made its velocities.
    inputs: tuple[str, ...] = ()
    stencil: Stencil | None = None

    @property
    def bases(self) -> tuple[Basis, Basis]:
        return (
            self.drift or PolynomialBasis(self.drift_degree),
            self.diffusion or PolynomialBasis(self.diffusion_degree),
        )

    @property
    def is_polynomial(self) -> bool:
        return all(basis.is_polynomial for basis in self.bases)

    @property
    def degrees(self) -> tuple[int, int]:
        return self.drift_degree, self.diffusion_degree

    @property
    def weighting(self) -> str:
        return "uniform" if self.uniform else "optimal"

    @property
    def known_noise(self) -> Noise | None:
        return self.noise if isinstance(self.noise, Noise) else None

    def model(self, columns: int) -> Model:
        """For a series of so many columns. Its bases may not be placed yet."""
        drift, diffusion = self.bases if self.method.fits_process else (None, None)
        instrument = replace(
            self.stencil or Instrument(), exposure=self.exposure or 0.0, lowpass=self.lowpass
        )
        noise = self._noise_model(columns - len(self.inputs))
        return Model(drift, diffusion, noise, instrument, inputs=self.inputs)

    def noise_size(self, model: Model) -> int:
        """The most parameters of the noise that will be fitted."""
        if self.known_noise is not None:
            return 0
        return int(model.noise.nested[self.noise].sum()) if isinstance(self.noise, str) else model.noise.size

    def _noise_model(self, dimension: int) -> NoiseModel:
        if self.noise_memory is not None:
            return FiniteMemory(dimension, self.noise_memory)
        if not isinstance(self.noise, Noise):
            return Exponential(dimension) if self.noise is None else named_model(self.noise, dimension)
        if self.noise.dimension != dimension:
            raise InputError(
                f"The noise has {self.noise.dimension} dimension(s) and the series {dimension}. Give a noise "
                "that matches."
            )
        return model_of(self.noise)


def fit_options(
    *,
    drift_degree: Any = 3,
    diffusion_degree: Any = 2,
    method: Any = "integral",
    order: Any = None,
    noise: Any = "auto",
    noise_memory: Any = None,
    exposure: Any = None,
    lowpass: Any = 0,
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
    drift: Any = None,
    diffusion: Any = None,
) -> FitOptions:
    kind, instrument = (
        METHODS[_one_of(method, "method", tuple(METHODS))],
        Instrument.checked(exposure, lowpass),
    )
    if not isinstance(noise, Noise):
        noise = _one_of(noise, "noise", ("auto", *noise_names()), ", or a kmjax.Noise")
    noise = None if noise == "auto" else noise
    if not isinstance(select, bool | np.bool_):
        raise InputError(f"select is {shown(select)}. Give True or False; `hold` takes named terms.")
    if solver is not None and not all(callable(getattr(solver, name, None)) for name in ("init", "update")):
        raise InputError(
            f"solver is {shown(solver)}. Give an Optax optimiser, such as optax.lbfgs(), or None."
        )
    if instrument.blurs and not kind.exact:
        raise InputError(
            f"The method {kind.name!r} cannot allow for an exposure or a filter. Use "
            f"{keyword('method', 'integral')}."
        )
    drift_degree, drift = _degree_or_basis(drift_degree, drift, "drift")
    diffusion_degree, diffusion = _degree_or_basis(diffusion_degree, diffusion, "diffusion")
    return FitOptions(
        drift_degree=drift_degree,
        diffusion_degree=diffusion_degree,
        drift=drift,
        diffusion=diffusion,
        method=kind,
        order=_order(order, kind),
        noise=noise,
        noise_memory=_memory(noise_memory, noise),
        exposure=None if exposure is None else instrument.exposure,
        lowpass=instrument.lowpass,
        max_lag=_optional_count(max_lag, "max_lag"),
        weights=_family(weights),
        uniform=_one_of(weighting, "weighting", ("optimal", "uniform")) == "uniform",
        hold=_held(hold),
        select=bool(select),
        block_length=_optional_count(block_length, "block_length"),
        max_equations=_optional_count(max_equations, "max_equations"),
        solver=solver,
        precision=_one_of(precision, "precision", ("mixed", "float64")),
        smoothing=_smoothing(smoothing, kind),
    )


def noise_options(max_lag: Any = None, order: Any = NoiseOnly.default_order) -> FitOptions:
    return FitOptions(
        drift_degree=0,
        diffusion_degree=0,
        method=NoiseOnly,
        order=_count(order, "order", 1),
        max_lag=_optional_count(max_lag, "max_lag"),
        uniform=True,
    )


def _one_of(value: Any, name: str, allowed: tuple[str, ...], more: str = "") -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {shown(value)}. Choose one of {', '.join(map(repr, allowed))}{more}.")
    return value


def _count(value: Any, name: str, least: int) -> int:
    require_count(value, name, least)
    return int(value)


def _degree_or_basis(degree: Any, basis: Any, name: str) -> tuple[int, Basis | None]:
    degree = _count(degree, f"{name}_degree", 0)
    if basis is None:
        return degree, None
    if not isinstance(basis, Basis):
        raise InputError(
            f"{name} is {shown(basis)}. Give a basis from kmjax.bases, such as kmjax.bases.Spline(), or a "
            f"number as {name}_degree."
        )
    if degree != getattr(FitOptions, f"{name}_degree"):
        raise InputError(
            f"{keyword(name)} and {keyword(f'{name}_degree')} exclude each other. Leave one out."
        )
    return basis.highest_degree, None if basis.is_polynomial else basis


def _optional_count(value: Any, name: str) -> int | None:
    return None if value is None else _count(value, name, 1)


def _order(order: Any, method: type[Equations]) -> int:
    if order is None:
        return method.default_order
    order = _count(order, "order", 1)
    if method.fixed_order and order != method.default_order:
        raise InputError(
            f"The method {method.name!r} {method.fixed_order}. Leave out `order`, or choose the method "
            "'full' or 'free'."
        )
    return order


def _memory(memory: Any, noise: Any) -> int | None:
    if memory is None:
        return None
    if _count(memory, "noise_memory", 0) > LONGEST_MEMORY:
        raise InputError(
            f"noise_memory is {memory}, and the limit is {LONGEST_MEMORY}. For a longer memory fit "
            f"{keyword('noise', 'correlated')}, or raise {keyword('every')}."
        )
    if noise is not None:
        raise InputError("noise and noise_memory each choose a model of the noise. Leave one of them out.")
    return int(memory)


def _smoothing(time: Any, method: type[Equations]) -> float | None:
    if time is None:
        return None
    if isinstance(time, bool) or not isinstance(time, Real) or not 0 <= float(time) <= LONGEST_TIME:
        raise InputError(
            f"smoothing is {shown(time)}. Give a time from 0 to {LONGEST_TIME} samples, or None."
        )
    if time and not method.exact:
        raise InputError(
            f"The method {method.name!r} takes its weights at single samples. Leave out `smoothing`, or "
            "choose the method 'integral'."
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
