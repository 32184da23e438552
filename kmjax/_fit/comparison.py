"""`kmjax.compare`."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from kmjax._errors import InputError, printable, shown
from kmjax._fit.prediction import Given, cleaning_of
from kmjax._fit.results import Fit
from kmjax._likelihood.prediction.fitted import prediction_errors
from kmjax._output.report.terms import pandas_module
from kmjax._runtime.stage import standard_numerics

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = {"log_likelihood": "log-likelihood", "parameters": "parameters", "aic": "AIC", "bic": "BIC"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Fits by rising AIC, so that the best comes first. Each array has an entry for each of the `names`."""

    names: tuple[str, ...]
    log_likelihood: np.ndarray
    parameters: np.ndarray
    aic: np.ndarray
    bic: np.ndarray
    samples: int  # the number of samples that count in every log-likelihood

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each name: log_likelihood, parameters, aic and bic."""
        return pandas_module().DataFrame(
            {key: getattr(self, key) for key in _COLUMNS}, index=list(self.names)
        )

    def _rows(self) -> list[list[str]]:
        numbers = zip(
            self.log_likelihood, self.parameters, self.aic, self.bic, self.aic - self.aic[0], strict=True
        )
        cells = [
            [f"{value:.2f}", f"{count:g}", *(f"{each:.2f}" for each in rest)]
            for value, count, *rest in numbers
        ]
        rows = [[printable(name), *row] for name, row in zip(self.names, cells, strict=True)]
        return [["", *_COLUMNS.values(), "AIC above the best"], *rows]

    def summary(self) -> str:
        """A table of the fits as text, with the log-likelihood, AIC and BIC of each."""
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        return "\n".join([*lines, f"On {self.samples:,} samples. The lower AIC or BIC is the better."])

    __repr__ = summary

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in self._rows())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def compare(fits: Mapping[str, Fit], data: Any, *, times: Any = None, errors: Any = None) -> Comparison:
    """Rank fits by how well they predict each sample of the data from the samples before it.

    Args:
        fits: Fits by either estimator, each under a name.
        data: As for `kmjax.fit`. They may be those that were fitted, or new ones.
        times: The time of each sample, if they are unevenly spaced.
        errors: The known standard deviations, for those of the fits that were made with such.

    A fit by moments is judged at its own estimate, which lies a little below the likelihood's maximum. On new
    data the log-likelihood itself is the score, since nothing was fitted to them.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(each, Fit) for each in fits.values()):
        raise InputError(
            f"compare got {shown(fits)}. Give fits by name, as in {{'linear': first, 'cubic': second}}."
        )
    if len(set(map(cleaning_of, fits.values()))) > 1:
        raise InputError(
            "The fits cleaned their data in different ways, so they describe different series. Fit all alike."
        )
    densities, sums = [], []
    with standard_numerics():
        for fit in fits.values():
            given = Given.of(fit, data, times, errors if fit.settings.get("errors") else None)
            densities.append(prediction_errors(fit, given.dataset)[1])
            sums.append(np.sort(np.nansum(abs(np.concatenate(given.dataset.variables.trajectories)), axis=0)))
    if not all(each.shape == sums[0].shape and np.allclose(each, sums[0], atol=0) for each in sums):
        raise InputError(
            "The fits describe different columns, so their likelihoods cannot be compared. Fit the same ones."
        )
    # A model may start anew after a very long gap, and then does not count the sample there.
    counts = ~np.isnan(sum(densities))
    if not (samples := int(counts.any(axis=1).sum())):
        raise InputError("The data hold no two samples of one trajectory. Pass longer ones.")
    values = np.array([each[counts].sum() for each in densities])
    sizes = np.array([fit._fitted_count for fit in fits.values()])
    order = np.argsort(sizes - values, kind="stable")
    names, values, sizes = tuple(str([*fits][at]) for at in order), values[order], sizes[order]
    return Comparison(
        names, values, sizes, 2 * (sizes - values), sizes * np.log(samples) - 2 * values, samples
    )
