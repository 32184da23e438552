"""The populations as users get them. Loading this needs neither Matplotlib nor JAX."""

import os
from typing import TYPE_CHECKING, Any

from kmjax._output.report import populations as report
from kmjax._output.report.terms import pandas_module
from kmjax._output.saved import populations as saved
from kmjax._output.saved import saving
from kmjax._result.populations import BY_POPULATION, PopulationsResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

Path = str | os.PathLike[str]


class Populations(PopulationsResult):
    """Populations of freely diffusing tracks, from the slowest to the fastest.

    Attributes:
        diffusion: D2 of each population, the same along all axes. It is twice the usual diffusion constant.
        fractions: Their shares of the tracks that have at least one step.
        step_fractions: Their shares of the steps.
        still: Whether each cannot be told from standing still.
        membership: (tracks, populations): the probability that a track belongs to each. A track without a
            step has the `fractions`.
        steps: The number of steps of each track.
        noise: The localisation noise, as a white `Noise`. With `errors` it is the mean over the points.
        error_scale: The factor by which the noise exceeds the given `errors`, or None without them.
        log_likelihoods: For one, two and more populations, given the first point of each track.
        bic: The Bayesian information criterion of each of those counts. The lowest is the best.

    `diffusion_stderr`, `fractions_stderr`, `step_fractions_stderr`, `noise_stderr` and `error_scale_stderr`
    are standard errors. `settings` and `warnings` are as for a `Fit`.
    """

    def summary(self) -> str:
        """The populations with error bars, the evidence for each count, the assumptions and the warnings."""
        return report.summary(self)

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each population, numbered from 1 as in the summary."""
        table = pandas_module().DataFrame({name: getattr(self, name) for name in (*BY_POPULATION, "still")})
        return table.set_axis(table.index + 1).rename_axis("population")

    def to_dict(self) -> dict[str, Any]:
        """The whole result as strict JSON data, in the data's units."""
        return saved.document(self)

    def save(self, path: Path) -> None:
        """Write `to_dict()` as JSON, atomically. `kmjax.load` reads it back."""
        saving.write(self.to_dict(), path)

    def plot(
        self, path: Path | None = None, *, panel: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the distribution of D2, the lengths of the steps, and the evidence for each count.

        Args:
            path: Where to save the figure as well.
            panel: Draw only "diffusion", "steps" or "evidence".
            ax: Your own axes, to draw that panel on.
        """
        from kmjax._output.plots.populations import plot_populations

        return plot_populations(self, path, panel, ax)

    def __repr__(self) -> str:
        values = ", ".join(f"{each:.3g}" for each in self.diffusion)
        codes = [each.code for each in self.warnings]
        return f"<Populations of {len(self.steps):,} tracks: D2 {values}, warnings {codes}>"

    def _repr_html_(self) -> str:
        return report.html(self)
