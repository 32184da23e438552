"""The sums of one tile of time, as a few matrix products. Pure JAX."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kmjax._model.coordinates import Frame
from kmjax._model.monomials import count, monomials
from kmjax._moments.sums.layout import RAW, Layout
from kmjax._moments.sums.pooling import pair_weights, pooled_changes
from kmjax._moments.sums.steps import Nodes, step_nodes
from kmjax._runtime.stage import default_platform

# Keeps XLA from computing an operand again inside each of its consumers.
keep = lax.optimization_barrier
_VECTOR = 8  # numbers in a CPU's vector register
# The width up to which a product costs a GPU no more than one column, so that all degrees may share it.
_GPU_TILE = 32
_SHIFTS = 4  # copies of the features in `_at_every_lag`
_MARGIN = 64  # room for the shifted copies at the end of a tile; a round length keeps the product fast
_HIGHEST = lax.Precision.HIGHEST  # rules out TF32 on a GPU, whose 10 bits would ruin these sums


class Tile(NamedTuple):
    """The samples of one tile of T times, in the frame's coordinates. Masks hold 0 or 1."""

    z: Array  # (N, T + lag_capacity)
    past: Array  # (N, T): where the weights are taken
    origin: Array  # (T,): the times that count
    present: Array | None  # (T + lag_capacity,), or None if those times have all their partners
    extra: Array  # (columns, T + lag_capacity): what the samples hold beside the variables


def _factors(n: int, degree: int, first: int) -> list[list[int]]:
    """For each monomial up to a degree, the rows that it is the product of, if z_1 is row `first`."""
    return [np.repeat(first + np.arange(n), powers).tolist() for powers in monomials(n, degree)]


def _multiplied(rows: Array, factors: Sequence[Sequence[int]]) -> Array:
    """Products of rows, in one loop over time. If their numbers of factors differ, row 0 must be ones."""
    first, *others = (rows[np.array(index, np.int32)] for index in zip_longest(*factors, fillvalue=0))
    for other in others:
        first = first * other
    return keep(first)


def _of_degree(values: Array, degree: int) -> Array:
    """The monomials of values (N, ...) that have exactly this degree."""
    n = len(values)
    return values if degree == 1 else _multiplied(values, _factors(n, degree, 0)[count(n, degree - 1) :])


def _padded(width: int) -> int:
    """A number of rows, rounded up to fill vector registers. Such a right operand makes a product fastest."""
    return _VECTOR // 2 if width <= _VECTOR // 2 else width + -width % _VECTOR


def _product(left: Array, right: Array, width: int) -> Array:
    """Σ_t left[..., t] right[j, t] for j below `width`, with the leading axes of `left` as one."""
    left, right = keep(left.reshape(-1, left.shape[-1])), keep(right[: _padded(width)])
    return keep(lax.dot_general(left, right, (((1,), (1,)), ((), ())), precision=_HIGHEST))[:, :width]


class _Features:
    """The features of a tile, and their sums with other rows. XLA drops the operands that no sum uses."""

    def __init__(self, layout: Layout, tile: Tile, frame: Frame) -> None:
        n, top, family, origin = layout.dimension, layout.origin_degree, layout.family, tile.origin
        carriers = keep(jnp.where(origin > 0, family._carriers(tile.past, frame, top), 0))
        parts = jnp.ones_like(origin)[None], tile.past, tile.z[:, : len(origin)], origin[None], carriers
        rows, first_carrier = keep(jnp.concatenate(parts)), 2 + 2 * n
        of_past = _factors(n, max(family._degree(top), family._degree(top - 1) + layout.lift), 1)
        of_now = _factors(n, 1, 1 + n)

        def features(pairs: Sequence[tuple[int, int]]) -> Array:
            factors = [[first_carrier + c, *(of_now if c == RAW else of_past)[m]] for c, m in pairs]
            return _multiplied(rows, factors + [[0]] * (_padded(len(pairs)) - len(pairs)))

        self.layout, self.count = layout, len(carriers)
        self.all = features(list(layout.columns)[: layout.width(top - 1)])
        raw = [(RAW, m) for m in range(n + 1)]
        self.raw = features(raw)
        # The raw features come for free if they fit into what fills the carriers up.
        self.filled = self.count >= _VECTOR and _padded(self.count) >= self.count + n + 1
        listed = [(c, 0) for c in range(self.count)] + raw * self.filled
        self.carriers = carriers if self.count == 1 else features(listed)
        self.monomials = _multiplied(rows, [factors or [0] for factors in of_past])

    def alone(self) -> list[Array]:
        """The sums of the features themselves, group by group."""
        sums = _product(self.monomials, self.carriers, self.count)
        raw = jnp.dot(self.raw, self.raw[0], precision=_HIGHEST)
        return [
            raw[: len(g.monomials)]
            if g.raw
            else sums[g.monomials.start : g.monomials.stop, g.carriers.start : g.carriers.stop].ravel()
            for g in self.layout.groups
        ]

    def times(self, block: Array, order: int) -> Array:
        """The sums of a block (..., T) with the features up to an order, as (rows, features)."""
        layout = self.layout
        if self.count < _VECTOR or self.count > layout.width(0) or order >= layout.lag_degree:
            return _product(block, self.all, layout.width(order))
        # With many carriers it is cheaper to multiply the monomials into the block than into them.
        number = max(g.monomials.stop for g in layout.groups if g.order <= order and not g.raw)
        left = block if number == 1 else block[..., None, :] * self.monomials[:number]
        raw = layout.dimension + 1
        sums = _product(left, self.carriers, self.count + raw * self.filled)
        parts = [sums[:, : self.count].reshape(-1, number * self.count)]
        if order == layout.lag_degree - 1:
            parts.append(sums[::number, self.count :] if self.filled else _product(block, self.raw, raw))
        return jnp.concatenate(parts, axis=1)


