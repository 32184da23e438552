"""The fitted equations as expressions of SymPy."""

from math import isclose, tau
from typing import Any, NamedTuple

import numpy as np

from kmjax._errors import InputError
from kmjax._model.bases import Basis, PlacedSpline
from kmjax._model.monomials import symmetric_index
from kmjax._model.terms import BasisTerm, Named, Wave
from kmjax._output.report import own_equations
from kmjax._result import FitResult


class Expressions(NamedTuple):
    """Symbols of SymPy for the variables and then the inputs, and D1 (N × 1) and D2 (N × N) as matrices."""

    variables: tuple[Any, ...]
    drift: Any
    diffusion: Any


def expressions(fit: FitResult) -> Expressions:
    try:
        import sympy
    except ImportError:
        raise InputError("Symbolic expressions need SymPy. Run `pip install sympy`.") from None
    point = tuple(map(sympy.Symbol, (*fit.variables, *fit._model.inputs)))
    if own := own_equations.formulation_of(fit):
        return Expressions(point, *own_equations.matrices(sympy, fit, own, point))
    drift, diffusion = (
        np.array([_sum(sympy, basis, row, point) for row in table], dtype=object)
        for basis, table in zip(fit._bases, fit._model.split(fit.values), strict=True)
    )
    return Expressions(point, sympy.Matrix(drift), sympy.Matrix(diffusion[symmetric_index(len(drift))]))


def _sum(sympy: Any, basis: Basis, row: np.ndarray, point: tuple[Any, ...]) -> Any:
    left, total = dict(zip(basis.terms(len(point)), row.tolist(), strict=True)), sympy.S.Zero
    for part in basis.parts:
        own = {term: left.pop(term, 0.0) for term in part.terms(len(point))}
        if not isinstance(part, PlacedSpline):
            total += sum(value * _term(sympy, term, point) for term, value in own.items() if value)
        elif any(own.values()):
            pieces = [_pieces(sympy, part, index, point[axis]) for index, axis in enumerate(part.axes)]
            total += _piecewise(sympy, pieces, np.reshape(list(own.values()), list(map(len, part.knots))), [])
    return total


def _term(sympy: Any, term: BasisTerm, point: tuple[Any, ...]) -> Any:
    """A basis term in SymPy. A user's function becomes an undefined one, whose name is never parsed."""
    product = sympy.Mul(*(symbol**power for symbol, power in zip(point, term.powers, strict=True)))
    for factor in term.factors:
        if isinstance(factor, Wave):
            rate = 1 if isclose(factor.period, tau, rel_tol=1e-12) else 2 * sympy.pi / factor.period
            product *= (sympy.sin if factor.sine else sympy.cos)(factor.harmonic * rate * point[factor.axis])
        elif isinstance(factor, Named):
            product *= sympy.Function(factor.text)(*point)
    return product


# One piece of a spline: where it holds, its functions, and their weights for each knot.
Piece = tuple[Any, list[Any], np.ndarray]


def _pieces(sympy: Any, spline: PlacedSpline, index: int, symbol: Any) -> list[Piece]:
    knots, period, cubics = spline.knots[index], spline.periods[index], spline._pieces[index]
    spacing, count = knots[1] - knots[0], cubics.shape[1]
    x = sympy.Mod(symbol - knots[0], period) + knots[0] if period else symbol

    def since(knot: int) -> Any:
        return sympy.Mul(1 / spacing, x - (knots[0] + knot * spacing), evaluate=False)

    def beyond(knot: int) -> list[Any]:
        return [sympy.tanh(since(knot)) if spline.levels_off else since(knot), 1]

    pieces = [
        (x < knots[0] + (k + 1) * spacing, [since(k) ** power for power in (3, 2, 1, 0)], cubics[:, k])
        for k in range(count)
    ]
    if period:
        return [*pieces[:-1], (True, *pieces[-1][1:])]
    at_end = np.array([[3, 2, 1, 0], [1, 1, 1, 1]]) @ cubics[:, -1]
    return [(x < knots[0], beyond(0), cubics[2:, 0]), *pieces, (True, beyond(count), at_end)]


def _piecewise(sympy: Any, axes: list[list[Piece]], values: np.ndarray, chosen: list[list[Any]]) -> Any:
    """A spline as a nested SymPy `Piecewise`, with one level for each of its axes.

    Each level takes the first axis of `values`, over knots, to a last one over its piece's functions.
    """
    if not axes:
        factors = (
            [functions[k] for functions, k in zip(chosen, at, strict=True)] for at in np.ndindex(values.shape)
        )
        return sympy.Add(
            *(sympy.Mul(float(value), *each) for value, each in zip(values.flat, factors, strict=True))
        )
    branches = [
        (_piecewise(sympy, axes[1:], np.tensordot(values, weights, (0, 1)), [*chosen, functions]), where)
        for where, functions, weights in axes[0]
    ]
    return sympy.Piecewise(*branches, evaluate=False)
