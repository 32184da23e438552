"""A basis as JSON data, and back. It is stored as the list of the parts that it is the sum of."""

from math import prod
from typing import Any

import numpy as np

from kmjax._model.bases import Basis, PlacedSpline, PolynomialBasis, Products, Sum
from kmjax._model.bases.spline import MOST_KNOTS
from kmjax._model.bases.tabulated import STENCIL, FunctionTable, Tabulated
from kmjax._model.terms import BasisTerm, Wave
from kmjax._output.saved.tabulation import tabulated
from kmjax._result import FitResult
from kmjax._result.fields import Fields

MAX_DEGREE = 64  # the highest power or harmonic that a file may hold

Periods = tuple[float | None, ...]  # one for each coordinate of a point


def to_document(basis: Basis, fit: FitResult) -> list[dict[str, Any]]:
    return [_part(part, fit) for part in basis.parts]


def _part(basis: Basis, fit: FitResult) -> dict[str, Any]:
    match basis:
        case PolynomialBasis():
            return {"kind": "polynomial", "degree": int(basis.degree)}
        case Products():
            terms = [
                {"powers": term.powers, "waves": list(map(_wave, term.factors))} for term in basis.listed
            ]
            return {"kind": "products", "description": basis.description, "terms": terms}
        case PlacedSpline():
            axes = [
                {"axis": axis, "knots": knots} for axis, knots in zip(basis.axes, basis.knots, strict=True)
            ]
            return {
                "kind": "spline",
                "axes": axes,
                "levels_off": basis.levels_off,
                "smoothed": basis.smoothed,
            }
        case Tabulated():
            return {"kind": "tables", "tables": list(map(_table, basis.tables))}
    return _part(tabulated(basis, fit), fit)  # a file holds no code


def _wave(wave: Any) -> dict[str, Any]:
    return {"axis": wave.axis, "harmonic": wave.harmonic, "sine": wave.sine}


def _table(table: FunctionTable) -> dict[str, Any]:
    grid = zip(table.axes, table.limits, table.entries.shape, strict=True)
    axes = [{"axis": axis, "limits": limits, "nodes": nodes} for axis, limits, nodes in grid]
    return {"name": table.name, "axes": axes, "values": table.entries.ravel()}


def from_document(model: Fields, key: str, periods: Periods) -> Basis:
    parts = [_READERS[part.choice("kind", *_READERS)](part, periods) for part in _some(model, key)]
    return parts[0] if len(parts) == 1 else Sum(tuple(parts))


def _some(fields: Fields, key: str) -> list[Fields]:
    return fields.sections(key) or fields.refuse(key, "a list with entries")


def _axis(fields: Fields, periods: Periods) -> int:
    return fields.integer("axis", most=len(periods) - 1)


def _read_polynomial(part: Fields, periods: Periods) -> Basis:
    return PolynomialBasis(part.integer("degree", most=MAX_DEGREE))


def _read_products(part: Fields, periods: Periods) -> Basis:
    def wave(entry: Fields) -> Wave:
        period = periods[axis := _axis(entry, periods)] or entry.refuse("axis", "that of an angle")
        return Wave(axis, entry.integer("harmonic", 1, MAX_DEGREE), entry.flag("sine"), period)

    terms = (
        BasisTerm(
            tuple(term.counts("powers", (len(periods),)).tolist()), tuple(map(wave, term.sections("waves")))
        )
        for term in _some(part, "terms")
    )
    return Products(tuple(terms), part.get("description", str))


def _read_spline(part: Fields, periods: Periods) -> Basis:
    entries = _some(part, "axes")
    if len(entries) not in MOST_KNOTS:
        part.refuse("axes", "one or two")
    axes, knots = tuple(_axis(entry, periods) for entry in entries), []
    for entry in entries:
        positions = entry.array("knots", (None,))
        steps = np.diff(positions)
        if not (2 <= len(positions) <= MOST_KNOTS[1] and steps.min() > 0.99 * steps.max() > 0):
            entry.refuse("knots", "evenly spaced")
        knots.append(tuple(positions.tolist()))
    own = tuple(periods[axis] for axis in axes)
    return PlacedSpline(axes, tuple(knots), own, part.flag("levels_off"), part.flag("smoothed"))


def _read_tables(part: Fields, periods: Periods) -> Basis:
    tables = []
    for table in _some(part, "tables"):
        entries = table.sections("axes")
        axes = tuple(_axis(entry, periods) for entry in entries)
        shape = [entry.integer("nodes", least=STENCIL) for entry in entries]
        limits = np.reshape([entry.array("limits", (2,)) for entry in entries], (-1, 2))
        if not (limits[:, 0] < limits[:, 1]).all():
            table.refuse("axes", "a list of rising limits")
        values = table.array("values", (prod(shape),), gaps=True).reshape(shape)
        tables.append(
            FunctionTable(table.get("name", str), axes, limits, tuple(periods[a] for a in axes), values)
        )
    return Tabulated(tuple(tables))


_READERS = {
    "polynomial": _read_polynomial,
    "products": _read_products,
    "spline": _read_spline,
    "tables": _read_tables,
}
