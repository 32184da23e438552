"""The results as users get them: the data of `kmjax._result`, with the methods that show and use them.

Figures are imported on use, so that loading a result needs neither Matplotlib nor JAX.
"""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import FitWarning, InputError
from kmjax._model.named_model import NamedModel
from kmjax._output.report import formulas, summary, symbolic, terms, typeset
from kmjax._output.saved import loading, saving
from kmjax._populations.result import Populations
from kmjax._result import FitResult, Result, bands
from kmjax._result.analysis.density import stationary_density
from kmjax._result.analysis.exit_time import exit_time
from kmjax._result.analysis.fixed_points import FixedPoint, fixed_points
from kmjax._result.analysis.free_energy import free_energy
from kmjax._result.analysis.potential import potential
from kmjax._result.analysis.sections import at_inputs
from kmjax._result.functions import propagated
from kmjax._result.propagation import interval, quantile
from kmjax._result.records import Band, Coefficients, Term, read_only
from kmjax._version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

Path = str | os.PathLike[str]


class _SharedMethods(Result, ABC):
    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""

    def conf_int(self, level: float = 0.95) -> np.ndarray:
        """Lower and upper confidence limits, shape (parameters, 2). A level of 0.95 is 95 %."""
        return np.stack(interval(self.values, self.stderr, _checked(level))[1:], axis=1)

    def propagate(self, function: Callable[[dict[str, Any]], Any], level: float = 0.95) -> Band:
        """A `Band` for any JAX function of a dict from label to value, as in `lambda p: p["r"] * p["K"] / 4`.

        The function gives a number or an array. Its error follows from the covariance, to first order.
        """
        return propagated(self, function, _checked(level))

    def __getitem__(self, name: str) -> Term:
        """The `value`, `stderr` and `p_value` of the parameter with this label, such as "D1[x]: x"."""
        return terms.term(self, name)

    def __contains__(self, name: object) -> bool:
        return len(self._labels.places(name)) == 1

    __iter__ = None  # or Python would take a result for a sequence, and ask it for item 0

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A pandas data frame with a row for each name: value, stderr, p_value, lower, upper and held."""
        return terms.frame(self, _checked(level))

    def save(self, path: Path) -> None:
        """Write `to_dict()` as JSON, atomically. `kmjax.load` reads it back."""
        saving.write(self.to_dict(), path)


class Fit(FitResult, _SharedMethods):
    """Drift, diffusion and noise of dX = D1(X) dt + sqrt(D2(X)) dW, with their errors.

    `values`, `stderr`, `covariance` and `held` follow `names`: the drift, the diffusion, then the noise.
    A `model`'s parameters stand in the place of the first two.
    """

    def drift_band(self, points: ArrayLike, level: float = 0.95) -> Band:
        """D1 at points (..., N) as (estimate, lower, upper), each (..., N). The limits are pointwise."""
        return bands.drift_band(self, points, _checked(level))

    def diffusion_band(self, points: ArrayLike, level: float = 0.95) -> Band:
        """D2 at points (..., N) as (estimate, lower, upper), each (..., N, N). The limits are pointwise."""
        return bands.diffusion_band(self, points, _checked(level))

    def fixed_points(self, *, inputs: Any = None) -> list[FixedPoint]:
        """The zeros of the drift among the data, with `position`, `stderr`, `eigenvalues` and `stable`.

        For a driven process, `inputs` gives the value at which each input stays, as in {"u": 0.5}. So it does
        for the potential, the density, the exit time and the entropy production.
        """
        return fixed_points(at_inputs(self, inputs))

    def potential(self, points: ArrayLike, level: float = 0.95, *, inputs: Any = None) -> Band:
        """U = −∫ D1 dx in one dimension, zero at its lowest point within the data.

        The band has one entry for each point. At points far outside the data it is NaN, with a warning.
        With inertia, D1 is the force at zero velocity.
        """
        return potential(at_inputs(self, inputs), points, _checked(level))

    def stationary_density(self, points: ArrayLike, level: float = 0.95, *, inputs: Any = None) -> Band:
        """The density of the hidden process, free of the noise, at points (..., N) in one or two dimensions.

        The band has one entry for each point. At points far outside the data it is NaN, with a warning.
        `InputError` is raised if the fitted process has no stationary state within the data.
        """
        return stationary_density(at_inputs(self, inputs), points, _checked(level))

    def free_energy(self, points: ArrayLike, level: float = 0.95, *, inputs: Any = None) -> Band:
        """F = −ln p in units of kT, where p is the `stationary_density`, at points in one or two dimensions.

        It is zero at its lowest point within the data, and the band is that of the difference from there. It
        is infinite where the process does not go, and NaN, with a warning, far outside the data.
        """
        return free_energy(at_inputs(self, inputs), points, _checked(level))

    def exit_time(
        self,
        start: ArrayLike,
        lower: float | None = None,
        upper: float | None = None,
        level: float = 0.95,
        *,
        inputs: Any = None,
    ) -> Band:
        """The mean time, in the unit of dt, in which a process with one variable first reaches a bound.

        Give `lower`, `upper` or both. The band is shaped like `start`. `InputError` is raised if the time
        would rest on the model far outside the data.
        """
        return exit_time(at_inputs(self, inputs), start, lower, upper, _checked(level))

    def entropy_production(self, level: float = 0.95, *, inputs: Any = None) -> Band:
        """The mean rate of entropy production in the stationary state, in k_B per unit of time.

        It is 0 in equilibrium, and a lower limit above 0 shows that the process is driven. The upward bias
        that errors give to an estimated square is taken out. Above two dimensions the model is simulated.
        """
        from kmjax._result.analysis.entropy import entropy_production  # SciPy is slow to import

        return entropy_production(at_inputs(self, inputs), _checked(level), _simulate)

    def smooth(self, data: Any, *, times: Any = None, errors: Any = None, level: float = 0.95) -> Any:
        """The hidden state at each sample, given all the data, as a `Band` of arrays (n, N).

        For several trajectories it is a list of them. `data`, `times` and `errors` are as for `kmjax.fit`,
        and the data are cleaned as the fit's were. Gaps are filled in, and with inertia the velocities follow
        the positions. The band takes the parameters as exact.
        """
        from kmjax._fit import prediction  # imports JAX

        return prediction.smooth(self, data, times, errors, _checked(level))

    def forecast(
        self,
        data: Any,
        steps: int,
        *,
        times: Any = None,
        errors: Any = None,
        inputs: Any = None,
        level: float = 0.95,
    ) -> Any:
        """The hidden state 1, 2, ... `steps` times dt after the last sample, as a `Band` (steps, N).

        The band includes the uncertainty of the last state and of drift and diffusion, but no measurement
        noise. A driven process needs its `inputs` at those steps, in a dict by name. The rest is as for
        `smooth`.
        """
        from kmjax._fit import prediction

        return prediction.forecasts(self, data, steps, times, errors, inputs, _checked(level))

    def residuals(self, data: Any, *, times: Any = None, errors: Any = None) -> Any:
        """Each sample less what the samples before it predict, in standard deviations, as (n, columns).

        Under the right model they are uncorrelated, with unit variance. The first sample of a trajectory and
        gaps have NaN. A column's prediction also uses the columns before it. The rest is as for `smooth`.
        """
        from kmjax._fit import prediction

        return prediction.residuals(self, data, times, errors)

    def to_risken(self) -> Coefficients:
        """The parameters for dX = D1 dt + sqrt(2 D2) dW: the diffusion halved, the rest unchanged.

        It is not a `Fit`, so that the halved diffusion cannot reach `simulate` by mistake.
        """
        if isinstance(self._model, NamedModel):
            raise InputError(
                "Parameters have no factor of their own. For Risken's D2, write the diffusion as 2*D."
            )
        factor = np.ones(len(self.values))
        factor[self._model.diffusion_part] = 0.5
        arrays = self.values * factor, self.stderr * factor, self.covariance * factor * factor[:, None]
        return Coefficients(self.names, *map(read_only, arrays))

    def to_latex(self) -> str:
        """Drift and diffusion with their standard errors, as an `aligned` environment of amsmath."""
        return formulas.latex(self)

    def to_sympy(self) -> symbolic.Expressions:
        """(variables, drift, diffusion) as symbols and matrices of SymPy, which must be installed.

        A spline becomes a `Piecewise`, and a function of the user's an undefined `Function` of its name.
        """
        return symbolic.expressions(self)

    def summary(self) -> str:
        """The equations with error bars, the noise, the choices made, the model test and the warnings."""
        return summary.fit_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""
        return saving.fit_document(self, __version__)

    def plot(
        self,
        path: Path | None = None,
        *,
        panel: str | None = None,
        ax: "Axes | None" = None,
        naive: bool = True,
    ) -> "Figure":
        """Draw drift, diffusion, coefficients and the stationary state, with their errors.

        Args:
            path: Where to save the figure as well.
            panel: Draw only this one, such as "D1[x]", "D2[x,y]", "flow", "potential" or "density".
            ax: Your own axes, to draw that panel on.
            naive: Whether to add the dashed estimate that ignores the noise.
        """
        from kmjax._output.plots.model import plot_fit

        return plot_fit(self, path, panel, ax, naive)

    def plot_diagnostics(
        self, path: Path | None = None, *, panel: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw Z(τ), the residuals, and the data beside a simulation of the fitted model.

        The arguments are those of `plot`. A panel is, for example, "z", "residuals" or "spectrum[x]". A fit
        by likelihood lacks the first two, and has `plot_residuals` in their place.
        """
        from kmjax._output.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self, path, panel, ax)

    def plot_smooth(
        self,
        data: Any,
        path: Path | None = None,
        *,
        times: Any = None,
        errors: Any = None,
        forecast: int = 0,
        inputs: Any = None,
    ) -> "Figure":
        """Draw the data with the hidden path and its band, and a `forecast` of so many steps.

        It shows the longest trajectory, and of that the last 5000 samples. The other arguments are those of
        the method `forecast`.
        """
        from kmjax._fit.timelines import drawn_timeline
        from kmjax._output.plots.timeline import plot_timeline

        return plot_timeline(self, *drawn_timeline(self, data, times, errors, forecast, inputs), path)

    def plot_residuals(
        self, data: Any, path: Path | None = None, *, times: Any = None, errors: Any = None
    ) -> "Figure":
        """Draw the distribution of the `residuals`, and the correlation of them and of their squares."""
        from kmjax._output.plots.residuals import plot_residuals

        found = self.residuals(data, times=times, errors=errors)
        return plot_residuals(self, found if isinstance(found, list) else [found], path)

    def __repr__(self) -> str:
        drift, diffusion = (basis.in_words for basis in self._bases)
        return (
            f"<Fit of {tuple(self.variables)!r}: drift {drift}, diffusion {diffusion}, "
            f"noise {self.noise_model}, {self.samples:,} samples, "
            f"warnings {[caveat.code for caveat in self.warnings]}>"
        )

    def _repr_html_(self) -> str:
        return typeset.fit_html(self)


