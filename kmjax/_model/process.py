"""A Langevin process: its drift and its diffusion, each a table of coefficients times some functions."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kmjax._errors import InputError
from kmjax._model.bases import PolynomialBasis
from kmjax._model.equations.arguments import has_formulas, read_formulation
from kmjax._model.equations.entries import Formula
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, AtValues, Formulation
from kmjax._model.monomials import symmetric_index
from kmjax._model.parameters import Parameter
from kmjax._model.polynomial import degree_of, expansion_at, from_coefficients
from kmjax._model.process_arguments import Form, periods_of, read_process


class Process:
    """The Itô process dX = D1(X) dt + sqrt(D2(X)) dW. There is no factor 2.

    A function takes one point: an array of the variables, with inertia then their velocities, and then the
    inputs. It is written with `jax.numpy`. Beside formulas or `parameters` it is `f(x, p)`, with `p` a dict
    of the parameters.

    Args:
        drift: A list of the N components of D1, each a number, a formula such as "r*x - x**3", a
            polynomial made from `kmjax.variables`, or a function. Or one function that gives all N.
        diffusion: The symmetric N × N matrix D2, likewise as a list of rows or as one function. In one
            dimension the brackets may be left out.
        variables: Their names. The default is those of the polynomials, or else x, y, z and w.
        inputs: The names of drives, on which drift and diffusion may depend but which have no equation. The
            input "time" is the time itself.
        period: The period of an angle; with several variables, one for each or None.
        inertia: Whether the equation is of second order, x'' = D1(x, x') + sqrt(D2(x, x')) ξ. The process
            is then kept as one of first order in the 2N variables x and x'.
        parameters: The values of the names that formulas and functions use, each a number or a `Parameter`.
            `kmjax.fit` estimates them if it is given the process as its `model`.
    """

    __slots__ = ("_diffusion", "_drift", "_form")
    _form: Form
    _drift: np.ndarray  # (N, terms)
    _diffusion: np.ndarray  # (pairs, terms)

    def __init__(
        self,
        drift: Any,
        diffusion: Any,
        *,
        variables: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        period: float | Sequence[float | None] | None = None,
        inertia: bool = False,
        parameters: Mapping[str, float | Parameter] | None = None,
    ) -> None:
        if parameters is None and not has_formulas(drift, diffusion):
            self._set(*read_process(drift, diffusion, variables, inputs, period, inertia))
            return
        formulation, values = read_formulation(drift, diffusion, parameters, variables, inputs, inertia)
        periods = periods_of(period, formulation.forced, len(formulation.variables) + len(formulation.inputs))
        self._set(*_form_of(formulation, values, periods))

    @classmethod
    def _of_formulation(
        cls, formulation: Formulation, values: Any, periods: tuple[float | None, ...]
    ) -> Self:
        process = cls.__new__(cls)
        process._set(*_form_of(formulation, values, periods))
        return process

    @classmethod
    def _from_arrays(
        cls,
        variables: Sequence[str],
        drift: ArrayLike,
        diffusion: ArrayLike,
        *,
        bases: tuple[Any, Any] | None = None,
        inputs: Any = (),
        periods: Any = (),
        inertia: Any = False,
    ) -> Self:
        """The process with these tables of coefficients. Without `bases`, they are those of polynomials."""
        if bases is None:
            taken = len(variables) + len(inputs)
            first, second = (degree_of(taken, np.shape(table)[1]) for table in (drift, diffusion))
            bases = PolynomialBasis(first), PolynomialBasis(second)
        process = cls.__new__(cls)
        process._set(Form(tuple(variables), bases, tuple(inputs), tuple(periods), inertia), drift, diffusion)
        return process

    def _set(self, form: Form, drift: ArrayLike, diffusion: ArrayLike) -> None:
        self._form = form
        self._drift, self._diffusion = np.array(drift, dtype=float), np.array(diffusion, dtype=float)
        self._drift.flags.writeable = self._diffusion.flags.writeable = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the coordinates that have an equation. With inertia the velocities are among them."""
        return self._form.variables

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the drives."""
        return self._form.inputs

    @property
    def periods(self) -> tuple[float | None, ...]:
        """For each coordinate of a point, its period or None. It is empty if none is an angle."""
        return self._form.periods

    @property
    def inertia(self) -> bool:
        """Whether the variables are positions and then their velocities."""
        return self._form.inertia

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each named parameter."""
        return (
            dict(zip(self._formulation.parameters, self._bases[0].at, strict=True))
            if self._formulation
            else {}
        )

    @property
    def _formulation(self) -> Formulation | None:
        """The equations without their values, or None unless the process has formulas or parameters."""
        return self._bases[0].formulation if isinstance(self._bases[0], AtValues) else None

    @property
    def dimension(self) -> int:
        """The number of variables, N."""
        return len(self.variables)

    @property
    def _forced(self) -> int:
        """The number of equations that were given. With inertia each stands for two variables."""
        return self.dimension // (1 + self.inertia)

    @property
    def drift_degree(self) -> Any:
        """The total degree of D1, or None if it was not given as polynomials."""
        return self._bases[0].total_degree

    @property
    def diffusion_degree(self) -> Any:
        """The total degree of D2, or None if it was not given as polynomials."""
        return self._bases[1].total_degree

    @property
    def _bases(self) -> tuple[Any, Any]:
        return self._form.bases

    @property
    def _is_polynomial(self) -> bool:
        """Whether both tables are those of polynomials in the variables alone."""
        return not self.inputs and None not in (self.drift_degree, self.diffusion_degree)

    def drift(self, points: ArrayLike) -> np.ndarray:
        """D1 at points (..., N), as (..., N). In one dimension the points may be plain numbers.

        With inputs, their values follow the variables on the last axis of the points.
        It works under `jax.jit`, `jax.grad` and `jax.vmap`, and then returns an array of JAX.
        """
        return self._evaluated(self._bases[0], self._drift, points)

    def diffusion(self, points: ArrayLike) -> np.ndarray:
        """D2 at points (..., N), as (..., N, N). It takes the same points as `drift`."""
        return self._evaluated(self._bases[1], self._diffusion, points)[..., symmetric_index(self.dimension)]

    def _evaluated(self, basis: Any, table: np.ndarray, points: Any) -> Any:
        return expansion_at(basis, table, as_points(points, self.dimension + len(self.inputs)))

    def __reduce__(self) -> tuple[Any, ...]:
        tables: dict[str, Any] = {"drift": self._drift, "diffusion": self._diffusion}
        return partial(type(self)._from_arrays, **self._form._asdict(), **tables), ()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Process)
            and self._form == other._form
            and np.array_equal(self._drift, other._drift)
            and np.array_equal(self._diffusion, other._diffusion)
        )

    def __hash__(self) -> int:
        return hash((self.variables, *self._drift.flat, *self._diffusion.flat))

    def __repr__(self) -> str:
        names, (drift, diffusion) = (*self.variables, *self.inputs), self._bases
        shown = slice(-self._forced, None)
        if self.drift_degree is not None:
            drift = [from_coefficients(names, row) for row in self._drift[shown]]
        if self.diffusion_degree is not None:
            matrix = self._diffusion[symmetric_index(self.dimension)[shown, shown]]
            diffusion = [[from_coefficients(names, entry) for entry in row] for row in matrix]
        form: dict[str, Any] = {"inputs": self.inputs, "period": self.periods, "inertia": self.inertia}
        if formulation := self._formulation:
            drift, flat = (
                [e.text if isinstance(e, Formula) else ... for e in own] for own in formulation.entries
            )
            diffusion = [flat[at : at + formulation.forced] for at in range(0, len(flat), formulation.forced)]
            form |= {"variables": self.variables[: formulation.forced], "parameters": self.parameters}
        keywords = "".join(f", {key}={value!r}" for key, value in form.items() if value)
        return f"Process(drift={drift}, diffusion={diffusion}{keywords})"


