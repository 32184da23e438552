"""The plan of a fit: every choice that is made on the host, before the pass over the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from kmjax._model.coordinates import Frame, block_diagonal
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._moments.gmm.problem import Subspace
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import FitOptions
from kmjax._moments.plan.table_fit import TableFit
from kmjax._moments.sampling.base import Sampling


class Revision(NamedTuple):
    """What earlier fits of the same data have shown. The first plan has none of it."""

    lag: int = 0  # a floor for the largest lag
    exposure: float | None = None  # the exposure that the data need, where the user gave none
    exposures_tried: int = 0

    def instrument(self, options: FitOptions) -> Instrument:
        return Instrument(self.exposure or options.exposure or 0.0, options.lowpass)


FIRST = Revision()


@dataclass(frozen=True, eq=False, kw_only=True)
class FitPlan:
    """All choices of a fit, with a `TableFit` for each table of sums.

    The last of the `fits` gives the result. One before it gives the noise, for a method that cannot find it.
    """

    model: Model  # the model as it is reported
    fits: tuple[TableFit, ...]
    observation: Observation
    sampling: Sampling
    revision: Revision
    places: np.ndarray  # the places of the fitted parameters among the reported ones
    sample: tuple[np.ndarray, ...]  # stretches of the data, as points of the reported model
    points: np.ndarray | None = None  # typical points in the frame, unless the frame has made the data round
    given: dict[int, float] = field(default_factory=dict)  # held values, by their reported place
    settings: dict[str, Any] = field(default_factory=dict)  # the settings that describe the bases

    @property
    def main(self) -> TableFit:
        return self.fits[-1]

    @property
    def options(self) -> FitOptions:
        return self.main.options

    @property
    def frame(self) -> Frame:
        return self.main.spec.frame

    @property
    def dt(self) -> float | None:
        """The unit of the lags, in the data's unit of time."""
        return self.main.pairs.unit

    @property
    def time_unit(self) -> float:
        """The unit of time of θ, which is the largest lag, in the data's unit of time."""
        return self.main.max_lag * (self.dt or 1.0)

    @property
    def has_single_steps(self) -> bool:
        """Whether the pairs at the first lag are the steps from one sample of the recording to the next."""
        return self.observation.keeps_samples and self.main.pairs.has_single_steps

    def holding(self, given: dict[int, float]) -> Self:
        """The plan in which these reported parameters are held, and no others."""
        held = {own: given[place] for own, place in enumerate(self.places.tolist()) if place in given}
        subspace, offset = _held_subspace(held, self.frame, self.main.model, self.time_unit)
        return replace(self.with_main(subspace=subspace, offset=offset), given=given)

    def with_main(self, **fields: Any) -> Self:
        """The plan with these fields of the last fit changed."""
        return replace(self, fits=(*self.fits[:-1], replace(self.main, **fields)))

    def with_spec(self, **fields: Any) -> Self:
        """The plan with these fields changed in the spec of every table."""
        return self.with_fits(replace(each, spec=each.spec._replace(**fields)) for each in self.fits)

    def with_fits(self, fits: Iterable[TableFit]) -> Self:
        return replace(self, fits=tuple(fits))


def _held_subspace(
    given: dict[int, float], frame: Frame, model: Model, time_unit: float
) -> tuple[Subspace, np.ndarray]:
    """How all of θ but the noise may move, and a `process_part` that satisfies what is held.

    Terms are held in the data's coordinates, so in the frame's the free ones span a tilted subspace.
    """
    size = model.process_part.stop
    basis, offset = np.eye(size), np.zeros(size)
    if held := [index for index in given if index < size]:
        matrix = time_unit * model.process_to_frame(frame)
        free = np.delete(matrix, held, axis=1)
        basis = np.pad(np.linalg.qr(free / np.linalg.norm(free, axis=0))[0], ((0, 0), (0, len(held))))
        offset = matrix[:, held] @ np.array([given[index] for index in held])
        offset = offset - basis @ (basis.T @ offset)
    directions = block_diagonal(basis, np.eye(model.nuisance))
    return Subspace(np.ones(len(directions), bool), directions), offset
