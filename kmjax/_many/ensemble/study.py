"""The result of an ensemble."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kmjax._errors import InputError, printable
from kmjax._many.ensemble.records import REASONS, Batch, Columns, joined
from kmjax._many.ensemble.store import FORMAT, Folder
from kmjax._many.ensemble.table import FIELDS, cells, csv_table, statistics, text_table
from kmjax._output.report.terms import pandas_module
from kmjax._output.report.typeset import tables_html
from kmjax._result.records import Estimates, read_only
from kmjax._runtime.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_LEGEND = [
    "stderr is the median reported error; coverage is that of the 95% intervals.",
    "Angles are in degrees, and relaxation times T in samples.",
]


class Study:
    """Estimates from many realisations, beside the truth. `kmjax.ensemble` makes one."""

    def __init__(self, settings: Mapping[str, Any], columns: Mapping[str, Columns], members: Batch) -> None:
        self._settings, self._indices = dict(settings), read_only(members.indices, int)
        self._estimates, self._warnings = {}, {}
        for name, (names, truth) in columns.items():
            *numbers, failures, warnings = members.rows[name]
            self._warnings[name] = Counter(code for codes in warnings.tolist() for code in codes.split())
            true, values, stderr, p_values = map(read_only, (truth, *numbers))
            self._estimates[name] = Estimates(names, true, values, stderr, p_values, tuple(failures.tolist()))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """All that is finished in a study's folder, which may still be running."""
        source = Folder(folder)
        settings, columns = source.manifest()
        batches = source.batches(columns)
        if not batches:
            raise InputError(f"No batch in {os.fspath(folder)!r} has finished. Run the ensemble first.")
        return cls(settings, columns, joined(batches))

    @property
    def estimates(self) -> Mapping[str, Estimates]:
        """Every member's estimates, by estimator."""
        return MappingProxyType(self._estimates)

    @property
    def indices(self) -> np.ndarray:
        """Each member's `realization`, as `kmjax.simulate` takes it."""
        return self._indices

    @property
    def realizations(self) -> int:
        """The number of members, the failed ones included."""
        return len(self._indices)

    @property
    def failed(self) -> int:
        """The number of members in which the simulation or any estimator failed."""
        return sum(map(any, zip(*(each.failures for each in self._estimates.values()), strict=True)))

    def _rows(self, estimator: str) -> list[dict[str, Any]]:
        each = self._estimates[estimator]
        return [
            {"estimator": estimator, "name": name, **statistics(true, values, stderr)}
            for name, true, values, stderr in zip(
                each.names, each.true, each.values.T, each.stderr.T, strict=True
            )
        ]

    def _table(self) -> list[dict[str, Any]]:
        return [row for estimator in self._estimates for row in self._rows(estimator)]

    def summary(self) -> str:
        """Each parameter's truth, mean, bias, spread, RMS error and coverage; the warnings and failures."""
        lines = [self._heading]
        for name, each in self._estimates.items():
            table = text_table(self._rows(name), each.failures.count(""))
            lines += ["", f"Estimator: {printable(name)}", *table, *self._remarks(name)]
        return "\n".join([*lines, "", *_LEGEND])

    def _repr_html_(self) -> str:
        sections = [
            (f"Estimator: {name}", cells(self._rows(name), each.failures.count("")), self._remarks(name))
            for name, each in self._estimates.items()
        ]
        return tables_html(self._heading, sections, _LEGEND)

    @property
    def _heading(self) -> str:
        return f"{self.realizations:,} realisations, {self.failed:,} failed."

    def _remarks(self, estimator: str) -> list[str]:
        """The lines below an estimator's table."""
        each, lines = self._estimates[estimator], []
        if len(tested := each.p_values[np.isfinite(each.p_values)]):
            lines.append(f"The model test rejects {np.mean(tested < 0.05):.1%} at the 5% level.")
        if counts := self._warnings[estimator].most_common():
            listed = ", ".join(f"{count:,} {printable(code)}" for code, count in counts)
            lines.append(f"Members with warnings: {listed}. Fit one of them alone for the cause and remedy.")
        return lines + self._failure_lines(each.failures)

    def _failure_lines(self, failures: Sequence[str]) -> list[str]:
        lines = []
        for reason, count in Counter(filter(None, failures)).most_common():
            which = [str(index) for index, why in zip(self._indices, failures, strict=True) if why == reason]
            listed = ", ".join(which[:5] + ["..."] * (count > 5))
            lines.append(f"Left out: {count:,} in which {printable(REASONS.get(reason, reason))} ({listed}).")
        return lines

    def to_dict(self) -> dict[str, Any]:
        """The table, the failures, the counts of warnings and the settings, as strict JSON data."""
        failures = [
            {"realization": int(index), "estimator": name, "reason": reason}
            for name, each in self._estimates.items()
            for index, reason in zip(self._indices, each.failures, strict=True)
            if reason
        ]
        return {
            "format": FORMAT,
            "realizations": self.realizations,
            "failed": self.failed,
            "parameters": self._table(),
            "failures": failures,
            "warnings": {name: dict(counts.most_common()) for name, counts in self._warnings.items()},
            "settings": deepcopy(self._settings),
        }

    def to_frame(self) -> "DataFrame":
        """The table as a pandas data frame, with a row for each estimator and parameter."""
        frame = pandas_module().DataFrame(self._table(), columns=list(FIELDS))
        return frame.astype(dict.fromkeys(FIELDS[2:-1], float))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table, atomically."""
        text = csv_table(self._table())
        with atomic_write(path) as file:
            file.write(text.encode())

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        parameters: Sequence[str] | None = None,
        estimators: Sequence[str] | None = None,
    ) -> "Figure":
        """Draw histograms of the named parameters and estimators, or of all; with a path, also save them."""
        from kmjax._output.plots.histograms import plot_histograms

        return plot_histograms(self.estimates, parameters, estimators, path)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        names = list(self._estimates)
        return f"<Study of {self.realizations:,} realisations, {self.failed:,} failed, by {names}>"
