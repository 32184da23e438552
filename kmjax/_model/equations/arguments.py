"""Checking the arguments of a `Process` that has formulas or parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from kmjax._errors import InputError, entries_of, shown, true_or_false
from kmjax._model.equations.entries import Entry, Formula
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, Formulation
from kmjax._model.equations.functions import Function
from kmjax._model.equations.parser import NAME
from kmjax._model.monomials import default_names
from kmjax._model.parameters import Parameter
from kmjax._model.polynomial import Polynomial, as_polynomial
from kmjax._model.process_arguments import (
    check_components,
    check_symmetry,
    coordinate_names,
    given_names,
    guessed_size,
    not_square,
    with_velocities,
)

MOST_PARAMETERS = 64


def has_formulas(drift: Any, diffusion: Any) -> bool:
    rows = [drift, *entries_of(diffusion)]
    return any(isinstance(entry, str) for row in rows for entry in entries_of(row))


def read_formulation(
    drift: Any, diffusion: Any, parameters: Any, variables: Any, inputs: Any, inertia: Any
) -> tuple[Formulation, tuple[float, ...]]:
    """The formulation, and the values of its parameters."""
    order = 1 + true_or_false(inertia, "inertia")
    inputs, known = given_names(inputs, "inputs"), _parameters(parameters)
    vector, matrix = entries_of(drift), [entries_of(row) for row in entries_of(diffusion)]
    if variables is None and callable(drift):
        size = _guessed_size(drift, diffusion, order, len(inputs), tuple(known))
        variables = default_names(size)
    names = coordinate_names(vector, matrix, variables, inputs, order)
    if shared := [name for name in known if name in names]:
        raise InputError(f"{shown(shared[0])} is both a variable and a parameter. Rename one of them.")
    size = (len(names) - len(inputs)) // order
    first, second = (
        tuple(_entry(each, names, tuple(known)) for each in own)
        for own in (vector, [each for row in matrix for each in row])
    )
    check_components(sum(each.size for each in first), names[:size])
    if sum(each.size for each in second) != size**2 or len(set(map(len, matrix))) > 1:
        raise not_square(size)
    state = with_velocities(names[:size]) if order == 2 else names[:size]
    bounds = tuple(each._bounds for each in known.values())
    formulation = Formulation(state, inputs, order == 2, tuple(known), (first, second), bounds)
    values = tuple(each.value for each in known.values())
    _check_use(formulation)
    _check_symmetry(formulation, values)
    return formulation, values


def _parameters(given: Any) -> dict[str, Parameter]:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or len(given) > MOST_PARAMETERS:
        raise InputError(
            f"parameters is {shown(given)}. Give up to {MOST_PARAMETERS} values by name, as in {{'k': 1.0}}."
        )
    for name in given:
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise InputError(f"{shown(name)} cannot name a parameter. Use letters, digits and _, as in k_1.")
    return {name: each if isinstance(each, Parameter) else Parameter(each) for name, each in given.items()}


def _guessed_size(drift: Any, diffusion: Any, order: int, inputs: int, parameters: tuple[str, ...]) -> int:
    """The least number of variables that suits a drift which is given as one function, and its diffusion."""
    if not callable(diffusion):
        return len(entries_of(diffusion))
    return guessed_size(
        lambda n: [Function.of(f, n, parameters).size for f in (drift, diffusion)], inputs, order
    )


def _entry(given: Any, names: tuple[str, ...], parameters: tuple[str, ...]) -> Entry:
    if callable(given):
        return Function.of(given, len(names), parameters)
    if isinstance(given, Polynomial):
        raise InputError(f"The polynomial {given!r} stands beside formulas or parameters. Write it as text.")
    if not isinstance(given, str):
        given = repr(as_polynomial(given, names)._coefficients(0).item()).removesuffix(".0")
    return Formula.of(str(given), names, parameters)


def _check_use(formulation: Formulation) -> None:
    formulas = [each for own in formulation.entries for each in own if isinstance(each, Formula)]
    if len(formulas) == sum(map(len, formulation.entries)):
        steps = (step for each in formulas for step in each.steps if step.operation == "name")
        used = {step.value - formulas[0].coordinates for step in steps}
        if unused := [name for place, name in enumerate(formulation.parameters) if place not in used]:
            raise InputError(f"No formula has the parameter {shown(unused[0])}. Use it, or leave it out.")


def _check_symmetry(formulation: Formulation, values: tuple[float, ...]) -> None:
    """Refuse a diffusion that is not symmetric at a few trial points, to single precision."""
    if (size := formulation.forced) == 1:
        return
    flat = formulation.of_entries(formulation.entries[DIFFUSION])
    generator = np.random.default_rng(0)
    points = generator.uniform(size=(4, len(formulation.variables) + len(formulation.inputs)))
    moved = np.where(np.array(values) == 0, 1, values) * generator.uniform(0.9, 1, len(values))
    check_symmetry(flat.values(DRIFT, moved, points), size)