def _form_of(
    formulation: Formulation, values: Any, periods: tuple[float | None, ...]
) -> tuple[Form, Any, Any]:
    drift, diffusion = (AtValues(formulation, kind, tuple(map(float, values))) for kind in (DRIFT, DIFFUSION))
    form = Form(formulation.variables, (drift, diffusion), formulation.inputs, periods, formulation.inertia)
    return form, drift.table(), diffusion.table()


def as_points(points: Any, dimension: int) -> Any:
    """Points as (..., N), in float64 unless JAX traces them. With one variable the last axis is optional."""
    jax = sys.modules.get("jax")  # nothing is traced before it is imported
    try:
        if jax and _traced(jax, points):
            array = jax.numpy.asarray(points)
            kind = array.dtype if jax.numpy.issubdtype(array.dtype, np.floating) else float
        else:
            array, kind = np.asarray(points), float
        if array.dtype.kind in "cmM":
            raise TypeError
        array = array.astype(kind)
    except (TypeError, ValueError):
        raise InputError(
            f"The points must be real numbers, in an array of shape (..., {dimension})."
        ) from None
    if dimension == 1 and array.shape[-1:] != (1,):
        return array[..., None]
    if array.shape[-1:] != (dimension,):
        raise InputError(
            f"The points must have {dimension} coordinates on the last axis, but have shape {array.shape}."
        )
    return array


def _traced(jax: Any, points: Any) -> bool:
    leaves = jax.tree.leaves(points) if isinstance(points, list | tuple) else [points]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
