"""Drift and diffusion as the filter evaluates them: at many points, and as functions of the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from kmjax._likelihood.filter.algebra import kept, padded
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, Formulation
from kmjax._model.model import Model
from kmjax._model.monomials import symmetric_index
from kmjax._model.named_model import NamedModel
from kmjax._simulate.evaluators import Evaluator, split

# The most terms that are summed one by one. More take a matrix product, which compiles faster.
_MOST_WRITTEN_OUT = 20


@dataclass(frozen=True)
class Field(ABC):
    """The drift and the diffusion of a model, as a function of points and θ.

    It is hashable, since compiled code is looked up by it. Its `numbers` are passed to it as data.
    """

    dimension: int
    positions: int  # the leading variables that follow x' = v, and have no diffusion
    is_linear: bool  # whether the drift is linear in variables and inputs, and the diffusion constant

    @abstractmethod
    def __call__(self, numbers: Any, theta: Array, points: Array) -> tuple[Array, Array]:
        """D1 (N, S, lanes) and D2 (N, N, S, lanes) at points (coordinates, S, lanes), in the data's units.

        θ has a last axis for the lanes, or one of length 1 if they all share it.
        """


@dataclass(frozen=True)
class BasisField(Field):
    """Sums of the functions of two bases, with θ as their coefficients."""

    bases: tuple[Evaluator, Evaluator]
    # The indices in θ of the coefficients, for each basis and each component that is fitted.
    places: tuple[tuple[tuple[int, ...], ...], ...]

    def __call__(self, numbers: Any, theta: Array, points: Array) -> tuple[Array, Array]:
        drift, diffusion = (
            _summed(theta[np.array(places)], basis(own, jnp.moveaxis(points, 0, -1)))
            for basis, own, places in zip(self.bases, numbers, self.places, strict=True)
        )
        n, forced = self.dimension, len(drift)
        velocities = jnp.broadcast_to(points[forced:n], (self.positions, *drift.shape[1:]))
        square = jnp.stack([jnp.stack([diffusion[at] for at in row]) for row in symmetric_index(forced)])
        return jnp.concatenate([velocities, drift]), padded(square, self.positions, n, 2)


@dataclass(frozen=True)
class NamedField(Field):
    """The user's own equations, with their parameters at the start of θ."""

    formulation: Formulation

    def __call__(self, numbers: Any, theta: Array, points: Array) -> tuple[Array, Array]:
        own = self.formulation
        shape = jnp.broadcast_shapes(points.shape[1:], theta.shape[1:])
        drift, diffusion = (
            [
                jnp.broadcast_to(each, shape)
                for each in own.components(kind, jnp, list(points), list(theta[: len(own.parameters)]))
            ]
            for kind in (DRIFT, DIFFUSION)
        )
        rows = [jnp.stack([diffusion[at] for at in row]) for row in symmetric_index(self.dimension)]
        return jnp.stack(drift), jnp.stack(rows)


def _summed(coefficients: Array, values: Array) -> Array:
    """Coefficients (components, terms, lanes) times values (S, lanes, terms), as (components, S, lanes)."""
    if (terms := values.shape[-1]) > _MOST_WRITTEN_OUT:
        return jnp.einsum("ckl,slk->csl", coefficients, values)
    coefficients = kept(coefficients)
    return reduce(add, (coefficients[:, k, None] * values[..., k] for k in range(terms)))


def field_of(model: Model) -> tuple[Field, Any]:
    """The field of a model, and the `numbers` that it must be called with."""
    if isinstance(model, NamedModel):
        return NamedField(model.dimension, model.positions, model.is_linear, model.formulation), ()
    assert model.drift and model.diffusion
    n, forced = model.dimension, slice(model.positions, None)
    bases, numbers = zip(
        *(split(each, model.arguments) for each in (model.drift, model.diffusion)), strict=True
    )
    drift, diffusion = model.split(np.arange(model.size))
    fitted = drift[forced], diffusion[np.unique(symmetric_index(n)[forced, forced])]
    places = tuple(tuple(map(tuple, each.tolist())) for each in fitted)
    return BasisField(n, model.positions, model.is_linear, bases, places), numbers
