"""The result of `kmjax.fit_noise`."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kmjax._result.estimate import Estimate
from kmjax._result.parameters import Parameter, noise_parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NoiseFit(Estimate):
    """The measurement noise alone, from Z(τ). `values`, `stderr` and `covariance` follow `names`: V, M."""

    @property
    def _parameters(self) -> tuple[Parameter, ...]:
        return noise_parameters(len(self.variables))

    def summary(self) -> str:
        """The noise with error bars, the choices made and the warnings."""
        from kmjax._result.summary import noise_fit_summary

        return noise_fit_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""
        from kmjax._result.saving import noise_fit_document

        return noise_fit_document(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw Z(τ) with its fit; with a path, also save the figure."""
        from kmjax._plots import plot_noise_fit

        return plot_noise_fit(self, path)

    def __repr__(self) -> str:
        return (
            f"<NoiseFit of {tuple(self.variables)!r}: noise {self.noise.model}, "
            f"{self.samples:,} samples, warnings {[caveat.code for caveat in self.warnings]}>"
        )

    def _repr_html_(self) -> str:
        from kmjax._result.typeset import noise_fit_html

        return noise_fit_html(self)
