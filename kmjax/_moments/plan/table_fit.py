"""One table of sums, and the fit to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from kmjax._model.model import Model
from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.lag_grid import LagGrid, lag_grid
from kmjax._moments.gmm.blocks import Blocks, arranged
from kmjax._moments.gmm.problem import Problem, Subspace
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.plan.blocks import FEWEST_BLOCKS, check_blocks
from kmjax._moments.plan.shapes import chosen_lags, dense_count
from kmjax._moments.sampling.base import Pairs
from kmjax._moments.sampling.lags import lags_of_noise
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.sums.steps import node_lags


@dataclass(frozen=True, eq=False)
class TableFit:
    """The plan for one table of sums, of shape (capacity, spec.row_size), and for the fit to it."""

    spec: SumsSpec
    pairs: Pairs
    problem: Problem
    options: FitOptions
    grid: LagGrid
    model: Model  # the fitted model, which orders θ, in the frame
    subspace: Subspace  # the directions in which θ may move, apart from the noise
    offset: np.ndarray  # a drift and diffusion that satisfy what is held
    channels: np.ndarray  # see `Frame.channels`
    known_noise: np.ndarray | None  # the noise's part of θ, if it is not fitted
    # The tables of one plan share their blocks, so these are set once all of them are known.
    block_length: int = 0
    capacity: int = 0
    blocks: Blocks = cast(Blocks, None)  # noqa: RUF009
    used: np.ndarray = cast(np.ndarray, None)  # which blocks hold data, in any member of a batch  # noqa: RUF009

    @property
    def regression(self) -> bool:
        """Whether the series is so short that a regression fits it best. See `observation/regression.py`."""
        return self.pairs.traits.regression

    @property
    def equations(self) -> Equations:
        return self.problem.equations

    @property
    def max_lag(self) -> int:
        return int(self.spec.lags[-1])

    @property
    def without_noise(self) -> np.ndarray | None:
        """The equations (rows, E) to fit if there is no noise, marked with 1; None if those are all.

        The first lag then holds all that can be known, and the others only test the model. If there is noise
        after all, the result is the classical estimate that ignores it.
        """
        equations = self.equations
        if (
            self.options.uniform
            or not equations.exact
            or equations.blurred
            or not self.pairs.has_single_steps
        ):
            return None
        rows = equations.regression_rows | (not self.regression)
        return np.outer(rows, np.arange(len(self.grid.chosen)) == 0).astype(float)

    @property
    def regresses_past_blur(self) -> bool:
        return self.regression and self.equations.blurred

    @cached_property
    def kept(self) -> np.ndarray:
        """The equations (rows, E) that are fitted or tested, marked with 1.

        The regression of a blurred series takes one step, just past the blur. The mean square of the steps is
        kept at all lags, since it tells the diffusion from the noise.
        """
        equations, lags = self.equations, self.spec.lags[self.grid.chosen]
        if not self.regresses_past_blur:
            return np.ones((len(equations.components), len(lags)))
        step = lags == lags[min(np.searchsorted(lags, 2 * self.model.instrument.overlap), len(lags) - 1)]
        squares = (np.diff(equations.components, prepend=-1) > 0) & ~equations.of_drift
        return (np.outer(equations.regression_rows, step) | squares[:, None]).astype(float)

    @property
    def candidates(self) -> np.ndarray:
        """Which of the `nested` noise models are allowed by the user's choice and by the number of lags."""
        noise, spare = self.equations.model.noise, len(self.grid.chosen)
        spare -= self.equations.lags_needed(self.options.order)
        return np.array(
            [
                self.options.noise in (None, name) and lags_of_noise(noise, mask.sum()) <= spare
                for name, mask in noise.nested.items()
            ]
        )

    @property
    def exposure_from_data(self) -> bool:
        """Whether the data chose the exposure. A white noise then stays in the fit, to carry its error."""
        return self.options.exposure is None and self.model.instrument.exposure > 0

    @property
    def table_key(self) -> tuple[object, ...]:
        """A key that is equal for fits of one series that have the same table of sums."""
        spec = self.spec
        numbers = tuple(np.asarray(array).tobytes() for array in (spec.lags, *spec.frame))
        shapes = spec._replace(lags=None, frame=None, pooling=None)  # type: ignore[arg-type]
        averaging = self.model.instrument if self.model.inputs else None  # the pass reads inputs through it
        return shapes, numbers, averaging, self.block_length, self.capacity

    @property
    def equation_count(self) -> int:
        return len(self.equations.components) * len(self.grid.chosen)

    def filled(self, origins: np.ndarray) -> Self:
        """This fit with its blocks arranged, given the count of origins in each. Too few are refused."""
        reach = self.spec.reach
        options = [*self.pairs.keywords, *["block_length"] * (self.block_length > reach)]
        check_blocks(origins, self.block_length, reach, options)
        return replace(self, capacity=len(origins), blocks=self.blocks_for(origins), used=origins > 0)

    def blocks_for(self, origins: np.ndarray) -> Blocks:
        """The arrangement of blocks that hold so many origins each.

        Too few blocks get an arrangement all the same, so that one member cannot stop a batch.
        """
        usable = origins if np.count_nonzero(origins) >= FEWEST_BLOCKS else np.ones_like(origins)
        return arranged(usable, self.spec.reach / self.block_length)

    def without_gaps(self, length: int) -> Self:
        """This fit with its blocks arranged for one series of this length that has no gaps."""
        starts = self.block_length * np.arange(self.capacity)
        return self.filled(np.clip(length - self.spec.reach - starts, 0, self.block_length))


def table_fit(
    spec: SumsSpec,
    equations: Equations,
    model: Model,
    options: FitOptions,
    observation: Observation,
    pairs: Pairs,
    **on_grid: Any,
) -> TableFit:
    """The fit, with nothing held, to a table of this spec. `on_grid` are further fields of its `LagGrid`."""
    layout, chosen, known = spec.layout, chosen_lags(equations, options), None
    if (noise := options.known_noise) is not None:
        known = model.noise.in_frame(noise, spec.frame.leading(model.dimension))
    elif options.noise_size(model.noise) == 0:
        known = np.zeros(model.noise.size)
    instrument, nodes = model.instrument, node_lags(spec.lags, layout.steps)
    strata = spec.short_strata, pairs.within_strata
    grid = lag_grid(pairs.lags, chosen, spec.smoothing, instrument, *strata, layout.steps)
    seen = observation.noise(instrument, spec.frame, nodes[1:], layout.lag_capacity, spec.smoothing)
    grid = grid._replace(noise=seen, drift_past_blur=np.bool_(pairs.traits.regression), **on_grid)
    model = replace(model, nuisance=equations.model.nuisance)
    return TableFit(
        spec,
        pairs,
        Problem(equations, dense_count(equations, options) > 0, options.solver),
        options,
        equations.prepared(grid),
        model,
        Subspace.along_axes(np.ones(model.noise_part.start, bool)),
        np.zeros(model.process_part.stop),
        spec.frame.leading(model.dimension).channels,
        known,
    )
