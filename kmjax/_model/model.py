"""The model that is fitted, and the order of its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kmjax._model.bases import Basis, PolynomialBasis
from kmjax._model.coordinates import Frame, block_diagonal, congruence, kronecker
from kmjax._model.instrument import Instrument
from kmjax._model.labels import TermLabels
from kmjax._model.monomials import pairs
from kmjax._model.noise import Exponential, NoiseModel
from kmjax._model.parameters import Coefficient
from kmjax._model.process import Process

if TYPE_CHECKING:
    from jaxtyping import Float, Real


@dataclass(frozen=True)
class Model:
    """The form of a process, of its noise and of the instrument. The values are kept apart, in a vector θ.

    θ holds the drift by component, the diffusion by pair i ≤ j, the nuisance coefficients that some
    methods fit but do not report, and the noise. Only this class knows that order. A model of the noise
    alone has neither drift nor diffusion.

    The bases take the variables and then the `inputs`, which have no equation. With `inertia` the variables
    are the positions and then the velocities, and only the positions have noise.
    """

    drift: Basis | None
    diffusion: Basis | None
    noise: NoiseModel
    instrument: Instrument = field(default_factory=Instrument)
    nuisance: int = 0
    inputs: tuple[str, ...] = ()  # their names
    periods: tuple[float | None, ...] = ()  # one per variable and input; empty if none is an angle
    inertia: bool = False

    simpler: ClassVar[str] = "lower the degrees"  # how a user fits fewer unknowns, in the words of a message

    @classmethod
    def polynomial(cls, dimension: int, drift_degree: int, diffusion_degree: int) -> Model:
        """The paper's model."""
        return cls(PolynomialBasis(drift_degree), PolynomialBasis(diffusion_degree), Exponential(dimension))

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return self.noise.dimension * self.order

    @property
    def observed(self) -> tuple[int, ...]:
        """The variable that each recorded column measures."""
        return tuple(range(self.noise.dimension))

    @property
    def angles(self) -> list[int]:
        """The variables that have a period."""
        return [axis for axis, period in enumerate(self.periods[: self.dimension]) if period]

    @property
    def arguments(self) -> int:
        """The number of coordinates of a point."""
        return self.dimension + len(self.inputs)

    @property
    def order(self) -> int:
        """The order of the equation in time: 2 with inertia, and otherwise 1."""
        return 1 + self.inertia

    @property
    def equation(self) -> str:
        return "X'' = D1(X, X') + sqrt(D2(X, X')) dW/dt" if self.inertia else "dX = D1(X) dt + sqrt(D2(X)) dW"

    @property
    def positions(self) -> int:
        """The number of leading variables that follow x' = v. A process of first order has none."""
        return self.dimension - self.dimension // self.order

    @property
    def position_of(self) -> dict[int, int]:
        """The axis of each position, by the axis of its velocity."""
        return {self.positions + axis: axis for axis in range(self.positions)}

    @property
    def hidden(self) -> list[int]:
        """The variables that no column measures, other than velocities."""
        return [axis for axis in range(self.dimension) if axis not in (*self.observed, *self.position_of)]

    @property
    def is_fully_measured(self) -> bool:
        """Whether the recording has a column for every variable, in their order."""
        return self.observed == tuple(range(self.dimension))

    def is_fitted(self, component: Sequence[int]) -> bool:
        """Whether a component of D1 or D2 is estimated. The positions' own equations are known instead."""
        return all(axis >= self.positions for axis in component)

    def remarks(self, symbols: Sequence[str]) -> list[str]:
        """Sentences on how the model differs from the paper's. `symbols` name the variables and inputs."""
        lines = ["Velocities are primed. The force per mass is D1 of the velocity."] if self.inertia else []
        if self.inputs:
            lines.append(f"D1 and D2 may depend on the inputs {', '.join(symbols[self.dimension :])}.")
        angles = zip(symbols, self.periods, strict=False)
        return lines + [f"{name} is an angle of period {period:.6g}." for name, period in angles if period]

    @property
    def is_polynomial(self) -> bool:
        return all(basis is None or basis.is_polynomial for basis in (self.drift, self.diffusion))

    @property
    def is_overdamped_polynomial(self) -> bool:
        """Whether the process is the paper's: polynomials, with no inertia, no input and no angle."""
        return self.is_polynomial and not (self.inputs or self.periods or self.inertia)

    def origin(self, mean: np.ndarray) -> np.ndarray:
        """The point about which the basis functions are best taken, for data with this mean."""
        return mean * self.is_overdamped_polynomial

    def about_centre(self, frame: Frame) -> Frame | None:
        """The frame from z to x − centre, or None if the basis functions must keep their own `origin`."""
        return frame._replace(centre=0 * frame.centre) if self.is_overdamped_polynomial else None

    @property
    def has_process(self) -> bool:
        return self.drift is not None

    @property
    def is_free(self) -> bool:
        """Whether it is free diffusion, in which nothing depends on the position."""
        return self.has_process and self.degrees == (0, 0)

    @property
    def is_linear(self) -> bool:
        """Whether the drift is linear in variables and inputs, and the diffusion constant."""
        own = self.parameters[self.process_part]
        return all(not each.factors and sum(each.powers) <= (each.kind == "drift") for each in own)

    @property
    def degrees(self) -> tuple[int, int]:
        """The highest degrees of the drift and of the diffusion."""
        if not (self.drift and self.diffusion):
            return 0, 0
        return self.drift.highest_degree, self.diffusion.highest_degree

    @property
    def drift_part(self) -> slice:
        return slice(0, self.dimension * self.drift.size(self.arguments) if self.drift else 0)

    @property
    def diffusion_part(self) -> slice:
        n, start = self.dimension, self.drift_part.stop
        return slice(
            start, start + (len(pairs(n)) * self.diffusion.size(self.arguments) if self.diffusion else 0)
        )

    @property
    def process_part(self) -> slice:
        """The part of θ that holds the drift and the diffusion."""
        return slice(0, self.diffusion_part.stop)

    @property
    def nuisance_part(self) -> slice:
        return slice(self.process_part.stop, self.process_part.stop + self.nuisance)

    @property
    def noise_part(self) -> slice:
        return slice(self.nuisance_part.stop, self.nuisance_part.stop + self.noise.size)

    @property
    def size(self) -> int:
        return self.noise_part.stop

    @property
    def bounds(self) -> Float[np.ndarray, "2 theta"]:
        """The least and the most that the user allows each entry of θ."""
        return np.outer([-np.inf, np.inf], np.ones(self.size))

    @cached_property
    def parameters(self) -> tuple[Coefficient, ...]:
        """The parameters that a result reports, which are all but the nuisance coefficients."""
        n, taken, found = self.dimension, self.arguments, list[Coefficient]()
        if self.drift and self.diffusion:
            found += [each for i in range(n) for each in self.drift.parameters("drift", (i,), taken)]
            found += [each for ij in pairs(n) for each in self.diffusion.parameters("diffusion", ij, taken)]
        return (*found, *self.noise.parameters)

    def labels(self, variables: Sequence[str]) -> tuple[str, ...]:
        return TermLabels(self.parameters, variables, self.inputs).names

    def split(
        self, theta: Real[Any, " theta"]
    ) -> tuple[Real[Any, "N drift_terms"], Real[Any, "pairs diffusion_terms"]]:
        """The coefficients of the drift and of the diffusion, with a row for each component."""
        n = self.dimension
        return theta[self.drift_part].reshape(n, -1), theta[self.diffusion_part].reshape(len(pairs(n)), -1)

    def noise_of(self, theta: Any) -> Any:
        """The `noise_part`, along the last axis, of the θ of any model that has the same noise."""
        return theta[..., theta.shape[-1] - self.noise.size :]

    def join(self, process: Any, noise: Any) -> Float[Any, " theta"]:
        """θ from its `process_part` and its `noise_part`, with the nuisance coefficients at zero."""
        xp = noise.__array_namespace__()
        return xp.concatenate([xp.asarray(process), xp.zeros(self.nuisance, dtype=noise.dtype), noise])

    def process(self, theta: Float[np.ndarray, " theta"], variables: Sequence[str]) -> Process:
        assert self.drift and self.diffusion
        form: dict[str, Any] = {"inputs": self.inputs, "periods": self.periods, "inertia": self.inertia}
        return Process._from_arrays(variables, *self.split(theta), bases=(self.drift, self.diffusion), **form)

    def values_of(self, process: Process) -> Float[np.ndarray, " coefficients"]:
        """The `process_part` for a process, without the terms that this model lacks."""
        parts = [np.zeros(0)]
        for table, basis in ((process._drift, self.drift), (process._diffusion, self.diffusion)):
            if basis:
                terms = basis.size(self.arguments)
                parts.append(np.pad(table[:, :terms], ((0, 0), (0, max(0, terms - table.shape[1])))).ravel())
        return np.concatenate(parts)

    def truncated(self, process: Process, origin: Sequence[float]) -> np.ndarray | None:
        """The `process_part` in x for a process that is written in x − origin, less the terms not fitted.

        It is None if the terms of the process and of the model cannot be matched one by one.
        """
        if not self.has_process:
            return np.zeros(0)
        if not (self.is_overdamped_polynomial and process._is_polynomial):
            return None
        whole = Model.polynomial(process.dimension, process.drift_degree, process.diffusion_degree)
        shift = whole.process_from_frame(Frame(np.array(origin), *[np.eye(process.dimension)] * 2))
        return self.values_of(whole.process(shift @ whole.values_of(process), process.variables))

    def process_from_frame(self, frame: Frame) -> Float[np.ndarray, "*members coefficients coefficients"]:
        """The matrix that takes the `process_part` in a frame's z to that in x."""
        bases = (basis.from_frame(frame) for basis in (self.drift, self.diffusion) if basis)
        return _by_component(frame.leading(self.dimension).colour, *bases)

    def process_to_frame(self, frame: Frame) -> Float[np.ndarray, "*members coefficients coefficients"]:
        bases = (basis.to_frame(frame) for basis in (self.drift, self.diffusion) if basis)
        return _by_component(frame.leading(self.dimension).whiten, *bases)

    def from_frame(self, frame: Frame, time_unit: float) -> Float[np.ndarray, "*members reported theta"]:
        """The matrix from θ, in a frame and with this unit of time, to the reported values."""
        matrix = block_diagonal(
            self.process_from_frame(frame) / time_unit,
            np.zeros((self.nuisance,) * 2),
            self.noise.from_frame(frame.leading(self.dimension)),
        )
        return np.delete(matrix, self.nuisance_part, axis=-2)


def _by_component(linear: np.ndarray, *of_terms: np.ndarray) -> np.ndarray:
    """The matrix that transforms the drift as a vector and the diffusion as a covariance, by `linear`.

    `of_terms` holds the matrices that transform the coefficients of their two bases.
    """
    return block_diagonal(*map(kronecker, (linear, congruence(linear)), of_terms))
