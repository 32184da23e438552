"""Short tables of the same columns, joined end to end so that they are judged together.

A track of a few rows does not show which column is time, what its step is or where a frame is missing.
Frames 1 and 3 are one step apart if read alone, and two if the other tracks are known.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.table import ROLE_ROWS, Column, Table, few_notes

_SHORT = 20  # the number of rows below which a table is not judged alone


class _TableNumbers(Column):
    """The number of the table that each row came from."""

    def __str__(self) -> str:
        return "the table that each is in"


def stack_short_tables(tables: Iterable[Table]) -> Iterator[Table]:
    """The tables, with successive ones that are alike joined if any is short. Rows keep their order."""
    batch: list[Table] = []
    rows = 0
    for table in tables:
        # A batch ends once it is large enough to judge, so that many long files are never held at once.
        if batch and (not _alike(batch[0], table) or (rows >= ROLE_ROWS and table.rows >= _SHORT)):
            yield from _stacked(batch)
            batch, rows = [], 0
        batch.append(table)
        rows += table.rows
    yield from _stacked(batch)


def _alike(first: Table, second: Table) -> bool:
    def form(table: Table) -> tuple:
        columns = [
            (c.name, c.position, c.kind, c.boolean, c.unit, c.calendar, c.period) for c in table.columns
        ]
        return columns, table.dt, table.header_dt, table.in_memory

    return form(first) == form(second) and not (first.mapped or second.mapped)


def _stacked(batch: list[Table]) -> list[Table]:
    lengths = [table.rows for table in batch]
    if len(batch) < 2 or not 0 < min(lengths) < _SHORT:
        return batch
    first, last = batch[0], batch[-1]
    if not first.in_memory:
        limits.check(sum(lengths) * len(first.columns), limits.VALUES, "values in short tables")
    stack = replace(
        first,
        columns=[_joined(parts) for parts in zip(*(table.columns for table in batch), strict=True)],
        notes=few_notes([note for table in batch for note in table.notes], 6),
        matrix=None,
        source=first.source if first.source == last.source else f"{first.source} to {last.source}",
        table_numbers=_TableNumbers(None, None, "number", np.repeat(np.arange(len(batch)), lengths)),
    )
    return [stack]


def _joined(parts: tuple[Column, ...]) -> Column:
    """One column from those of each table. Dates then count from the origin of the first."""
    start = parts[0].origin
    values = [c.values if start is None or c.origin is None else c.values + (c.origin - start) for c in parts]
    faulty = [column for column in parts if column.problem]
    return replace(
        parts[0],
        values=np.concatenate(values),
        problem=faulty[0].problem if faulty else None,
        coded=bool(faulty) and all(column.coded for column in faulty),
    )
