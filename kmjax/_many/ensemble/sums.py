"""The sums of a batch of members, taken chunk by chunk as they are simulated."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding

from kmjax._data.stream import STRETCHES
from kmjax._many.ensemble.chunks import (
    BY_MEMBER,
    CHUNK,
    SHARED,
    WINDOW,
    Window,
    add,
    cut,
    draw,
    member_tiling,
    slide,
)
from kmjax._moments.plan.table_fit import TableFit
from kmjax._moments.sums.kernel import overhang
from kmjax._runtime.stage import Stage
from kmjax._simulate.kernel import TILE
from kmjax._simulate.segments import in_segments, recorded_tiles, segments_for
from kmjax._simulate.source import Source

_STRETCH = 512  # samples in each stretch that the checks see of a member
_CHUNK_COPIES = 8  # an allowance for a member's window, variates and samples, in chunks


class Series(NamedTuple):
    """The source, the seed and the length, which together with a member's index decide its series."""

    source: Source
    seed: int
    length: int

    def segments(self, platform: str) -> int:
        return segments_for(platform, ceil((self.source.burn_in + self.length) / TILE))

    def chunk(self, platform: str) -> int:
        return max(CHUNK, self.segments(platform) * TILE)

    def simulation_bytes(self, platform: str) -> int:
        """A member's memory for its samples, and for the recorded states of a simulation in segments."""
        source, segments = self.source, self.segments(platform)
        vectors = 1 + len(source.noise_roots) + 2 * (source.dynamics.sensor is not None)
        recorded = 2 * vectors * recorded_tiles(segments) if segments > 1 else 0
        return 8 * len(source.scale) * (_CHUNK_COPIES * self.chunk(platform) + recorded)


class Place(NamedTuple):
    """Where a batch runs."""

    mesh: Mesh
    platform: str
    width: int  # members over all devices. A smaller batch is filled up, so that it compiles nothing.


class Pass(NamedTuple):
    """One table of sums, and how the series that it reads is made from a member's samples."""

    fit: TableFit
    taps: np.ndarray | None  # see `Observation.taps`
    further: np.ndarray  # the columns behind the measured ones, which all members share

    @property
    def lost(self) -> int:
        """The number of samples by which the series that the pass reads is shorter than the member's."""
        return 0 if self.taps is None else len(self.taps) - 1

    def observation(self, start: int, chunk: int) -> tuple[Any, Any]:
        """The argument of `add` for a chunk."""
        size = chunk + overhang(self.fit.spec.layout)
        part = self.further[start : start + size]
        return self.taps, np.pad(part, ((0, size - len(part)), (0, 0)), "edge") if part.size else None


class Summed(NamedTuple):
    tables: list[Array]  # (width, rows, size) for each pass
    failures: list[str]  # for each member, why its simulation failed, or ""
    starts: np.ndarray  # the starts of a few stretches that are spread over the series, for the checks
    stretches: np.ndarray  # (members, stretches, samples, recorded)


