"""The model whose unknowns are the named parameters of the user's own equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kmjax._errors import InputError, listed
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, AtValues, Formulation, NoTerms
from kmjax._model.instrument import Instrument
from kmjax._model.model import Model
from kmjax._model.monomials import default_names
from kmjax._model.noise import Exponential, NoiseModel
from kmjax._model.parameters import Coefficient
from kmjax._model.process import Process
from kmjax._model.terms import Named
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True, kw_only=True)
class NamedModel(Model):
    """A model whose θ holds the parameters of a `formulation`, then the noise. Its bases have no terms."""

    formulation: Formulation
    measured: tuple[int, ...]

    simpler = "hold some parameters"

    @classmethod
    def of(cls, process: Process, observed: Sequence[int], noise: NoiseModel, instrument: Instrument) -> Self:
        formulation = process._formulation
        assert formulation
        form: Any = {"inputs": formulation.inputs, "periods": process.periods, "inertia": formulation.inertia}
        return cls(
            *bases_of(formulation),
            noise,
            instrument,
            **form,
            formulation=formulation,
            measured=tuple(observed),
        )

    @property
    def dimension(self) -> int:
        return len(self.formulation.variables)

    @property
    def observed(self) -> tuple[int, ...]:
        return self.measured

    @property
    def is_linear(self) -> bool:
        return self.formulation.degrees[DRIFT] <= 1 and self.formulation.degrees[DIFFUSION] == 0

    @property
    def process_part(self) -> slice:
        return slice(0, len(self.formulation.parameters))

    @property
    def bounds(self) -> np.ndarray:
        found = super().bounds
        found[:, self.process_part] = np.transpose(self.formulation.bounds)
        return found

    @cached_property
    def parameters(self) -> tuple[Coefficient, ...]:
        own = (Coefficient("parameter", (), (), (Named(name),)) for name in self.formulation.parameters)
        noise = (
            replace(each, component=tuple(self.observed[channel] for channel in each.component))
            for each in self.noise.parameters
        )
        return (*own, *noise)

    def remarks(self, symbols: Sequence[str]) -> list[str]:
        hidden = [symbols[axis] for axis in self.hidden]
        return super().remarks(symbols) + [f"No column measures {', '.join(hidden)}."] * bool(hidden)

    def process(self, theta: np.ndarray, variables: Sequence[str]) -> Process:
        return Process._of_formulation(self.formulation, theta[self.process_part], self.periods)

    def truncated(self, process: Process, origin: Sequence[float]) -> np.ndarray:
        """The values of the model's parameters in a process that has parameters of the same names."""
        if lacking := [name for name in self.formulation.parameters if name not in process.parameters]:
            raise InputError(
                f"The process has no true value for the model's {listed(lacking)}. Simulate the model "
                "itself, or fit the series with kmjax.fit_each."
            )
        return np.array([process.parameters[name] for name in self.formulation.parameters])

    def expansion(self, theta: np.ndarray, shifts: np.ndarray) -> tuple[Model, np.ndarray, np.ndarray]:
        """The same process as a sum of functions with coefficients, to first order in some shifts of θ.

        Returns that model, its θ, and the shifts of its θ. Its noise is white, and has the same variances.
        """
        part, forced = self.process_part, self.formulation.forced
        directions = tuple(map(tuple, shifts[:, part].tolist()))
        bases = [
            AtValues(self.formulation, kind, tuple(theta[part]), directions) for kind in (DRIFT, DIFFUSION)
        ]
        noise, variances = Exponential(forced), np.zeros(self.dimension)
        variances[list(self.observed)] = np.diag(self.noise.variance(theta[self.noise_part]))
        model = Model(bases[0], bases[1], noise, self.instrument, 0, self.inputs, self.periods, self.inertia)
        rows = np.zeros((1 + len(shifts), model.size))
        for column, row in enumerate(rows):
            row[model.process_part] = np.concatenate([basis.table(column).ravel() for basis in bases])
        rows[0, model.noise_part] = noise.pack((np.diag(variances[:forced]), np.zeros((forced, forced))))
        return model, rows[0], rows[1:]


def bases_of(formulation: Formulation) -> tuple[NoTerms, NoTerms]:
    return NoTerms(not formulation.degrees[DRIFT]), NoTerms(not formulation.degrees[DIFFUSION])


def observed_by(columns: Sequence[str], process: Process, given: Sequence[str]) -> tuple[int, ...]:
    """The variable that each column measures: as `given`, or else by the column's name or position."""
    variables, columns = process.variables, tuple(columns)
    usual = variables[: process._forced]
    if given and len(given) != len(columns):
        raise InputError(
            f"{keyword('observed')} names {len(given)} variable(s), and the data have the columns "
            f"{listed(columns)}. Name one for each."
        )
    are_named, are_all = set(columns) <= set(variables), len(columns) == len(usual)
    is_misplaced = any(name in variables and name != own for name, own in zip(columns, usual, strict=False))
    if not given and are_all and not is_misplaced:
        given = usual
    # The default names that an array's columns get say nothing about the variables.
    elif not given and are_named and (columns != default_names(len(columns)) or not is_misplaced):
        given = columns
    if not given:
        raise InputError(
            f"The model has the variables {listed(variables)}, and the data have the columns "
            f"{listed(columns)}. Say with {keyword('observed')} which variable each column measures."
        )
    return tuple(map(variables.index, given))
