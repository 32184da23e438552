"""The pipeline for a batch of short series that share one plan, each with its own frame and length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from kmjax._estimate.fitted import Fitted
from kmjax._estimate.pipeline import FrameEstimate, run
from kmjax._gmm.blocks import Blocks
from kmjax._model.coordinates import Frame
from kmjax._plan.blocks import rows_for
from kmjax._plan.plan import FitPlan, TableFit
from kmjax._stage import batched
from kmjax._sums.short_series import batch_of_tables

WIDTH = 32  # fits to a batch. It spreads the cost of calling the stages, and still suits a CPU's cache.
_FEWEST_ROWS = 256  # of a table; fewer would save little time, and be compiled more often


def with_room_for(plan: FitPlan, length: int) -> FitPlan:
    """The plan with the smallest tables that hold a series of this length."""
    rows = max(_FEWEST_ROWS, rows_for(length, plan.main.block_length))
    return replace(plan, fits=tuple(replace(each, capacity=rows) for each in plan.fits))


def in_frame(plan: FitPlan, frame: Frame) -> FitPlan:
    """The plan for data like its own, but in other units. A known noise is not converted."""
    moved = replace(
        plan, fits=tuple(replace(each, spec=each.spec._replace(frame=frame)) for each in plan.fits)
    )
    return moved.holding(plan.given) if plan.given else moved


def fit_batch(plans: Sequence[FitPlan], series: Sequence[np.ndarray]) -> list[Fitted]:
    """Up to `WIDTH` series. Their plans may differ in the frame, the blocks and the held directions."""
    count, first = len(plans), plans[0]
    filled_up = [*range(count), *[0] * (WIDTH - count)]  # so that one compilation serves all batches
    plans, series = [plans[i] for i in filled_up], [series[i] for i in filled_up]
    frames = [plan.main.spec.frame for plan in plans]
    tables = [
        batch_of_tables(each.spec, series, frames, each.capacity, each.block_length) for each in first.fits
    ]
    own = [[_OwnPart.of(each) for each in plan.fits] for plan in plans]
    used = [np.any([each.blocks.used for each in fits], axis=0) for fits in zip(*own, strict=True)]

    def member(parts: list[_OwnPart], tables: Any) -> FrameEstimate:
        return run(replace(first, fits=tuple(map(_OwnPart.put_into, parts, first.fits, used))), tables)

    found = batched(member)(jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *own)), tables)
    tables, (leaves, form) = jax.device_get(tables), jax.tree.flatten(jax.device_get(found))
    estimates = [jax.tree.unflatten(form, [leaf[row] for leaf in leaves]) for row in range(count)]
    return [Fitted(plans[row], [table[row] for table in tables], estimates[row]) for row in range(count)]


class _TracedFrame(NamedTuple):
    """What the pipeline reads of a `Frame`."""

    channels: Any


class _TracedBlocks(Blocks):
    """The host must know which blocks to look at, and is told those that any member uses."""

    used: Any = None


class _OwnPart(NamedTuple):
    """What differs between the members' `TableFit`s."""

    frame: Any
    freedom: Any
    offset: Any
    blocks: Blocks

    @classmethod
    def of(cls, fit: TableFit) -> "_OwnPart":
        return cls(_TracedFrame(fit.spec.frame.channels), fit.freedom, fit.offset, fit.blocks)

    def put_into(self, fit: TableFit, used: np.ndarray) -> TableFit:
        blocks, spec = _TracedBlocks(*self.blocks), fit.spec._replace(frame=self.frame)
        blocks.used = used
        return replace(fit, spec=spec, freedom=self.freedom, offset=self.offset, blocks=blocks)
