"""What a method provides: its equations, and the sums, lags and weights that they need.

The unit of time is the largest lag, and the coordinates are those of the frame.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._errors import InputError
from kmjax._model.model import Model
from kmjax._model.monomials import count, pairs, symmetric_index
from kmjax._moments.equations.derivatives import weight_list
from kmjax._moments.equations.lag_grid import LagGrid, spread_lags
from kmjax._moments.equations.priors import is_stable, prior_count, priors
from kmjax._moments.sums.layout import Layout
from kmjax._moments.sums.shares import Moments, share
from kmjax._moments.sums.steps import node_lags
from kmjax._moments.weights.family import Family

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int


class DataTraits(NamedTuple):
    """The properties of the data that decide the default weights."""

    heavy_tails: bool = False
    noise_share: float = 0.0  # roughly the share of the variance that is noise
    regression: bool = False  # whether the series is short and seems free of noise
    few_samples: bool = False  # whether its blocks are far too few to weigh the usual equations


class NoiseTerms(NamedTuple):
    """What is removed from the moments: the noise, less the blur of a constant diffusion."""

    variance: Float[Array, "N N"]
    cross: Float[Array, "nodes N N"]  # its covariance with the noise in the weights, at 0 and at each lag


class Linearised(NamedTuple):
    """Residuals and their Jacobian at one θ. The last axis holds r, and then ∂r/∂θ."""

    equations: Float[Array, "rows E columns"]
    priors: Float[Array, "priors columns"]


@dataclass(frozen=True)
class Equations(ABC):
    """Residuals (rows, E) that vanish on average at the true θ.

    A row is one weight and one component of the drift or the diffusion, and E counts the lags that give
    equations. The class attributes and class methods are what a plan asks before there are any sums.
    """

    layout: Layout
    model: Model  # only the shapes of the model's parts. Their numbers are data, in the `LagGrid`.
    order: int
    strata: int = 1  # the number of strata; see `sums/spec.py`

    name: ClassVar[str]  # as in `method=`
    default_order: ClassVar[int]
    fixed_order: ClassVar[str] = ""  # why `order` cannot be chosen, if it cannot
    fits_process: ClassVar[bool] = True
    finds_noise: ClassVar[bool] = True  # whether it can fit the noise; if not, an earlier fit must find it
    # Whether the equations hold at any lag and for any function of the past. Only such equations can take
    # smoothed weights, a blurring instrument or short trajectories.
    exact: ClassVar[bool] = False

    @classmethod
    def of(cls, layout: Layout, model: Model, order: int) -> Self:
        drift, diffusion = (basis and basis.shape for basis in (model.drift, model.diffusion))
        nuisance, inputs = cls.nuisance(model, order), ("",) * len(model.inputs)
        shapes = Model(drift, diffusion, model.noise, model.instrument.shape, nuisance, inputs)
        return cls(layout, shapes, order)

    @property
    def blurred(self) -> bool:
        return self.model.instrument.blurs

    @property
    def weights_name(self) -> str | None:
        """The weights as a fit's settings name them, or None if the user cannot choose them."""
        return repr(self.layout.family)

    @classmethod
    @abstractmethod
    def sum_degrees(cls, model: Model, order: int) -> tuple[int, int]:
        """The total degrees of the lagged sums and of the origin sums."""

    @classmethod
    @abstractmethod
    def default_weights(cls, model: Model, data: DataTraits) -> Family: ...

    @classmethod
    @abstractmethod
    def largest_lag(cls, process_time: int, limit: int, at_least: int) -> int:
        """The largest lag to use, in samples.

        The process decays noticeably in `process_time`, and the noise asks for `at_least`.
        """

    @classmethod
    def lags_up_to(cls, largest: int, given: bool, uniform: bool) -> tuple[int, ...]:
        """The lags of the sums. `given` says that the user chose the largest."""
        return spread_lags(largest)

    @classmethod
    def lags_needed(cls, order: int) -> int:
        """How many lags it takes to tell the terms apart, if the noise is known."""
        return 1

    @classmethod
    def nuisance(cls, model: Model, order: int) -> int:
        """The number of coefficients that are fitted but not reported."""
        return 0

    @abstractmethod
    def lags_worth_weighting(self) -> int:
        """The number of lags past which errors of the estimated weighting and Jacobian outweigh the gain."""

    def truncation_error(self, decay: float) -> float:
        """The relative size of the terms left out, if the fastest rate times the largest lag is `decay`."""
        return 0.0

    def hidden_for(self, theta: np.ndarray, max_lag: int) -> Any:
        """For how many samples the noise hides the diffusion. It is 0 if longer lags would not help."""
        return 0.0

    def prepared(self, grid: LagGrid) -> LagGrid:
        """The grid with whatever else these equations work out on the host."""
        return grid

    def noise_start(self, grid: LagGrid) -> tuple[Any, Any] | None:
        """V and M to begin a fit with, or None if those are to be found from Z(τ)."""
        return grid.noise.start

    def check_weights(self) -> None:
        for have, degree, part in zip(
            self.weight_counts, self.model.degrees, ("drift", "diffusion"), strict=True
        ):
            if have < (need := count(self.layout.dimension, degree)):
                raise InputError(
                    f"The weights are too few: each component of the {part} has {need} coefficients, and "
                    f"there are {have} weights. Use more weights, or a lower degree."
                )

    @property
    def weight_counts(self) -> tuple[int, int]:
        """How many weights serve the equations of the drift and those of the diffusion."""
        return (len(weight_list(self.layout, False)),) * 2

    @property
    def components(self) -> Int[np.ndarray, " rows"]:
        """The component of each row: the drift's N, then the diffusion's pairs, each with all its weights."""
        n, (first, second) = self.model.dimension, self.weight_counts
        return np.repeat(np.arange(n + len(pairs(n))), [first] * n + [second] * len(pairs(n)))

    @property
    def groups(self) -> Int[np.ndarray, " rows"]:
        """The group of each row. Rows of one group vary alike from lag to lag, which the weighting uses."""
        return self.components

    @property
    def rough_rows(self) -> Bool[np.ndarray, " rows"]:
        """A mask of the rows whose variance can be judged before the drift and the diffusion are known."""
        return np.ones(len(self.components), bool)

    @property
    def regression_rows(self) -> Bool[np.ndarray, " rows"]:
        """A mask of the rows whose weight has no higher degree than their drift or diffusion."""
        return self._weight_degrees <= np.where(self.of_drift, *self.model.degrees)

    @property
    def _weight_degrees(self) -> Int[np.ndarray, " rows"]:
        """The degree of the monomial in each row's weight. A carrier other than the first counts as high."""
        n, (first, second) = self.model.dimension, self.weight_counts
        degrees = [
            sum(powers) + carrier * self.layout.origin_degree
            for carrier, powers in weight_list(self.layout, True)
        ]
        return np.array(degrees[:first] * n + degrees[:second] * len(pairs(n)))

    @property
    def of_drift(self) -> Bool[np.ndarray, " rows"]:
        return self.components < self.model.dimension

    def moments(self, total: Float[Array, " sums"], row: Float[Array, " sums"]) -> Moments:
        """The share of one row of a table in the means over all its rows, whose sum is `total`."""
        if self.strata == 1:
            return share(self.layout, total, row)
        totals, rows = total.reshape(self.strata, -1), row.reshape(self.strata, -1)
        return jax.vmap(partial(share, self.layout, among=totals[:, 0].sum()))(totals, rows)

    def over_strata(self, moments: Moments, grid: LagGrid) -> Moments:
        """The means over all strata, each lag's over those that reach it."""
        if self.strata == 1:
            return moments
        reaching = moments.origin[:, self.layout.raw_index(False)[0, 0]] @ grid.reached
        lagged = (grid.reached[..., None] * moments.lagged[:, : self.layout.lags]).sum(axis=0)
        return Moments(moments.origin.sum(axis=0), lagged / reaching[:, None])

    @abstractmethod
    def denoised(self, noise: NoiseTerms, moments: Moments) -> Any:
        """The noise-free moments that the model is compared with. They are linear in `moments`."""

    def denoiser(self, noise: NoiseTerms) -> Callable[[Moments], Any]:
        """A function that does `denoised` for one block's share. It may round as coarsely as the sums do."""
        return partial(self.denoised, noise)

    @abstractmethod
    def compare(
        self, process: Float[Array, " process"], denoised: Any, grid: LagGrid
    ) -> Float[Array, "rows L"]:
        """The residuals, which are linear in `denoised`. `process` is θ without its noise."""

    def _mean_diffusion(self, process: Array, grid: LagGrid) -> Float[Array, " pairs"]:
        """The constant part of D2, which a blur turns into a kind of noise. It is linear in `process`."""
        return self.model.split(process)[1][:, 0]

    def _parts(self, theta: Array, grid: LagGrid) -> tuple[Array, Array]:
        """θ split in two: the part that `compare` takes, and the part that removing the noise takes."""
        process, noise = theta[: self.model.noise_part.start], theta[self.model.noise_part]
        if self.blurred:
            return process, jnp.concatenate([noise, self._mean_diffusion(process, grid)])
        return process, noise

    def _noise_terms(self, inner: Array, grid: LagGrid) -> NoiseTerms:
        noise, nodes = self.model.noise, node_lags(grid.lags, self.layout.steps)

        def widened(matrices: Array) -> Array:
            """The matrices, padded with zeros for the columns that have no noise."""
            exact = (0, self.layout.dimension - matrices.shape[-1])
            return jnp.pad(matrices, [(0, 0)] * (matrices.ndim - 2) + [exact] * 2)

        smoothing = grid.smoothing if self.exact else None
        found = grid.noise.covariances(noise, inner[: noise.size], nodes, self.layout.lag_capacity, smoothing)
        variance, cross = map(widened, found)
        if not self.blurred:
            return NoiseTerms(variance, cross)
        diffusion = inner[noise.size + symmetric_index(noise.dimension)]
        cross = cross + grid.noise.cross_blur(diffusion)
        diffusion = widened(diffusion)
        return NoiseTerms(
            variance - grid.blur * diffusion, cross - grid.cross_blur[:, None, None] * diffusion[None]
        )

    def noise_terms(self, theta: Float[Array, " theta"], grid: LagGrid) -> NoiseTerms:
        return self._noise_terms(self._parts(theta, grid)[1], grid)

    def residuals(
        self, theta: Float[Array, " theta"], moments: Moments, grid: LagGrid
    ) -> Float[Array, "rows E"]:
        return self.denoised_residuals(theta, self.denoised(self.noise_terms(theta, grid), moments), grid)

    def denoised_residuals(
        self, theta: Float[Array, " theta"], denoised: Any, grid: LagGrid
    ) -> Float[Array, "rows E"]:
        """The residuals, from moments from which this θ's noise has been removed already."""
        return self.compare(self._parts(theta, grid)[0], denoised, grid)[:, grid.chosen]

    def priors(self, theta: Float[Array, " theta"], grid: LagGrid) -> Float[Array, " priors"]:
        """Further residuals, already in standard errors, that settle what the data leave open.

        Those of the noise's memory come first, and the penalty for a slow noise comes last.
        """
        of_noise = priors(self.model.noise, theta[self.model.noise_part], grid, self.layout.lag_capacity)
        of_process = self._penalties(self._parts(theta, grid)[0], grid)
        return jnp.concatenate([of_noise[:-1], of_process, of_noise[-1:]])

    @property
    def prior_count(self) -> int:
        return prior_count(self.model.noise) + self.penalty_count

    @property
    def penalty_count(self) -> int:
        return 0

    def _penalties(self, process: Array, grid: LagGrid) -> Array:
        """The residuals of the priors on the drift and the diffusion. They are linear in `process`."""
        return jnp.zeros(0)

    def is_admissible(self, theta: Float[Array, " theta"]) -> Bool[Array, ""]:
        return is_stable(self.model.noise, theta[self.model.noise_part])

    def linearised(self, theta: Float[Array, " theta"], moments: Moments, grid: LagGrid) -> Linearised:
        """The residuals and the priors at θ, with their Jacobians.

        They are differentiated in two parts, since only a few parameters pass through the costly denoising.
        """
        (process, inner), size = self._parts(theta, grid), self.model.noise.size

        def through_noise(inner: Array) -> tuple[tuple[Array, Array], Any]:
            denoised = self.denoised(self._noise_terms(inner, grid), moments)
            prior = priors(self.model.noise, inner[:size], grid, self.layout.lag_capacity)
            values = self.compare(process, denoised, grid), prior
            return values, (values, denoised)

        with_slopes = jax.jacfwd(through_noise, has_aux=True)
        (inner_slope, prior_slope), ((values, prior), denoised) = with_slopes(inner)
        slope = jax.jacfwd(self.compare)(process, denoised, grid)
        if self.blurred:
            slope = slope + inner_slope[..., size:] @ jax.jacfwd(self._mean_diffusion)(process, grid)
        prior = jnp.hstack([prior[:, None], jnp.zeros((len(prior), len(process))), prior_slope[:, :size]])
        if self.penalty_count:
            penalty = [self._penalties(process, grid)[:, None], jax.jacfwd(self._penalties)(process, grid)]
            penalties = jnp.pad(jnp.concatenate(penalty, 1), ((0, 0), (0, size)))
            prior = jnp.concatenate([prior[:-1], penalties, prior[-1:]])
        columns = jnp.concatenate([values[..., None], slope, inner_slope[..., :size]], axis=-1)
        return Linearised(columns[:, grid.chosen], prior)
