"""The penalty on the roughness of a spline, as `_estimator/penalty.py` chooses it from a first fit."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from kmjax._estimator.penalty import chosen_strengths, smoothed_components
from kmjax._moments.equations.waves import expansion_of
from kmjax._moments.estimate.execution import compilation_for
from kmjax._moments.estimate.fitted import Fitted
from kmjax._moments.estimate.stages import Stages
from kmjax._moments.estimate.tables import filled_plan
from kmjax._moments.gmm.algebra import RIDGE
from kmjax._moments.gmm.minimum import Solution
from kmjax._moments.plan.plan import FitPlan
from kmjax._moments.sums.sweep import on_device
from kmjax._runtime.stage import standard_numerics


def has_penalty(plan: FitPlan) -> bool:
    """Whether the plan has a spline of no given size."""
    return bool(smoothed_components(plan.main.model))


def first_look(plan: FitPlan, tables: Sequence[Array]) -> Solution:
    """The minimum of the cost under the weak penalty. Like the pipeline, it is pure JAX."""
    fit = Stages(plan.main, tables[-1])
    start, subspace = fit.richest_noise()
    rough = fit.solve(start, fit.rough_weighting(start), subspace).theta
    return fit.solve(rough, fit.weightings(fit.residuals(rough))[0], subspace)


def with_penalty(plan: FitPlan, penalty: Any) -> FitPlan:
    grid = plan.main.grid
    return plan.with_main(grid=grid._replace(expansion=expansion_of(grid)._replace(penalty=penalty)))


def with_chosen_penalty(plan: FitPlan, tables: Sequence[np.ndarray]) -> FitPlan:
    if not has_penalty(plan):
        return plan
    with standard_numerics(), compilation_for(plan):
        found = jax.device_get(first_look(filled_plan(plan, tables), list(map(on_device, tables))))
    return with_penalty(plan, chosen_penalty(plan, found))


def chosen_penalty(plan: FitPlan, found: Solution) -> np.ndarray:
    """The plan's weak penalty, strengthened as far as the `first_look` asks."""
    main, components = plan.main, smoothed_components(plan.main.model)
    if not np.isfinite(found.curvature).all():
        return expansion_of(main.grid).penalty
    moving, part = np.asarray(found.free).any(axis=0), main.model.process_part
    free, theta = np.asarray(found.free)[part][:, moving], np.asarray(found.theta)[part]
    curvature, weak = np.asarray(found.curvature)[np.ix_(moving, moving)], expansion_of(main.grid).penalty
    curvature = curvature + RIDGE * np.diag(np.diag(curvature) + np.finfo(float).tiny)
    strengths = chosen_strengths(curvature, [weak[rows] for _, rows in components], theta, free)
    penalty = weak.copy()
    for (_, rows), strength in zip(components, strengths, strict=True):
        penalty[rows] *= np.sqrt(strength)
    return penalty


def effective_sizes(fitted: Fitted) -> dict[str, float]:
    """How many coefficients of a component of each smoothed spline the data determine, on average."""
    main = fitted.plan.main
    if not has_penalty(fitted.plan):
        return {}
    part, penalty = main.model.process_part, expansion_of(main.grid).penalty
    shares = 1 - np.diag(np.asarray(fitted.estimate.nominal)[part, part] @ penalty.T @ penalty)
    sizes = defaultdict(list)
    for kind, rows in smoothed_components(main.model):
        sizes[kind].append(shares[rows].sum())
    return {kind: float(np.mean(own)) for kind, own in sizes.items()}