class NoiseFit(_SharedMethods):
    """The measurement noise alone, from Z(τ). `values`, `stderr` and `covariance` follow `names`: V, M."""

    def summary(self) -> str:
        """The noise with error bars, the choices made and the warnings."""
        return summary.noise_fit_summary(self)

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""
        return saving.noise_fit_document(self, __version__)

    def plot(self, path: Path | None = None) -> "Figure":
        """Draw Z(τ) with its fit; with a path, also save the figure."""
        from kmjax._output.plots.z_curves import plot_noise_fit

        return plot_noise_fit(self, path)

    def __repr__(self) -> str:
        return (
            f"<NoiseFit of {tuple(self.variables)!r}: noise {self.noise.model}, "
            f"{self.samples:,} samples, warnings {[caveat.code for caveat in self.warnings]}>"
        )

    def _repr_html_(self) -> str:
        return typeset.noise_fit_html(self)


def load(path: Path) -> Fit | NoiseFit | Populations:
    """Restore a result written by `save`, or by a command with `--out` or `--json`."""
    return loading.read(path, Fit, NoiseFit, Populations)


def _checked(level: float) -> float:
    """The level of an interval, checked, with a warning if it is below 0.5.

    statsmodels takes 0.05 for a 95 % interval, and nobody wants one that misses more often than not.
    """
    quantile(level)
    if level < 0.5:
        warnings.warn(
            f"level={level:g} gives an interval that holds the truth only {100 * level:g} % of the time. "
            f"For {100 * (1 - level):g} %, pass level={1 - level:g}.",
            FitWarning,
            stacklevel=3,
        )
    return level


def _simulate(*arguments: Any, **keywords: Any) -> np.ndarray:
    from kmjax._simulate import simulate  # imports JAX

    return simulate(*arguments, **keywords)
