"""The named parameters of the user's own equations as the unknowns of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kmjax._data.dataset import Dataset
from kmjax._errors import InputError
from kmjax._likelihood.fitting.approach import approached
from kmjax._likelihood.fitting.noise_choice import first_problem
from kmjax._likelihood.fitting.unknowns import Unknowns
from kmjax._likelihood.passes.hidden import frame_of, guess_for, points_of
from kmjax._likelihood.passes.series import Series
from kmjax._model.assumptions import Assumptions
from kmjax._model.equations.formulation import DIFFUSION, DRIFT
from kmjax._model.holds import given_values
from kmjax._model.monomials import pairs
from kmjax._model.named_model import NamedModel, observed_by

_POINTS = 256
_INSIDE = 0.01  # how far a start moves off its bound, as a share of the parameter's direction
_LEAST_DEFINED = 0.75  # the share of the samples at which the start must have a value


@dataclass(frozen=True, eq=False)
class NamedParameters(Unknowns):
    model: NamedModel
    values: np.ndarray  # the values from which the search starts

    @classmethod
    def of(cls, data: Dataset, assumptions: Assumptions, series: Series) -> Self:
        process = assumptions.model
        assert process
        observed = observed_by(data.variables.names, process, assumptions.observed)
        model = NamedModel.of(
            process, observed, assumptions.noise_model(len(observed)), assumptions.instrument
        )
        values = np.array(list((process.parameters | dict(assumptions.hold)).values()))
        rough = cls._at(model, values, given_values(model, assumptions, process.variables, {}), series)
        near = approached(*first_problem(rough, assumptions, series))
        return cls._at(model, near[model.process_part], rough.given, series)

    @classmethod
    def _at(cls, model: NamedModel, values: np.ndarray, given: dict[int, float], series: Series) -> Self:
        variables = model.formulation.variables
        frame, start = frame_of(model, values, series), model.process(values, variables)
        points = points_of(model, series, frame, _POINTS)
        is_defined = np.isfinite(start.drift(points).sum(axis=1) + start.diffusion(points).sum(axis=(1, 2)))
        if is_defined.mean() < _LEAST_DEFINED:
            raise InputError(
                "With the starting values, the drift or the diffusion is not finite at much of the data, as "
                f"at {np.array2string(points[~is_defined][0], precision=4)}. Give other values, or limit an "
                "argument, as in sqrt(max(x, 0.01))."
            )
        guess = guess_for(model, series)
        return cls(model, variables, frame, series.dt, guess, points[is_defined], given, values)

    @property
    def to_reported(self) -> np.ndarray:
        return np.eye(len(self.values))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each parameter's scale: the change that would double D1 or D2, but at most its nonzero value."""
        own, scale = self.model.formulation, self.frame[1]
        units = scale, np.array([scale[i] * scale[j] for i, j in pairs(len(scale))])
        effects = np.zeros(len(self.values))
        for kind in (DRIFT, DIFFUSION):
            size = np.linalg.norm(own.values(kind, self.values, self.points) / units[kind])
            slopes = np.nan_to_num(own.slopes(kind, self.values, self.points), posinf=0, neginf=0)
            moved = np.sqrt(np.sum((slopes / units[kind][:, None]) ** 2, axis=(0, 1)))
            effects += moved / (size or np.sqrt(len(self.points)) / self.dt)
        least = 1 / np.where(self.values, abs(self.values), np.where(effects, np.inf, 1))
        return 1 / np.maximum(effects, least)

    @property
    def directions(self) -> np.ndarray:
        return np.delete(np.diag(self._sizes), [at for at in self.given if at < len(self.values)], axis=0)

    @property
    def start(self) -> np.ndarray:
        lower, upper = self.model.bounds[:, self.model.process_part]
        margin = _INSIDE * np.minimum(self._sizes, upper - lower)
        return self.nearest(np.clip(self.values, lower + margin, upper - margin))

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return np.array([self.given.get(place, value) for place, value in enumerate(values)])