def _windows(values: Array, starts: Sequence[int], length: int) -> Array:
    """The stretches of `length` from each of the `starts` in all rows, ordered by start and then by row."""
    corners = np.array([(row, start) for start in starts for row in range(len(values))], np.int32)
    return jax.vmap(lambda corner: lax.dynamic_slice(values, corner, (1, length))[0])(corners)


def _at_every_lag(features: Array, z: Array, lags: int) -> Array:
    """Σ_t features[j, t] times z_t, and times z_{t+k} − z_t for each k up to `lags`, as (N, 1 + lags, j).

    An increment is a sum of single steps. The step at t + a + b meets the feature at t if the steps are
    moved back by a and the features on by b, so a few copies of each serve all lags.
    """
    (width, length), n = features.shape, len(z)
    span, room = length + _MARGIN, z.shape[1] + _MARGIN
    # Row i is z_i, and behind it, from `room` on, its steps.
    both = jnp.concatenate([jnp.pad(part, ((0, 0), (0, _MARGIN))) for part in (z, jnp.diff(z))], axis=1)
    left = _windows(keep(both), [0, *range(room, room + lags, _SHIFTS)], span)
    padded = keep(jnp.pad(features, ((0, 0), (_SHIFTS, _MARGIN))))
    right = _windows(padded, range(_SHIFTS, 0, -1), span)
    sums = _product(left, right, len(right)).reshape(-1, n, _SHIFTS, width).swapaxes(0, 1)
    increments = jnp.cumsum(sums[:, 1:].reshape(n, -1, width)[:, :lags], axis=1)
    return jnp.concatenate([sums[:, 0, :1], increments], axis=1)


def _at_offsets(early: Array, late: Array, offsets: Array) -> Array:
    """The sums Σ_t early[i, t] late[j, t + k] as [k, i, j], in one product.

    It makes shifted copies of the early rows, which are the fewer.
    """
    lag_capacity, width = late.shape[1] - early.shape[1], len(late)
    padded = keep(jnp.pad(early, ((0, 0), (lag_capacity, lag_capacity))))
    moved = jax.vmap(lambda k: lax.dynamic_slice_in_dim(padded, lag_capacity - k, late.shape[1], 1))(offsets)
    filled = jnp.pad(late, ((0, -width % (2 * _VECTOR)), (0, 0)))
    return _product(moved, filled, len(filled))[:, :width].reshape(len(offsets), len(early), width)


def _motions(layout: Layout, tile: Tile, frame: Frame) -> list[Array]:
    """The slopes of z that the inputs give it as they leave each sample, and as they arrive there."""
    if not layout.inputs:
        return []
    axes = frame.whiten[:, -layout.inputs :, None].astype(tile.z.dtype)
    return [keep((axes * each[None]).sum(axis=1)) for each in jnp.split(tile.extra, 2)]


