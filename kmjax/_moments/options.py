"""The keywords of a fit by moments, checked before any work is done."""

from dataclasses import dataclass
from inspect import signature
from numbers import Real
from typing import Any

from kmjax._errors import InputError, one_of, shown, whole_number
from kmjax._model.assumptions import Assumptions, checked_assumptions
from kmjax._model.bases import PolynomialBasis
from kmjax._model.smoothing import LONGEST_TIME
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.integral import Integral
from kmjax._moments.equations.noise_only import NoiseOnly
from kmjax._moments.equations.registry import METHODS
from kmjax._moments.weights.custom import Custom
from kmjax._moments.weights.family import Family
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True)
class FitOptions(Assumptions):
    """The assumptions, and the keywords that only this estimator has. No fit changes them."""

    method: type[Equations] = Integral
    order: int = 0
    max_lag: int | None = None
    weights: Family | None = None
    uniform: bool = False  # whether all equations count equally, as in the paper
    block_length: int | None = None
    max_equations: int | None = None
    solver: Any = None
    precision: str = "mixed"
    smoothing: float | None = None

    @property
    def weighting(self) -> str:
        return "uniform" if self.uniform else "optimal"

    @property
    def of_moments_alone(self) -> list[str]:
        """The keywords that were given and that no other estimator knows."""
        names = ("max_lag", "weights", "block_length", "max_equations", "solver", "smoothing")
        return [name for name in names if getattr(self, name) is not None] + ["weighting"] * self.uniform


def fit_options(
    *,
    method: Any = "integral",
    order: Any = None,
    max_lag: Any = None,
    weights: Any = None,
    weighting: Any = "optimal",
    block_length: Any = None,
    max_equations: Any = None,
    solver: Any = None,
    precision: Any = "mixed",
    smoothing: Any = None,
    **assumed: Any,
) -> FitOptions:
    """The checked options of a fit by moments. Keywords not named here go to `checked_assumptions`."""
    kind, assumptions = METHODS[one_of(method, "method", tuple(METHODS))], checked_assumptions(**assumed)
    if solver is not None and not all(callable(getattr(solver, name, None)) for name in ("init", "update")):
        raise InputError(
            f"solver is {shown(solver)}. Give an Optax optimiser, such as optax.lbfgs(), or None."
        )
    if assumptions.instrument.blurs and not kind.exact:
        raise InputError(
            f"The method {kind.name!r} cannot allow for an exposure or a filter. Use "
            f"{keyword('method', 'integral')}."
        )
    return FitOptions(
        **vars(assumptions),
        method=kind,
        order=_order(order, kind),
        max_lag=_optional_count(max_lag, "max_lag"),
        weights=_family(weights),
        uniform=one_of(weighting, "weighting", ("optimal", "uniform")) == "uniform",
        block_length=_optional_count(block_length, "block_length"),
        max_equations=_optional_count(max_equations, "max_equations"),
        solver=solver,
        precision=one_of(precision, "precision", ("mixed", "float64")),
        smoothing=_smoothing(smoothing, kind),
    )


FIT_KEYWORDS = frozenset(
    {*signature(fit_options).parameters, *signature(checked_assumptions).parameters} - {"assumed"}
)


def noise_options(max_lag: Any = None, order: Any = NoiseOnly.default_order) -> FitOptions:
    """The options of the paper's fit of the noise alone."""
    return FitOptions(
        drift=PolynomialBasis(0),
        diffusion=PolynomialBasis(0),
        method=NoiseOnly,
        order=whole_number(order, "order", 1),
        max_lag=_optional_count(max_lag, "max_lag"),
        uniform=True,
    )


def require_default_method(options: FitOptions, feature: str) -> None:
    """Refuse the paper's series in τ and its uniform weighting for a `feature` that they cannot serve."""
    if options.uniform or not options.method.exact:
        given = ("weighting", "uniform") if options.method.exact else ("method", options.method.name)
        raise InputError(
            f"A fit with {feature} takes only the default method and weighting. Leave out {keyword(*given)}."
        )


def _optional_count(value: Any, name: str) -> int | None:
    return None if value is None else whole_number(value, name, 1)


def _order(order: Any, method: type[Equations]) -> int:
    if order is None:
        return method.default_order
    order = whole_number(order, "order", 1)
    if method.fixed_order and order != method.default_order:
        raise InputError(
            f"The method {method.name!r} {method.fixed_order}. Leave out `order`, or choose the method "
            "'full' or 'free'."
        )
    return order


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
