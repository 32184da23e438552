"""Named parameters by the moments, for a model that is polynomial in a fully measured state.

Its coefficients are then a differentiable function of the parameters. Those that depend on none are held, and
the others are fitted as usual. The parameters follow by minimum distance, with the inverse covariance of the
coefficients as the weight. That is as efficient as fitting them at once, and needs no other sums or code.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from math import factorial, prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import UnsuitedError
from kmjax._estimator import Estimate, Estimator
from kmjax._estimator.named import with_named_settings
from kmjax._model.bases import PolynomialBasis
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, Formulation
from kmjax._model.model import Model
from kmjax._model.monomials import monomials
from kmjax._model.named_model import NamedModel, observed_by
from kmjax._model.noise import Exponential
from kmjax._model.process import Process
from kmjax._moments.estimator import MomentEstimator
from kmjax._moments.options import FitOptions
from kmjax._result import ModelTest
from kmjax._runtime.spelling import keyword

_HIGHEST_DEGREE = 7
_OPEN = 1e-12  # the relative information below which a combination of parameters counts as undetermined


@dataclass(frozen=True)
class ParameterEstimator(Estimator):
    assumptions: FitOptions

    shortest = MomentEstimator.shortest

    def estimate(self, data: Dataset, progress: bool | None = False) -> Estimate:
        options = self.polynomial_options(data.variables.names, data.inputs.names)
        return with_named_settings(self.reduced(MomentEstimator(options).estimate(data, progress)), data)

    @property
    def is_polynomial(self) -> bool:
        return max(self._formulation.degrees) <= _HIGHEST_DEGREE and not self._process.periods

    def model_for(self, polynomial: Model) -> NamedModel:
        """The model of named parameters to report, given the polynomial model that was fitted."""
        return NamedModel.of(self._process, polynomial.observed, polynomial.noise, polynomial.instrument)

    @property
    def _process(self) -> Process:
        assert self.assumptions.model
        return self.assumptions.model

    @property
    def _formulation(self) -> Formulation:
        assert self._process._formulation
        return self._process._formulation

    @cached_property
    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of the parameters, and which of them are fitted."""
        held, values = dict(self.assumptions.hold), self._process.parameters
        return np.array(list((values | held).values())), np.array([name not in held for name in values])

    @cached_property
    def _varying(self) -> np.ndarray:
        """Which coefficients change with the fitted parameters, near the start or far from it."""
        (values, free), (lower, upper) = self._start, np.transpose(self._formulation.bounds)
        steps = np.random.default_rng(0).standard_normal((8, len(values))) * np.where(values, values, 1)
        tried = values + free * steps * np.geomspace(0.01, 10, len(steps))[:, None]
        slopes = [_expansion(self._formulation)(each)[1] for each in tried.clip(lower, upper)]
        return np.count_nonzero(np.nan_to_num(slopes)[..., free], axis=(0, 2)) > 0

    def polynomial_options(self, names: tuple[str, ...], inputs: tuple[str, ...]) -> FitOptions:
        """The options for the fit of the polynomial coefficients, for data with these columns."""
        process, own = self._process, self._formulation
        observed = observed_by(names, process, self.assumptions.observed)
        if process.inertia or observed != tuple(range(process.dimension)):
            raise UnsuitedError("The moments need a column for each variable of a model, in its order.")
        if not self.is_polynomial:
            raise UnsuitedError(
                "The moments need a model that is a polynomial of low degree in its variables."
            )
        drift, diffusion = (PolynomialBasis(int(degree)) for degree in own.degrees)
        labels = Model(drift, diffusion, Exponential(len(names)), inputs=inputs).labels(names)
        values = np.asarray(_expansion(own)(self._start[0])[0]).tolist()
        hold = tuple((labels[place], values[place]) for place in np.flatnonzero(~self._varying))
        return replace(self.assumptions, drift=drift, diffusion=diffusion, hold=hold, model=None, observed=())

    def reduced(self, found: Estimate) -> Estimate:
        """The estimate of the parameters by minimum distance, from the estimate of the coefficients."""
        from scipy.special import chdtrc

        process = self._process
        fitted, of_noise, free = found.standardised, found.model.noise_part, self._start[1]
        if not np.diag(found.covariance)[found.model.process_part][self._varying].all():
            raise UnsuitedError("The moments cannot tell the powers of an input with so few levels apart.")
        # The distance is measured in the frame, where the coefficients are of one size and do not cancel.
        part, count = fitted.model.process_part, int(self._varying.sum())
        strengths, axes = np.linalg.eigh(fitted.covariance[part, part])
        strengths = np.maximum(strengths[::-1][:count], 1e-15 * strengths[-1])
        whitener = axes.T[::-1][:count] / np.sqrt(strengths)[:, None]
        weights = (
            whitener @ fitted.model.process_to_frame(fitted.frame) * (fitted.time_unit * (found.dt or 1))
        )
        values, slopes, misfit, has_converged = self._nearest(weights, whitener @ fitted.theta[part])

        scale = np.where(
            slopes.any(axis=0), np.linalg.norm(slopes, axis=0), 1 / np.where(values, values, 1)[free]
        )
        left, sizes, right = np.linalg.svd(np.pad(slopes / scale, ((0, free.sum()), (0, 0))), False)
        gain = np.zeros((len(values), len(left)))
        root = right.T / np.maximum(sizes, _OPEN**0.5) / scale[:, None]
        gain[free] = root @ left.T
        noise = found.model.noise.from_frame(fitted.frame.leading(process.dimension))
        noise = noise * (np.diag(found.covariance)[of_noise] > 0)[:, None]
        places = np.r_[part, fitted.model.noise_part]
        rows = np.zeros((len(values) + len(noise), len(places)))
        rows[: len(values), part] = gain[:, :count] @ whitener
        rows[len(values) :, part.stop :] = noise
        covariance = rows @ fitted.covariance[np.ix_(places, places)] @ rows.T
        covariance[: len(values), : len(values)] = gain @ gain.T

        test, spare = found.test, count - np.count_nonzero(sizes**2 > _OPEN)
        if spare:
            statistic = misfit + (test.statistic if test else 0)
            degrees = float(spare + (test.degrees_of_freedom if test else 0))
            test = ModelTest(statistic, degrees, float(chdtrc(degrees, statistic)))
        stopped = f"The search for the parameters stopped short. Start nearer, or {keyword('hold')} some."
        own = found.checks.get("no-convergence", lambda _: None)
        return replace(
            found,
            model=self.model_for(found.model),
            variables=process.variables,
            values=np.append(values, found.values[of_noise]),
            covariance=covariance,
            covariance_root=None,
            centred=None,
            test=test,
            assumptions=self.assumptions,
            checks={**found.checks, "no-convergence": own if has_converged else lambda _: stopped},
        )

    def _nearest(self, weights: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """The parameters whose weighted coefficients are nearest `target`, the Jacobian, χ², and success."""
        from scipy.optimize import least_squares

        (start, free), expand = self._start, _expansion(self._formulation)

        def whole(own: np.ndarray) -> np.ndarray:
            values = start.copy()
            values[free] = own
            return values

        if not free.any():
            return start, np.zeros((0, 0)), 0.0, True
        best = least_squares(
            lambda own: weights @ np.asarray(expand(whole(own))[0]) - target,
            start[free],
            lambda own: weights @ np.asarray(expand(whole(own))[1])[:, free],
            tuple(np.transpose(self._formulation.bounds)[:, free]),
            x_scale="jac",
            xtol=1e-12,
        )
        return whole(best.x), best.jac, 2 * float(best.cost), bool(best.success)


@lru_cache(maxsize=16)
def _expansion(formulation: Formulation) -> Any:
    """The compiled function from the parameters to the coefficients, and to their slopes."""
    n = len(formulation.variables) + len(formulation.inputs)

    def coefficients(values: Any) -> Any:
        tables = []
        for kind in (DRIFT, DIFFUSION):
            function: Any = partial(formulation.values, kind, values)
            columns: list[Any] = []
            for degree in range(int(formulation.degrees[kind]) + 1):  # by Taylor's formula
                derivatives, function = function(jnp.zeros(n)), jax.jacfwd(function)
                for powers in monomials(n, degree)[len(columns) :]:
                    axes = np.repeat(np.arange(n), powers).tolist()
                    columns.append(derivatives[:, *axes] / prod(map(factorial, powers)))
            tables.append(jnp.stack(columns, axis=1).ravel())
        return jnp.concatenate(tables)

    return jax.jit(lambda values: (coefficients(values), jax.jacfwd(coefficients)(values)))
