"""Every choice of a fit, made before the pass over the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._equations.base import LagGrid
from kmjax._equations.generator import coefficient_count
from kmjax._equations.integral import Integral
from kmjax._equations.quadrature import quadrature
from kmjax._errors import InputError
from kmjax._fit.blocks import arrangement, block_length_for, capacity_for
from kmjax._fit.holds import given_values, noise_in_frame, subspace
from kmjax._fit.lags import Lags, choose_lags
from kmjax._fit.options import Options, noise_options
from kmjax._fit.shapes import MOST_DENSE, check_model, chosen_lags, default_weights, equations_for, layout_for
from kmjax._model.noise import Noise
from kmjax._result import noise_parameters
from kmjax._series.frame import axis_frame
from kmjax._series.pilot import Pilot
from kmjax._series.stream import Stream
from kmjax._solve.choice import AUTO
from kmjax._solve.problem import CORRELATED, NOISE_MODELS, NONE, WHITE, Design, Problem
from kmjax._solve.start import start_grid
from kmjax._sums.sweep import Recipe


@dataclass(frozen=True, eq=False)
class Pass:
    """One table of sums, (capacity, layout.size), and the fit to it."""

    recipe: Recipe
    block_length: int
    capacity: int
    problem: Problem
    design: Design
    uniform: bool
    noise_model: int  # or AUTO
    known_noise: np.ndarray | None  # V and M in the frame

    @property
    def max_lag(self) -> int:
        return int(self.recipe.lags[-1])

    @property
    def widest_model(self) -> int:
        return CORRELATED if self.noise_model in (AUTO, CORRELATED) else WHITE

    @property
    def first_lag_only(self) -> bool:
        """Without noise the first lag holds all that can be known, and the others only test the model.

        If there is noise after all, the result is then the classical estimate that ignores it.
        """
        return self.noise_model == NONE and not self.uniform and isinstance(self.problem.equations, Integral)

    @property
    def equation_count(self) -> int:
        return len(self.problem.equations.components) * len(self.design.grid.chosen)

    def filled(self, origins: np.ndarray) -> Self:
        """For a table whose blocks hold so many times each."""
        fields = arrangement(origins, self.block_length, self.recipe.reach, self.equation_count)
        return replace(self, design=self.design._replace(**fields))

    def without_gaps(self, length: int) -> Self:
        """For one whole series of a length."""
        starts = self.block_length * np.arange(self.capacity)
        return self.filled(np.clip(length - self.recipe.reach - starts, 0, self.block_length))


@dataclass(frozen=True, eq=False)
class Plan:
    """The last pass gives the result. One before it gives the noise, which a series in τ cannot find well."""

    passes: tuple[Pass, ...]
    options: Options
    names: tuple[str, ...]
    dt: float | None
    given: dict[int, float]  # held values, by position among the reported parameters
    lag_limit: int

    @property
    def time_step(self) -> float:
        return self.dt or 1.0

    @property
    def may_lengthen(self) -> bool:
        """Whether the user left the lags of the pass that finds the noise to the data."""
        return (self.options.max_lag is None or len(self.passes) > 1) and self.options.block_length is None


def _noise_stage(options: Options) -> Options | None:
    if options.method in ("integral", "noise") or isinstance(options.noise, Noise) or options.noise == "none":
        return None
    first = noise_options() if options.weighting == "uniform" else Options(*options.degrees)
    return replace(first, noise=options.noise, precision=options.precision)


def _dense_count(recipe: Recipe, options: Options) -> int:
    equations = equations_for(recipe.layout, options)
    count = len(equations.components) * len(chosen_lags(equations, options))
    weighs = options.weighting == "optimal" or options.method in ("integral", "noise")
    return count if weighs and count <= MOST_DENSE else 0


def make_pass(
    recipe: Recipe, options: Options, given: dict[int, float], dt: float, block_length: int, capacity: int
) -> Pass:
    """The fit to a table that is, or will be, taken by this recipe. Its blocks are still to be `filled`."""
    equations = equations_for(recipe.layout, options)
    lags = tuple(int(lag) for lag in recipe.lags)
    integrals = quadrature(lags) / lags[-1] if options.method == "integral" else np.zeros(())
    times, chosen = np.array(lags) / lags[-1], chosen_lags(equations, options)
    grid = LagGrid(np.array(lags, np.int32), times, integrals, chosen, recipe.view.smoothing.shares)
    basis, offset = np.zeros((0, 0)), np.zeros(0)
    if equations.coefficients:
        basis, offset = subspace(given, recipe.frame, options.degrees, lags[-1] * dt)
    design = Design(grid, basis, offset, recipe.frame.channels, *start_grid(lags))

    noise = options.noise
    name = noise.model if isinstance(noise, Noise) else noise
    known = noise_in_frame(noise, recipe.frame) if isinstance(noise, Noise) else None
    if noise == "none":
        known = np.zeros(equations.size - equations.noise_start)
    problem = Problem(equations, _dense_count(recipe, options) > 0, options.solver)
    model = AUTO if name == "auto" else NOISE_MODELS.index(name)
    return Pass(recipe, block_length, capacity, problem, design, options.weighting == "uniform", model, known)


def _recipes(pilot: Pilot, stages: Sequence[Options], choices: Sequence[Lags]) -> list[Recipe]:
    n = pilot.stream.dimension
    families = [
        stage.weights or default_weights(n, stage, pilot.kurtosis, choice.noise_share)
        for stage, choice in zip(stages, choices, strict=True)
    ]
    frame = (
        pilot.frame if families[-1]._round and stages[-1].weighting == "optimal" else axis_frame(pilot.points)
    )
    return [
        Recipe(layout_for(n, stage, family, lags), np.array(lags), frame, bridge, smoothing)
        for stage, family, (lags, bridge, smoothing, *_) in zip(stages, families, choices, strict=True)
    ]


def _check_amount(pilot: Pilot, options: Options, samples: float) -> None:
    n = len(pilot.names)
    parameters = len(noise_parameters(n)) + (options.method != "noise") * coefficient_count(
        n, options.degrees
    )
    if samples < (least := max(200, 8 * parameters)):
        raise InputError(
            f"The series is too short: it has {samples:.0f} samples, and a model with {parameters} "
            f"parameters needs {least} at the very least. Pass more samples, or lower the degrees."
        )
    for name, column in zip(pilot.names, pilot.points.T, strict=True):
        if len(np.unique(column[:: max(1, len(column) // 256)])) < 16 and (
            levels := len(np.unique(column))
        ) <= max(*options.degrees, 2):
            raise InputError(
                f"The variable {name!r} takes only {levels} different values, too few for a diffusion with "
                "polynomials of this degree. Leave it out."
            )


def plan_from(
    pilot: Pilot, options: Options, dt: float | None, length: int | None = None, at_least: int = 0
) -> Plan:
    """`at_least` is a floor for the largest lag of the pass that finds the noise."""
    names = tuple(pilot.names)
    given = {} if options.method == "noise" else given_values(options, names)
    extents = pilot.stream.extents if length is None else np.array([length])
    length = length or pilot.stream.length
    stages = [stage for stage in (_noise_stage(options), options) if stage is not None]
    _check_amount(pilot, options, pilot.coverage * length)
    choices = [choose_lags(pilot, stage, extents, pilot.coverage * length, at_least) for stage in stages]
    recipes = _recipes(pilot, stages, choices)
    for recipe in recipes:
        z = recipe.frame.of(pilot.points)
        recipe.layout.family._check_on(z, recipe.frame, recipe.layout.origin_degree)

    # The passes share their blocks, so that the error of the noise can be carried from one to the next.
    reach = max(recipe.reach for recipe in recipes)
    weighs = options.weighting == "optimal"
    dense = _dense_count(recipes[-1], options) if weighs else 0
    capacity = capacity_for(max(recipe.layout.size for recipe in recipes), dense, length, reach, weighs)
    block_length = block_length_for(length, reach, capacity, options.block_length)
    passes = tuple(
        make_pass(recipe, stage, given if stage is options else {}, dt or 1.0, block_length, capacity)
        for recipe, stage in zip(recipes, stages, strict=True)
    )
    passes = tuple(step.without_gaps(length) for step in passes)
    return Plan(passes, options, names, dt, given, choices[0].limit)


def make_plan(
    stream: Stream, options: Options, names: Sequence[str], dt: float | None, length: int | None = None
) -> Plan:
    """With a `length`, the stream is only a pilot, and the plan is for a gap-free series of that length."""
    check_model(stream.dimension, options)
    return plan_from(Pilot(stream, names), options, dt, length)
