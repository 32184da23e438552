"""Blocks of time: their residuals, and how they form folds, stretches and windows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import LagGrid
from kmjax._runtime.stage import default_platform, stage

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Real

FOLDS = 4
_RUN = 8  # blocks in a row that belong to one fold
ROUND = FOLDS * _RUN  # blocks in which each fold has its turn
_FEWEST_STRETCHES, _MOST_STRETCHES = 12, 64  # the bounds on the number of stretches in the fit test
_TAPS = 4  # the most neighbouring blocks that are counted together
_BLOCKS_PER_TAP = 16  # the fewest blocks for each tap; a wider window would leave too few independent ones
_WIDE_ROW = 2**13  # the number of sums in a block from which a round of blocks no longer fits the cache
_PARTS = 4  # an accelerator takes a table in this many parts, which bounds the memory that it needs


class Blocks(NamedTuple):
    """How the B blocks are grouped for the errors and the fit test."""

    stretches: Bool[Any, "stretches B"]  # which blocks belong to each stretch of the fit test
    taper: Float[Any, " taps"]  # a window over neighbouring blocks, with unit sum of squares
    filled: Float[Any, ""]  # the number of blocks that hold any data


def arranged(origins: Real[np.ndarray, " B"], overlap: float) -> Blocks:
    """Group blocks that hold `origins` times each, and whose pairs reach `overlap` of a block further."""
    used = origins > 0
    count = int(used.sum())
    # The noise's part of an increment cancels between neighbours, so these are counted together.
    width = int(np.clip(round(min(1 + 2 * _TAPS * overlap, count / _BLOCKS_PER_TAP)), 1, _TAPS))
    window = np.sin(np.pi * (np.arange(width) + 0.5) / width)
    taper = np.pad(window / np.linalg.norm(window), (0, _TAPS - width))
    position = (np.cumsum(origins) - origins / 2)[used] / origins.sum()
    number = int(np.clip(count / (1 + _TAPS * overlap), _FEWEST_STRETCHES, _MOST_STRETCHES))
    stretches = np.zeros((_MOST_STRETCHES, len(used)), bool)
    stretches[(position * number).astype(int), np.flatnonzero(used)] = 1
    # The influences add up to zero, which takes one window's worth of variance out of them.
    return Blocks(stretches, taper / np.sqrt(1 - taper.sum() ** 2 / count), np.float64(count))


@stage(static=1)
def block_residuals(
    equations: Equations,
    theta: Float[Array, " theta"],
    table: Float[Array, "B sums"],
    total: Float[Array, " sums"],
    grid: LagGrid,
    wanted: Bool[Array, " B"],
) -> Float[Array, "B rows E"]:
    """Each block's share of the residuals. Blocks that are not `wanted` may be left at zero."""
    denoised = equations.denoiser(equations.noise_terms(theta, grid))

    def one(row: Array) -> Array:
        return equations.denoised_residuals(theta, denoised(equations.moments(total, row)), grid)

    # With many blocks, one large product with the matrix of `one` is faster. A long table takes it in the
    # sums' own precision. A short one gains from it only if its rows are narrow, and can afford float64.
    is_long, (count, size) = len(table) >= 3 * table.shape[1], table.shape
    if is_long or (count >= 3 * len(equations.components) * len(grid.chosen) and size <= 2 * count):
        dtype = equations.layout.dtype if is_long else np.float64
        matrix = jax.jacrev(one)(total).astype(dtype)
        found = jnp.tensordot(table.astype(dtype), matrix, (1, 2), precision=lax.Precision.HIGHEST)
        return found.astype(jnp.float64) * wanted[:, None, None]
    if default_platform() != "cpu":  # a branch would make the host wait for the device
        return lax.map(one, table, batch_size=len(table) // _PARTS) * wanted[:, None, None]
    batch = ROUND if table.shape[1] < _WIDE_ROW else _RUN
    nothing = jnp.zeros((batch, len(equations.components), len(grid.chosen)))
    batches = wanted.reshape(-1, batch).any(axis=1), table.reshape(-1, batch, table.shape[1])
    found = lax.map(lambda x: lax.cond(x[0], jax.vmap(one), lambda _: nothing, x[1]), batches)
    return found.reshape(len(table), *found.shape[2:])


def fold_of(blocks: np.ndarray) -> np.ndarray:
    return blocks // _RUN % FOLDS


def by_fold(blocks: Float[Array, "B ..."]) -> Float[Array, "folds each ..."]:
    """The blocks, sorted into their folds. The folds take turns, so that each sees all of the series."""
    runs = blocks.reshape(-1, FOLDS, _RUN, *blocks.shape[1:])
    return runs.swapaxes(0, 1).reshape(FOLDS, -1, *blocks.shape[1:])


def from_folds(folds: Float[Array, "folds each ..."]) -> Float[Array, "B ..."]:
    return folds.reshape(FOLDS, -1, _RUN, *folds.shape[2:]).swapaxes(0, 1).reshape(-1, *folds.shape[2:])