def tile_sums(layout: Layout, tile: Tile, lags: Array, frame: Frame, pooling: Array | None = None) -> Array:
    """The sums of one tile, as one row of the table."""
    length, top, nodes = len(tile.origin), layout.origin_degree, layout.lagged_parts
    kinds = Nodes(jnp.pad(lags, (1, 0))), *step_nodes(lags, layout.steps)

    def at_nodes(
        read: Callable[[Array, Array], Array], values: Array, slopes: Sequence[Array], axis: int
    ) -> Array:
        """What `read` takes from the rows at some lags, for all nodes along an axis."""

        def sloped(kind: Nodes) -> Array:
            terms = (share * slope for share, slope in zip(kind[1:], slopes, strict=False) if share)
            return sum(terms, values)

        return jnp.concatenate([read(sloped(kind), kind.lags) for kind in kinds], axis)

    def shifted(values: Array, offsets: Array) -> Array:
        return jax.vmap(lambda k: lax.dynamic_slice_in_dim(values, k, length, -1), out_axes=-2)(offsets)

    def later(values: Array, slopes: Sequence[Array] = ()) -> Array:
        return at_nodes(shifted, values, slopes, -2)

    # The origin rides along as a lag of 0 from which nothing is subtracted.
    lagged = (np.arange(1 + nodes) > 0).astype(tile.z.dtype)[:, None]
    partner = None if tile.present is None else keep(later(tile.present))

    pooled = None
    if pooling is not None:
        pooled = keep(pair_weights(pooling, tile.extra[-2], layout.successors, length))
        tile = tile._replace(origin=tile.origin * tile.extra[-1, :length])
        partner = keep(jnp.concatenate([jnp.ones_like(tile.origin)[None], pooled.sum(axis=0)]))

    def change(values: Array, slopes: Sequence[Array] = ()) -> Array:
        if pooled is not None:
            return keep(pooled_changes(values, pooled))
        difference = later(values, slopes) - lagged * values[:, None, :length]
        return keep(difference if partner is None else difference * partner)

    motions = _motions(layout, tile, frame)
    features, degrees = _Features(layout, tile, frame), range(1, 1 + layout.lag_degree)

    def changes(degrees: Sequence[int]) -> Array:
        """The increments of the monomials of these degrees, or with `products` the increments' monomials."""

        def powers(values: Array) -> Array:
            return jnp.concatenate([_of_degree(values, degree) for degree in degrees])

        if layout.products:
            return powers(change(tile.z, motions))
        return change(powers(tile.z), [jax.jvp(powers, (tile.z,), (each,))[1] for each in motions])

    if layout.every_lag and partner is None:
        by_degree = [_at_every_lag(features.all[: layout.width(0)], tile.z, layout.lags)]
    elif default_platform() != "cpu" and layout.width(layout.lag_degree - 1) <= _GPU_TILE:
        ends = [(count(layout.dimension, degree) - 1) * (1 + nodes) for degree in degrees]
        parts = jnp.split(_product(changes(degrees), features.all, layout.width(layout.lag_degree - 1)), ends)
        by_degree = [parts[degree - 1][:, : layout.width(layout.lag_degree - degree)] for degree in degrees]
    else:
        by_degree = [features.times(changes([degree]), layout.lag_degree - degree) for degree in degrees]
    at_origin, at_lags = features.alone(), []
    for flat in by_degree:
        sums = flat.reshape(-1, 1 + nodes, flat.shape[-1])
        at_lags.append(sums[:, 1:].swapaxes(0, 1).reshape(nodes, -1))
        if top == layout.lag_degree:
            at_origin.append(sums[:, 0].ravel())
    if top > layout.lag_degree:
        now = tile.z[:, :length]
        at_origin += [features.times(_of_degree(now, g), top - g).ravel() for g in range(1, 1 + top)]
    if factors := layout.appended_factors(tile.past, tile.z, tile.extra):
        early, late, slopes = keep((factors[0] * tile.origin[None], *factors[1:]))
        if partner is None:  # waves are bounded, so their sums may be subtracted
            sums = at_nodes(partial(_at_offsets, early), late, slopes, 0)
            sums = sums - lagged[..., None] * sums[:1]
        else:
            sums = _product(change(late, slopes), early, len(early)).reshape(len(late), 1 + nodes, -1)
            sums = jnp.moveaxis(sums, 0, -1)
        at_origin.append(sums[0].ravel())
        at_lags.append(sums[1:].reshape(nodes, -1))
    counted = tile.origin[None] if partner is None else partner
    counts = jnp.broadcast_to(jnp.dot(counted, tile.origin, precision=_HIGHEST), 1 + nodes)
    return keep(jnp.concatenate([counts, *at_origin, keep(jnp.concatenate(at_lags, axis=1)).ravel()]))