def take_sums(
    series: Series, passes: Sequence[Pass], indices: Sequence[int], place: Place, tick: Callable[[int], None]
) -> Summed:
    """Simulate these members chunk by chunk, and take their sums for each pass.

    `tick` is told the samples done after each chunk, and may raise to end the work.
    """
    (source, _, length), members, chunk = series, len(indices), series.chunk(place.platform)
    overlap, by_member = _overlap(passes), NamedSharding(place.mesh, BY_MEMBER)
    views = jax.device_put([each.fit.spec.view for each in passes], NamedSharding(place.mesh, SHARED))
    tables = [jnp.zeros(_table_shape(each.fit, place), device=by_member) for each in passes]
    size = min(length, min(_STRETCH, length // STRETCHES) + max(each.lost for each in passes))
    starts, stretches = np.linspace(0, length - size, STRETCHES).astype(int), []
    filled_up = [*indices, *[indices[0]] * (place.width - members)]
    for done, window in _windows(series, filled_up, overlap, place, lambda: tick(0)):
        jax.block_until_ready(tables)  # the devices have the next chunk to do, and no more is queued
        time = done - overlap - source.burn_in
        for number, each in enumerate(passes):
            stop = length - each.lost - each.fit.spec.reach
            if -chunk < time < stop:
                arrays = tables[number], window.samples, views[number], each.observation(max(time, 0), chunk)
                span = time, stop, each.fit.block_length, members
                tables[number] = add(*_shapes(each.fit, place, chunk), *arrays, span)
        stretches += [cut(size, window.samples, int(at)) for at in starts - time if 0 <= at < chunk]
        tick(members * max(0, min(time + chunk, length) - max(time, 0)))
    tiles = ceil((source.burn_in + length) / TILE)
    finite, repairs, stretches = jax.device_get((window.finite, window.paths.repairs, stretches))
    failures = source.failures(finite, repairs, tiles)[:members]
    return Summed(tables, failures, starts, np.stack(stretches, axis=1)[:members])


def scratch_bytes(series: Series, passes: Sequence[Pass], place: Place) -> int:
    """The working memory of the sums on one device, as the compiler states it."""
    by_member, shared = NamedSharding(place.mesh, BY_MEMBER), NamedSharding(place.mesh, SHARED)
    chunk, most = series.chunk(place.platform), 0
    window = place.width, _overlap(passes) + chunk, len(series.source.scale)
    for each in passes:
        arrays = (
            jax.ShapeDtypeStruct(shape, float, sharding=by_member)
            for shape in (_table_shape(each.fit, place), window)
        )
        view = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(np.shape(a), np.result_type(a), sharding=shared),
            each.fit.spec.view,
        )
        others = view, each.observation(0, chunk), (0, 0, 0, 0)
        most = max(most, cast(Stage, add).memory(*_shapes(each.fit, place, chunk), *arrays, *others))
    return most


def _overlap(passes: Sequence[Pass]) -> int:
    """The samples that a window keeps of the chunk before it."""
    return max(_STRETCH, *(overhang(each.fit.spec.layout) for each in passes)) + max(
        each.lost for each in passes
    )


def _table_shape(each: TableFit, place: Place) -> tuple[int, int, int]:
    return place.width, each.capacity, each.spec.layout.size


def _shapes(each: TableFit, place: Place, chunk: int) -> tuple[Any, Any, Any, Any]:
    """The static arguments of `add`."""
    (mesh, platform, width), layout = place, each.spec.layout
    return (
        mesh,
        platform,
        layout,
        member_tiling(layout, platform, each.block_length, width // mesh.size, chunk),
    )


def _windows(
    series: Series, indices: Sequence[int], overlap: int, place: Place, pause: Callable[[], None]
) -> Iterator[tuple[int, Window]]:
    """The window after each chunk, with the chunk's first sample, until all have passed the overlap."""
    (source, seed, length), (mesh, platform, _) = series, place
    total, chunk, segments = source.burn_in + length, series.chunk(platform), series.segments(platform)
    shape = len(indices), overlap + chunk, len(source.scale)
    empty = jnp.full(shape, np.nan, float, device=NamedSharding(mesh, BY_MEMBER))
    window = Window(source.start(seed, indices), empty, np.ones(len(indices), dtype=bool))
    window = jax.device_put(window, jax.tree.map(lambda spec: NamedSharding(mesh, spec), WINDOW))
    shared = source.dynamics, (source.scale, source.centre)
    dynamics, units = jax.device_put(shared, NamedSharding(mesh, SHARED))
    chunks = (
        in_segments(dynamics, window.paths, ceil(total / TILE), segments, pause) if segments > 1 else None
    )
    last: Any = None
    for done in range(0, total + overlap, chunk):
        if chunks is None:
            window = draw(mesh, platform, window, dynamics, units, done // TILE, total - done)
        else:
            fresh, repairs = last = next(chunks, last)  # beyond the end, any chunk will do
            moved = slide(window.samples, window.finite, fresh, units, total - done)
            window = Window(window.paths._replace(repairs=repairs), *moved)
        yield done, window
