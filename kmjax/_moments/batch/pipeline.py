"""The engine for many series: one plan, a table of sums for each member, and their estimates as arrays.

The members may come from a list, from windows or from the simulator.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from kmjax._estimator import Estimate, EstimateBatch
from kmjax._model.coordinates import Frame
from kmjax._moments.doubts.checks import signs_of
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.penalty import chosen_penalty, first_look, has_penalty, with_penalty
from kmjax._moments.estimate.pipeline import run
from kmjax._moments.estimate.units import in_data_units
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.report import numbers_of
from kmjax._result import ModelTest
from kmjax._runtime.stage import batched


class Own(NamedTuple):
    """What the members do not share with their plan. Every array has a first axis over them."""

    fields: Sequence[dict[str, Any]] = ()  # the members' own fields of each `TableFit`, by name
    frame: Frame | None = None
    penalty: Any = None

    def put_into(self, plan: FitPlan) -> FitPlan:
        if self.fields:
            plan = plan.with_fits(
                replace(fit, **own) for fit, own in zip(plan.fits, self.fields, strict=True)
            )
        if self.frame is not None:
            plan = plan.with_spec(frame=self.frame)
        return plan if self.penalty is None else with_penalty(plan, self.penalty)


class Members:
    """The fits of a batch. `fitted` holds them all, and an index gives one or some."""

    def __init__(self, plan: FitPlan, own: Own, arrays: Sequence[Any]) -> None:
        """Hold a batch, where `arrays` are the fields of a `Fitted` that come after its plan."""
        self._plan, self.fitted = plan, Fitted(own.put_into(plan), *arrays)
        self._leaves, self._form = jax.tree.flatten((own, arrays))

    def __getitem__(self, rows: Any) -> "Members":
        return Members(self._plan, *jax.tree.unflatten(self._form, [leaf[rows] for leaf in self._leaves]))

    def estimates(self, series: np.ndarray, member: Callable[[int], Estimate]) -> EstimateBatch:
        """The batch as the checks see it. The arguments are as in an `EstimateBatch`."""
        fitted = self.fitted
        p_values: Any = np.where(fitted.plan.model.has_process, fitted.p_value, np.nan)
        test = ModelTest(np.nan, np.nan, p_values)
        return EstimateBatch(
            replace(numbers_of(fitted, ()), test=test, checks=signs_of(fitted)), series, member
        )


Mapper = Callable[[Callable[[Own, Any], Any], Own], Any]


def at_once(tables: Sequence[Any]) -> Mapper:
    """The mapper that runs all members through each stage together. `tables` has a stack per `TableFit`."""
    return lambda work, own: jax.device_get(batched(work)(jax.device_put(own), tables))


def in_turn(tables: Sequence[Sequence[Any]], tick: Callable[[float], None]) -> Mapper:
    """The mapper that runs one member after another as a single fit. That suits large tables on a CPU."""

    def mapped(work: Callable[[Own, Any], Any], own: Own) -> Any:
        found = []
        for row, member in enumerate(tables):
            found.append(jax.device_get(work(*jax.device_put((_row(own, row), member)))))
            tick(0)
        return stacked(found)

    return mapped


def fit_members(
    plan: FitPlan, mapper: Mapper, own: Own | None = None, samples: Sequence[Any] = ()
) -> Members:
    """The fits of all members under one plan, in the data's units.

    `samples` holds stretches of each member's points, over which the bias of a stencil is worked out.
    Without them the plan's own sample serves all members.
    """
    own = own or Own()

    def on_device(work: Callable[[FitPlan, Any], Any], own: Own) -> Any:
        return mapper(lambda part, tables: work(part.put_into(plan), tables), own._replace(frame=None))

    if has_penalty(plan):
        looks = on_device(first_look, own)
        penalties = [chosen_penalty(plan, _row(looks, row)) for row in range(len(looks.cost))]
        own = own._replace(penalty=np.stack(penalties))
    return Members(plan, own, in_data_units(own.put_into(plan), on_device(run, own), samples)[1:])


def stacked(parts: Sequence[Any]) -> Any:
    """Records of the same form stacked into one, whose arrays have a first axis over them."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *parts)


def _row(record: Any, row: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[row], record)
