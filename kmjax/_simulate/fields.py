"""Drift and diffusion as the simulation evaluates them: D1 above D2's pairs, with the paths on the last axis.

A field is a pytree whose coefficients are data, so new values compile nothing. It takes points (N, paths)
and the inputs (K, paths), if the process has any, to (rows, paths).
"""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from kmjax._errors import InputError
from kmjax._model.monomials import count, monomial_values, pairs, positions, shifted
from kmjax._model.polynomial import degree_of, evaluate, substitute
from kmjax._model.process import Process
from kmjax._simulate.compiled import per_basis
from kmjax._simulate.evaluators import Evaluator, split

# Operations that XLA's runtime carries out. A loop that holds one cannot be compiled into a single function.
_OF_THE_RUNTIME = re.compile(r"custom_call|scatter|sort|fft|convolution|cholesky|triangular|top_k|rng|case")


def field_of(process: Process) -> "Field":
    if not process._is_polynomial:
        n = process.dimension
        evaluators, numbers = zip(*(split(b, n + len(process.inputs)) for b in process._bases), strict=True)
        return BasisField(process._drift, process._diffusion, np.zeros(n), np.ones(n), numbers, evaluators)
    terms = max(process._drift.shape[1], process._diffusion.shape[1], count(process.dimension, 1))
    parts = (process._drift, process._diffusion)
    return PolynomialField(np.vstack([np.pad(part, ((0, 0), (0, terms - part.shape[1]))) for part in parts]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PolynomialField:
    """A polynomial field. A change of coordinates goes into the coefficients, so no step pays for it."""

    table: Any  # (rows, terms)
    evaluators: ClassVar[tuple[Evaluator, ...]] = ()

    def __call__(self, x: Any, inputs: Any = None) -> Any:
        return _polynomials(self.table, x)

    def slopes(self, x: np.ndarray, inputs: Any) -> np.ndarray:
        """The derivative of each row by each variable, (paths, rows, N)."""
        return _polynomials(_gradient(self.table, len(x)), x).T.reshape(x.shape[1], -1, len(x))

    def rounding(self, x: np.ndarray, inputs: Any) -> np.ndarray:
        """The size (N, paths) below which the drift counts as zero."""
        return 1e-15 * _polynomials(abs(self.table[: len(x)]), abs(x))

    def times(self, factor: float) -> Self:
        return replace(self, table=self.table * factor)

    def about(self, start: np.ndarray) -> Self:
        """The same process for x − start."""
        return replace(self, table=substitute(self.table, start, np.ones(len(start))))

    def in_units(self, start: np.ndarray, scale: np.ndarray) -> Self:
        """The same process for (x − start) / scale, ready for the kernel."""
        units, n = _units(scale), len(scale)
        scaled = substitute(self.table, start, scale) / units[:, None]
        # Far from the origin, large terms cancel, and the coefficients' own rounding can swamp what is left.
        cancelled = evaluate(abs(self.table), abs(start)) / units
        for part in (slice(None, n), slice(n, None)):
            if not np.finfo(float).eps * cancelled[part].max() <= 0.01 * abs(scaled[part]).max():
                raise InputError(
                    "The process lies so far from the origin, for its spread, that rounding in its "
                    "coefficients changes it. Subtract the offset from the data or the variables, and add it "
                    "to the result."
                )
        return replace(self, table=np.vstack([scaled[:n], _without_zero_covariances(scaled[n:], n)]))

    def fuses(self, coordinates: int) -> bool:
        """Whether a loop that evaluates the field can be compiled into one function."""
        return True


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class BasisField:
    """A field of any bases, evaluated at centre + scale x. The methods are those of `PolynomialField`."""

    drift: Any  # (N, terms)
    diffusion: Any  # (pairs, terms)
    centre: Any  # (N,)
    scale: Any  # (N,)
    numbers: Any  # the data that each of the evaluators takes
    evaluators: tuple[Evaluator, ...] = field(metadata={"static": True})

    def __call__(self, x: Any, inputs: Any = None) -> Any:
        return _on_host(_rows, self, x, inputs) if isinstance(x, np.ndarray) else _rows(self, x, inputs)

    def slopes(self, x: np.ndarray, inputs: Any) -> np.ndarray:
        return _on_host(_slopes, self, x, inputs)

    def rounding(self, x: np.ndarray, inputs: Any) -> np.ndarray:
        """The size below which the drift counts as zero, which is what rounding x would change it by.

        It is NaN where the slopes vanish: a drift that has died away far out is not at a fixed point.
        """
        slopes = abs(self.slopes(x, inputs)[:, : len(x)])
        return np.where(slopes.any(axis=2).T, 1e-13 * np.einsum("pij,jp->ip", slopes, abs(x)), np.nan)

    def times(self, factor: float) -> Self:
        return replace(self, drift=self.drift * factor, diffusion=self.diffusion * factor)

    def about(self, start: np.ndarray) -> Self:
        return replace(self, centre=start)

    def in_units(self, start: np.ndarray, scale: np.ndarray) -> Self:
        units, n = _units(scale)[:, None], len(scale)
        diffusion = _without_zero_covariances(self.diffusion / units[n:], n)
        return replace(self, drift=self.drift / units[:n], diffusion=diffusion, centre=start, scale=scale)

    def fuses(self, coordinates: int) -> bool:
        shapes = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype), self.numbers)
        return all(_fuses(*both, coordinates) for both in zip(self.evaluators, shapes, strict=True))


