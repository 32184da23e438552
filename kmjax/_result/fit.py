"""The result of `kmjax.fit`."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kmjax._model.monomials import count, pairs
from kmjax._result.bands import as_points, band, design
from kmjax._result.estimate import Estimate, quantile, symmetric
from kmjax._result.noise_errors import symmetric_matrices
from kmjax._result.parameters import Parameter, parameters
from kmjax._result.records import Band, Centred, Coefficients, ModelTest, read_only

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kmjax._model.process import Process
    from kmjax._result.portrait import Portrait


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Estimate):
    """Drift, diffusion and noise of dX = D1(X) dt + sqrt(D2(X)) dW, with their errors.

    `values`, `stderr`, `covariance` and `held` follow `names`: drift, diffusion, V, M. `centred`, when
    given, is (centre, values, covariance) of the same estimate for polynomials in x − centre.
    """

    drift_degree: int
    diffusion_degree: int
    held: np.ndarray
    noise_model: str
    test: ModelTest | None
    centred: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __post_init__(self) -> None:
        self._set(drift_degree=int(self.drift_degree), diffusion_degree=int(self.diffusion_degree))
        super().__post_init__()
        self._set(held=read_only(self.held, bool))
        if self.centred is not None:
            centre, values, covariance = self.centred
            self._set(centred=Centred(read_only(centre), read_only(values), symmetric(covariance)))

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return parameters(len(self.variables), self.drift_degree, self.diffusion_degree)

    @property
    def _drift_part(self) -> slice:
        dimension = len(self.variables)
        return slice(0, dimension * count(dimension, self.drift_degree))

    @property
    def _diffusion_part(self) -> slice:
        dimension, start = len(self.variables), self._drift_part.stop
        return slice(start, start + len(pairs(dimension)) * count(dimension, self.diffusion_degree))

    @property
    def _local(self) -> Centred:
        """The estimate in the coordinates that round best."""
        return Centred(*(self.centred or (np.zeros(len(self.variables)), self.values, self.covariance)))

    def _process_of(self, values: np.ndarray) -> "Process":
        from kmjax._model.process import Process

        dimension = len(self.variables)
        drift = values[self._drift_part].reshape(dimension, -1)
        diffusion = values[self._diffusion_part].reshape(len(pairs(dimension)), -1)
        return Process._from_arrays(tuple(self.variables), drift, diffusion)

    @cached_property
    def process(self) -> "Process":
        """The fitted drift and diffusion, free of the noise."""
        return self._process_of(self.values)

    @cached_property
    def _portrait(self) -> "Portrait | None":
        from kmjax._result.portrait import take_portrait

        return self.evidence.portrait or take_portrait(
            self.evidence.sample, self.dt or 1.0, self.drift_degree, self.diffusion_degree
        )

    def _band(self, part: slice, degree: int, points: ArrayLike, level: float) -> Band:
        centre, values, covariance = self._local
        basis = design(as_points(points, len(centre)) - centre, degree)
        return band(basis, values[part], covariance[part, part], quantile(level))

    def drift_band(self, points: ArrayLike, level: float = 0.95) -> Band:
        """D1 at points (..., N) as (estimate, lower, upper), each (..., N). The limits are pointwise."""
        return self._band(self._drift_part, self.drift_degree, points, level)

    def diffusion_band(self, points: ArrayLike, level: float = 0.95) -> Band:
        """D2 at points (..., N) as (estimate, lower, upper), each (..., N, N). The limits are pointwise."""
        entries = self._band(self._diffusion_part, self.diffusion_degree, points, level)
        return Band(*(symmetric_matrices(side, len(self.variables)) for side in entries))

    def to_risken(self) -> Coefficients:
        """The parameters for dX = D1 dt + sqrt(2 D2) dW: the diffusion halved, the rest unchanged.

        It is not a `Fit`, so that the halved diffusion cannot reach `simulate` by mistake.
        """
        factor = np.ones(len(self.values))
        factor[self._diffusion_part] = 0.5
        arrays = self.values * factor, self.stderr * factor, self.covariance * factor * factor[:, None]
        return Coefficients(self.names, *map(read_only, arrays))

    def summary(self) -> str:
        """The equations with error bars, the noise, the choices made, the model test and the warnings."""
        from kmjax._result.summary import fit_summary

        return fit_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""
        from kmjax._result.saving import fit_document

        return fit_document(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw drift, diffusion and coefficients with their errors; with a path, also save the figure."""
        from kmjax._plots import plot_fit

        return plot_fit(self, path)

    def plot_diagnostics(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw Z(τ), the residuals, and the data beside a simulation of the fitted model."""
        from kmjax._plots import plot_diagnostics

        return plot_diagnostics(self, path)

    def __repr__(self) -> str:
        return (
            f"<Fit of {tuple(self.variables)!r}: drift degree {self.drift_degree}, "
            f"diffusion degree {self.diffusion_degree}, noise {self.noise_model}, "
            f"{self.samples:,} samples, warnings {[caveat.code for caveat in self.warnings]}>"
        )

    def _repr_html_(self) -> str:
        from kmjax._result.typeset import fit_html

        return fit_html(self)
