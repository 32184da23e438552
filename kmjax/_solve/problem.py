"""What the solver's stages share: the shapes they are compiled for, and the data that steer them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._equations.base import Equations, LagGrid, NoiseTerms
from kmjax._equations.denoise import small_product
from kmjax._stage import stage
from kmjax._sums.shares import Moments, share

NONE, WHITE, CORRELATED = range(3)
NOISE_MODELS = ("none", "white", "correlated")
FOLDS = 4
STEPS = 100  # of a solve, at most
_RUN = 8  # blocks in a row that belong to one fold
ROUND = FOLDS * _RUN  # blocks in which each fold has its turn

# Without noise M is not determined, and a linear process could pass for slow noise. These weak priors,
# in standard errors for a unit entry of M and of M to the largest lag, settle both.
_STEP_PRIOR, _DECAY_PRIOR = 1.0, 10.0


@dataclass(frozen=True)
class Problem:
    """All that compiled code depends on, beside the shapes of its arguments."""

    equations: Equations
    dense: bool  # whether the weighting uses the covariance between rows
    solver: Any = None  # an Optax optimiser; None is Levenberg–Marquardt
    # Not compared, so that a differentiable fit uses the compiled stages of a plain one.
    differentiable: bool = field(default=False, compare=False)


class Design(NamedTuple):
    """The choices of one fit, as data, so that other choices compile nothing. B counts the blocks."""

    grid: LagGrid
    basis: Any  # (a, a): columns span the coefficients that are free; the others are zero
    offset: Any  # (a,): coefficients that satisfy what is held
    channels: Any  # (2, N, N): rows that read the data's variables off z, of unit length, and their inverse
    start_steps: Any  # (G,): the correlations ρ that the start tries
    background: Any  # (L, L): takes the polynomial background out of Z
    # These follow from how many times each block holds.
    groups: Any = None  # (groups, B): 1 where a block belongs to one of the long stretches of the model test
    taper: Any = None  # a window over neighbouring blocks, with unit sum of squares
    shrinkage: Any = None  # (3,): of the covariance between lags; the least of the rest; the count of blocks


class Linear(NamedTuple):
    """Residuals and their Jacobian at one θ. The last axis is (r, ∂r/∂θ)."""

    equations: Array  # (rows, E, 1 + θ)
    priors: Array  # (2 N², 1 + θ)


def priors(terms: NoiseTerms) -> Array:
    return jnp.concatenate([_STEP_PRIOR * terms.step.ravel(), _DECAY_PRIOR * terms.powers[-1].ravel()])


def linearise(equations: Equations, theta: Array, moments: Moments, grid: LagGrid) -> Linear:
    """By autodiff in two parts, since only the few noise parameters pass through the costly denoising."""
    process, noise = theta[: equations.noise_start], theta[equations.noise_start :]

    def by_noise(noise: Array) -> tuple[tuple[Array, Array], Any]:
        terms = equations.noise_terms(noise, grid)
        denoised = equations.denoised(terms, moments)
        values = equations.compare(process, denoised, grid), priors(terms)
        return values, (values, denoised)

    (noise_slope, prior_slope), ((values, prior), denoised) = jax.jacfwd(by_noise, has_aux=True)(noise)
    process_slope = jax.jacfwd(equations.compare)(process, denoised, grid)
    return Linear(
        jnp.concatenate([values[..., None], process_slope, noise_slope], axis=-1)[:, grid.chosen],
        jnp.concatenate([prior[:, None], jnp.zeros((len(prior), len(process))), prior_slope], axis=-1),
    )


def noise_level(equations: Equations) -> np.ndarray:
    """For each parameter, the simplest noise model that has it."""
    index = np.arange(equations.size)
    return (index >= equations.noise_start).astype(int) + (index >= equations.step_start)


def directions(equations: Equations, design: Design, free: Any, remembered: Array) -> Array:
    """(θ, θ): the directions in which a fit may move, with a zero column for each that it may not."""
    count, start, identity = equations.coefficients, equations.step_start, np.eye(len(remembered))
    rows = jnp.where(remembered.all(), identity, design.channels[0].T * remembered)
    basis = jnp.eye(equations.size).at[:count, :count].set(design.basis)
    return basis.at[start:, start:].set(jnp.kron(identity, rows)) * free


def is_stable(equations: Equations, theta: Array) -> Array:
    """Whether the powers of M decay. Eigenvalues would not lower for every device."""
    n = equations.layout.dimension
    step = theta[equations.step_start :].reshape(n, n)
    return jnp.abs(lax.fori_loop(0, 16, lambda _, power: small_product(power, power), step)).sum() < 1


@stage(static=1)
def block_residuals(
    equations: Equations, theta: Array, table: Array, total: Array, grid: LagGrid, wanted: Array
) -> Array:
    """Each block's share of the residuals, as (B, rows, E). Blocks not `wanted` may be left at zero."""
    terms = equations.noise_terms(theta[equations.noise_start :], grid)

    def one(row: Array) -> Array:
        denoised = equations.denoised(terms, share(equations.layout, total, row))
        return equations.compare(theta[: equations.noise_start], denoised, grid)[:, grid.chosen]

    if len(table) >= 3 * table.shape[1]:  # one large product with the matrix of `one` is then faster
        # The sums were rounded to the same precision when they were taken.
        dtype = jnp.float32 if equations.layout.precision == "mixed" else jnp.float64
        matrix = jax.jacrev(one)(total).astype(dtype)
        found = jnp.tensordot(table.astype(dtype), matrix, (1, 2), precision=lax.Precision.HIGHEST)
        return found.astype(jnp.float64) * wanted[:, None, None]
    batch = ROUND if equations.layout.size < 2**13 else _RUN
    nothing = jnp.zeros((batch, len(equations.components), len(grid.chosen)))
    batches = wanted.reshape(-1, batch).any(axis=1), table.reshape(-1, batch, table.shape[1])
    found = lax.map(lambda x: lax.cond(x[0], jax.vmap(one), lambda _: nothing, x[1]), batches)
    return found.reshape(len(table), *found.shape[2:])


def fold_of(blocks: np.ndarray) -> np.ndarray:
    return blocks // _RUN % FOLDS


def by_fold(blocks: Array) -> Array:
    """(B, ...) to (FOLDS, B / FOLDS, ...). The folds take turns, so that each sees all of the series."""
    return (
        blocks.reshape(-1, FOLDS, _RUN, *blocks.shape[1:])
        .swapaxes(0, 1)
        .reshape(FOLDS, -1, *blocks.shape[1:])
    )


def from_folds(folds: Array) -> Array:
    return folds.reshape(FOLDS, -1, _RUN, *folds.shape[2:]).swapaxes(0, 1).reshape(-1, *folds.shape[2:])