Field = PolynomialField | BasisField


def _polynomials(table: Any, x: Any) -> Any:
    xp, dimension = x.__array_namespace__(), len(x)
    terms = monomial_values(list(x[:, None]), degree_of(dimension, table.shape[1]))
    total = xp.broadcast_to(table[:, :1], (len(table), x.shape[1]))
    for column, term in enumerate(terms[1:], 1):
        total = total + table[:, column : column + 1] * term
    return total


def _gradient(table: np.ndarray, dimension: int) -> np.ndarray:
    """The table of every row's derivative along every axis, (rows * N, fewer terms)."""
    degree = degree_of(dimension, table.shape[1])
    where = positions(dimension, degree)
    result = np.zeros((len(table), dimension, count(dimension, degree - 1)))
    for powers, column in where.items():
        for axis in np.flatnonzero(powers):
            result[:, axis, where[shifted(powers, int(axis), -1)]] = powers[axis] * table[:, column]
    return result.reshape(len(table) * dimension, -1)


def _units(scale: np.ndarray) -> np.ndarray:
    return np.array([*scale, *(scale[i] * scale[j] for i, j in pairs(len(scale)))])


def _without_zero_covariances(diffusion: np.ndarray, dimension: int) -> np.ndarray:
    """The rows of D2, or only its diagonal if the rest is zero. That spares each step the factorisation."""
    across = np.array([i != j for i, j in pairs(dimension)])
    return diffusion if diffusion[across].any() else diffusion[~across]


@per_basis(jax.jit)
def _rows(field: BasisField, x: Any, inputs: Any) -> Any:
    points = field.centre[:, None] + field.scale[:, None] * x
    if inputs is not None:
        points = jnp.concatenate([points, jnp.broadcast_to(inputs, (len(inputs), x.shape[1]))])
    parts = zip(field.evaluators, field.numbers, (field.drift, field.diffusion), strict=True)
    return jnp.concatenate(
        [(table[:, None] * values(numbers, points.T)[None]).sum(axis=-1) for values, numbers, table in parts]
    )


@per_basis(jax.jit)
def _slopes(field: BasisField, x: Any, inputs: Any) -> Any:
    return jax.jacfwd(lambda shift: _rows(field, x + shift[:, None], inputs).T)(jnp.zeros(len(x)))


def _on_host(function: Any, *arguments: Any) -> np.ndarray:
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return np.array(function(*arguments))


@lru_cache(maxsize=64)
def _fuses(evaluator: Evaluator, numbers: Any, coordinates: int) -> bool:
    lowered = jax.jit(evaluator).lower(numbers, jax.ShapeDtypeStruct((2, coordinates), float))
    if "%arg" not in (program := lowered.as_text()):  # a constant leaves an argument of the loop unused
        return False
    return not any(_OF_THE_RUNTIME.search(name) for name in set(re.findall(r"hlo\.(\w+)", program)))
