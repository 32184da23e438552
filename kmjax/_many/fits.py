"""The result of `fit_each`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kmjax._errors import InputError, listed, printable, shown
from kmjax._fit.results import Fit, Path
from kmjax._model.model import Model
from kmjax._output.report.terms import pandas_module
from kmjax._output.report.text import rounded
from kmjax._output.saved import saving
from kmjax._result.analysis.slope import slope_at_stable_point
from kmjax._result.records import Caveat, read_only
from kmjax._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_PANELS, _MOST_COLUMNS = 15, 8  # terms in a figure, and in the printed table


@dataclass(eq=False)
class Entry:
    """One member as the table shows it. Its `fit` is made when it is first asked for."""

    model: Model
    variables: Sequence[str]
    values: np.ndarray
    stderr: np.ndarray
    p_value: float
    warnings: Sequence[Caveat]
    make: Callable[[], Fit]

    @classmethod
    def of(cls, fit: Fit) -> "Entry":
        p_value = fit.test.p_value if fit.test else np.nan
        return cls(fit._model, fit.variables, fit.values, fit.stderr, p_value, fit.warnings, lambda: fit)

    @cached_property
    def fit(self) -> Fit:
        return self.make()

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry.of, (self.fit,)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Sequence[Fit]):
    """One `Fit` for each series or window. `fits[3]` is the fourth, and `len(fits)` counts them.

    Attributes:
        failures: For each member that could not be fitted, its number and the reason.
        window: The samples in each window, or None if the members are whole series.
        trajectories: For each member, the number of the series that it is, or is cut from.
        starts: For each member, its first sample within that series.
    """

    _entries: Sequence[Entry]
    failures: dict[int, str]
    window: int | None
    trajectories: np.ndarray
    starts: np.ndarray

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, str):
            raise InputError(f"Members are taken by number. For a term, use to_frame()[{shown(index)}].")
        chosen = self._entries[index]
        return chosen.fit if isinstance(chosen, Entry) else [each.fit for each in chosen]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The label of each column of `values` and `stderr`."""
        return tuple(dict.fromkeys(name for labels in dict.fromkeys(self._labels) for name in labels))

    @cached_property
    def values(self) -> np.ndarray:
        """The estimates (members, names): NaN for a member that failed, and for a term that one lacks."""
        return self._table("values")

    @cached_property
    def stderr(self) -> np.ndarray:
        """The standard errors of `values`."""
        return self._table("stderr")

    def to_frame(self) -> "DataFrame":
        """A pandas data frame with a row for each member.

        Each name has a column, and one for its error, such as "stderr D1[x]: x". "p_value" is that of the
        fit test, and "warnings" holds the codes. Windows also have their "trajectory" and "start".
        """
        columns = self._places | dict(zip(self.names, self.values.T, strict=True))
        columns |= {f"stderr {name}": errors for name, errors in zip(self.names, self.stderr.T, strict=True)}
        columns |= {"p_value": self._p_values, "warnings": list(map(_codes, self._entries))}
        return pandas_module().DataFrame(columns).rename_axis("member")

    def to_dict(self) -> dict[str, Any]:
        """The table as strict JSON data, whose key `fits` has an entry for each member."""
        members = [
            {key: int(column[number]) for key, column in self._places.items()}
            | {
                "values": list(map(_number, self.values[number])),
                "stderr": list(map(_number, self.stderr[number])),
                "p_value": _number(self._p_values[number]),
                "warnings": [{"code": each.code, "message": each.message} for each in fit.warnings],
            }
            for number, fit in enumerate(self._entries)
        ]
        head = {"format": saving.TABLE_FORMAT, "kind": "fits", "kmjax": __version__}
        return head | {"names": list(self.names), "window": self.window, "fits": members}

    def save(self, path: Path) -> None:
        """Write `to_dict()` as JSON, atomically. For a file that `kmjax.load` reads, save a single member."""
        saving.write(self.to_dict(), path)

    def summary(self) -> str:
        """A line for each member, with the terms of drift and diffusion and the codes of its warnings."""
        shown_terms = self._leading(_MOST_COLUMNS)
        rows = [["", *self._places, *(printable(self.names[term]) for term in shown_terms), "warnings"]]
        for number, fit in enumerate(self._entries):
            pairs = zip(self.values[number, shown_terms], self.stderr[number, shown_terms], strict=True)
            cells = ["" if math.isnan(value) else rounded(value, error).text() for value, error in pairs]
            places = (str(column[number]) for column in self._places.values())
            rows.append([str(number), *places, *cells, _codes(fit)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([*map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in rows]
        if len(shown_terms) < len(self._process_terms):
            lines.append(
                f"These are the {len(shown_terms)} most significant of {len(self._process_terms)} terms."
            )
        return "\n".join(lines)

    def plot(self, path: Path | None = None, terms: Sequence[str] | None = None) -> "Figure":
        """Draw the terms, and the slope of the drift at its stable point, along the windows or series.

        The slope is the largest real part among the eigenvalues there, and nears zero as stability is lost.

        Args:
            path: Where to save the figure, if at all.
            terms: The names to draw. The default is those of drift and diffusion, or the 15 most significant.
        """
        from kmjax._output.plots.windows import TermCurve, plot_along

        terms = [terms] if isinstance(terms, str) else terms
        if unknown := [term for term in terms or () if term not in self.names]:
            raise InputError(f"There is no term {listed(unknown)}. The names are {listed(self.names)}.")
        chosen = self._leading(_MOST_PANELS) if terms is None else map(self.names.index, terms)
        curves = [TermCurve(self.names[term], self.values[:, term], self.stderr[:, term]) for term in chosen]
        slopes = np.array([slope_at_stable_point(fit) for fit in self])
        curves.insert(0, TermCurve("Slope at the stable point", *slopes.T))
        return plot_along(*self._abscissa(), curves, [each.warnings for each in self._entries], path)

    def __repr__(self) -> str:
        kind = "series" if self.window is None else f"windows of {self.window:,} samples"
        doubtful = sum(bool(each.warnings) for each in self._entries) - len(self.failures)
        return f"<Fits of {len(self):,} {kind}: {len(self.failures)} failed, {doubtful} with warnings>"

    def __str__(self) -> str:
        return self.summary()

    @cached_property
    def _labels(self) -> list[tuple[str, ...]]:
        """Each member's parameter labels. Series of one variable share theirs, whatever each calls it."""
        first, known, found = self._entries[0].variables, dict[object, tuple[str, ...]](), []
        for each in self._entries:
            variables = tuple(first if len(first) == len(each.variables) == 1 else each.variables)
            if (key := (id(each.model), variables)) not in known:
                known[key] = each.model.labels(variables)
            found.append(known[key])
        return found

    def _table(self, field: str) -> np.ndarray:
        table = np.full((len(self), len(self.names)), np.nan)
        places = {name: column for column, name in enumerate(self.names)}
        columns = {labels: np.array([places[name] for name in labels]) for labels in set(self._labels)}
        for row, labels, entry in zip(table, self._labels, self._entries, strict=True):
            row[columns[labels]] = getattr(entry, field)
        return read_only(table)

    @property
    def _places(self) -> dict[str, Any]:
        return {} if self.window is None else {"trajectory": self.trajectories, "start": self.starts}

    @cached_property
    def _p_values(self) -> np.ndarray:
        return np.array([each.p_value for each in self._entries])

    @cached_property
    def _process_terms(self) -> list[int]:
        """The columns of drift and diffusion that some member has fitted."""
        models = dict(zip(self._labels, (each.model for each in self._entries), strict=True))
        names = {name for labels, model in models.items() for name in labels[model.process_part]}
        return [i for i, name in enumerate(self.names) if name in names and (self.stderr[:, i] > 0).any()]

    def _leading(self, most: int) -> list[int]:
        """The `most` columns of D1 and D2 that lie most standard errors from zero on average, in order."""

        def significance(term: int) -> float:
            known = self.stderr[:, term] > 0
            return float(abs(self.values[known, term] / self.stderr[known, term]).mean())

        return sorted(sorted(self._process_terms, key=significance, reverse=True)[:most])

    def _abscissa(self) -> tuple[np.ndarray, str, np.ndarray | None]:
        """Each member's place in the figure, the axis's label, and for windows their trajectories."""
        if self.window is None:
            return np.arange(len(self)), "series", None
        if self.trajectories.any():
            return np.arange(len(self)), "window", self.trajectories
        settings = self[min(set(range(len(self))) - set(self.failures))].settings
        middles = self.starts + self.window / 2
        if self[0].dt is None or settings.get("uneven"):
            return middles, "middle of the window, in samples", self.trajectories
        unit = f", {settings['time_unit']}" if "time_unit" in settings else ""
        step = self[0].dt / settings.get("every", 1)
        return middles * step, f"time at the middle of the window{unit}", self.trajectories


def _codes(fit: Entry) -> str:
    return ", ".join(caveat.code for caveat in fit.warnings)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
