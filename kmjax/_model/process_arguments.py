"""Checking the arguments of `Process`, and turning them into bases and tables of coefficients."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kmjax._errors import InputError, entries_of, shown, true_or_false
from kmjax._model.bases import PolynomialBasis
from kmjax._model.monomials import count, default_names, pairs
from kmjax._model.point_function import PointFunction
from kmjax._model.polynomial import Polynomial, as_polynomial, evaluate

_MOST_GUESSED = 6  # the most variables that are tried for functions that do not say how many they have
_NOT_SYMMETRIC = "The diffusion matrix is not symmetric. Give D2 = G Gᵀ, not the amplitude G."


class Form(NamedTuple):
    """All of a process but its coefficients."""

    variables: tuple[str, ...]
    bases: tuple[Any, Any]  # the drift's and the diffusion's. Only their `values` are needed.
    inputs: tuple[str, ...] = ()
    periods: tuple[float | None, ...] = ()  # one per variable and input; empty if none is an angle
    inertia: bool = False


def read_process(
    drift: Any, diffusion: Any, variables: Any, inputs: Any, period: Any, inertia: Any
) -> tuple[Form, np.ndarray, np.ndarray]:
    """The `Form` of the process with these arguments, and the tables of its drift and its diffusion."""
    order = 1 + true_or_false(inertia, "inertia")
    vector = PointFunction(drift) if callable(drift) else entries_of(drift)
    matrix = (
        PointFunction(diffusion) if callable(diffusion) else [entries_of(r) for r in entries_of(diffusion)]
    )
    inputs = given_names(inputs, "inputs")
    names = coordinate_names(vector, matrix, variables, inputs, order)
    size = (len(names) - len(inputs)) // order
    (first, drift), (second, diffusion) = _drift(vector, names, size), _diffusion(matrix, names, size)
    variables = names[:size]
    if inertia:
        variables = with_velocities(variables)
        first, drift = _first_order_drift(first, drift, len(names))
        diffusion = np.vstack(
            [np.zeros((len(pairs(2 * size)) - len(diffusion), len(diffusion.T))), diffusion]
        )
    periods = periods_of(period, size, len(names))
    return Form(variables, (first, second), inputs, periods, bool(inertia)), drift, diffusion


def given_names(names: Any, keyword: str) -> tuple[str, ...]:
    found = () if names is None else tuple(entries_of(names))
    if not all(isinstance(name, str) and name for name in found):
        raise InputError(f'{keyword} is {shown(names)}. Give a list of names, such as ["u"].')
    return found


def with_velocities(positions: tuple[str, ...]) -> tuple[str, ...]:
    return (*positions, *(f"{name}'" for name in positions))


def coordinate_names(
    vector: Any, matrix: Any, variables: Any, inputs: tuple[str, ...], order: int
) -> tuple[str, ...]:
    """The names of a point's coordinates: the variables, with inertia their velocities, and the inputs."""
    listed = [*(vector if isinstance(vector, list) else [])]
    listed += [entry for row in matrix for entry in row] if isinstance(matrix, list) else []
    own = next((entry._names for entry in listed if isinstance(entry, Polynomial)), None)
    given = given_names(variables, "variables")
    if own is None:
        given = given or default_names(_size(vector, matrix, len(inputs), order))
        own = (*(with_velocities(given) if order == 2 else given), *inputs)
    state = own[: len(own) - len(inputs)]
    if own[len(state) :] != inputs or given not in ((), state[: len(state) // order]) or len(state) % order:
        raise InputError(
            f"The polynomials are in {own!r}. Those must be the variables"
            f"{', their velocities' * (order == 2)} and then the inputs {inputs!r}."
        )
    if len(set(own)) < len(own):
        raise InputError(f"The names {own!r} repeat. Give each variable and each input its own name.")
    if vector == [] or not state:
        raise InputError("The drift is empty. Give one polynomial for each variable.")
    return own


def _size(vector: Any, matrix: Any, inputs: int, order: int) -> int:
    """The number of components. For two functions it is the least that suits the sizes of their values."""
    for given in (vector, matrix):
        if isinstance(given, list):
            return len(given)
    return guessed_size(lambda n: [vector.size(n, "drift"), matrix.size(n, "diffusion")], inputs, order)


def guessed_size(sizes_at: Callable[[int], list[int]], inputs: int, order: int) -> int:
    """The fewest components that suit the sizes of two functions' values, at so many coordinates."""
    for size in range(1, _MOST_GUESSED + 1):
        with suppress(InputError):
            if sizes_at(order * size + inputs) == [size, size**2]:
                return size
    return 1  # the checks that follow say what is wrong


def check_components(count: int, variables: tuple[str, ...]) -> None:
    """Refuse a drift whose `count` of components is not that of the variables."""
    if count != len(variables):
        raise InputError(
            f"There are {len(variables)} variable(s) {variables!r} but {count} drift component(s). Give one "
            "for each, or name those that have no equation as inputs."
        )


def not_square(size: int) -> InputError:
    return InputError(
        f"The drift has {size} component(s), so the diffusion must be a full {size} × {size} matrix, "
        "written as a list of rows."
    )


def _drift(vector: Any, names: tuple[str, ...], size: int) -> tuple[Any, np.ndarray]:
    if isinstance(vector, list) and any(map(callable, vector)):
        vector = _as_function(vector, names)
    is_function = isinstance(vector, PointFunction)
    check_components(vector.size(len(names), "drift") if is_function else len(vector), names[:size])
    return (vector, np.eye(size)) if is_function else _table(vector, names)


def _diffusion(matrix: Any, names: tuple[str, ...], size: int) -> tuple[Any, np.ndarray]:
    if isinstance(matrix, list):
        is_square = list(map(len, matrix)) == [size] * size
        if is_square and any(map(callable, flat := [entry for row in matrix for entry in row])):
            matrix = _as_function(flat, names)
    if isinstance(matrix, PointFunction):
        is_square = matrix.size(len(names), "diffusion") == size**2
    if not is_square:
        raise not_square(size)
    if isinstance(matrix, PointFunction):
        if size > 1:
            check_symmetry(matrix.values(np.random.default_rng(0).uniform(size=(4, len(names)))), size)
        return matrix, np.eye(size**2)[[i * size + j for i, j in pairs(size)]]
    basis, upper = _table([matrix[i][j] for i, j in pairs(size)], names)
    lower = _table([matrix[j][i] for i, j in pairs(size)], names)[1]
    if upper.shape != lower.shape or not np.allclose(upper, lower, rtol=1e-12, atol=0):
        raise InputError(_NOT_SYMMETRIC)
    return basis, upper


def check_symmetry(values: np.ndarray, size: int) -> None:
    """Refuse a diffusion whose values at some trial points are not symmetric, to single precision."""
    values = values.reshape(-1, size, size)
    with np.errstate(all="ignore"):
        scale = np.sqrt(abs(np.einsum("pii,pjj->pij", values, values)))
        if (abs(values - values.swapaxes(1, 2)) > 1e-6 * scale).any():
            raise InputError(_NOT_SYMMETRIC)


def _table(entries: list[Any], names: tuple[str, ...]) -> tuple[Any, np.ndarray]:
    polynomials = [as_polynomial(entry, names) for entry in entries]
    degree = max(polynomial._degree for polynomial in polynomials)
    table = np.array([polynomial._coefficients(degree) for polynomial in polynomials])
    if not np.isfinite(table).all():
        raise InputError("A coefficient overflows. Write the process in units closer to 1.")
    return PolynomialBasis(degree), table


@dataclass(frozen=True, eq=False)
class _Entries:
    """Functions of a point, and the tables of polynomials, side by side as one function."""

    entries: tuple[Any, ...]

    def __call__(self, point: Any) -> Any:
        import jax.numpy as jnp

        found = (entry(point) if callable(entry) else evaluate(entry, point) for entry in self.entries)
        return jnp.concatenate([jnp.ravel(jnp.asarray(each)) for each in found])


def _as_function(entries: list[Any], names: tuple[str, ...]) -> PointFunction:
    return PointFunction(_Entries(tuple(e if callable(e) else _table([e], names)[1] for e in entries)))


def _first_order_drift(basis: Any, force: np.ndarray, coordinates: int) -> tuple[Any, np.ndarray]:
    """The drift of positions and velocities together: the velocities, and then the force."""
    size, linear = len(force), count(coordinates, 1)
    if isinstance(basis, PointFunction):
        velocities = np.eye(size, linear, 1 + size)
        return PointFunction(_Entries((velocities, basis.function))), np.eye(2 * size)
    force = np.pad(force, ((0, 0), (0, max(0, linear - force.shape[1]))))
    return PolynomialBasis(max(basis.degree, 1)), np.vstack([np.eye(size, force.shape[1], 1 + size), force])


def periods_of(period: Any, size: int, coordinates: int) -> tuple[float | None, ...]:
    given = [None] * size if period is None else entries_of(period)
    if len(given) not in (size, coordinates) or not all(
        each is None or (isinstance(each, Real) and not isinstance(each, bool) and 0 < float(each) < inf)
        for each in given
    ):
        raise InputError(
            f"period is {shown(period)}. Give a positive number or None for each of the {size} variable(s)."
        )
    found = [each and float(each) for each in given] + [None] * (coordinates - len(given))
    return tuple(found) if any(found) else ()
