"""A drift and a diffusion that depend on named parameters, and the functions that they are at some values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from kmjax._model.bases import Basis
from kmjax._model.equations.entries import Entry
from kmjax._model.monomials import pairs
from kmjax._model.point_function import at_points
from kmjax._model.terms import BasisTerm, Named

DRIFT, DIFFUSION = 0, 1
_IMAGINARY = 1e-80  # a parameter's step in complex-step derivatives. Its square is lost beside any value.


@dataclass(frozen=True)
class Formulation:
    """The user's equations without the parameters' values, since compiled code is looked up by them.

    With inertia the entries are those of the force, and the velocities follow the positions.
    """

    variables: tuple[str, ...]
    inputs: tuple[str, ...]
    inertia: bool
    parameters: tuple[str, ...]
    entries: tuple[tuple[Entry, ...], tuple[Entry, ...]]  # the drift's, and the diffusion's row by row
    bounds: tuple[tuple[float, float], ...] = field(compare=False)  # (lower, upper) of each parameter

    @property
    def forced(self) -> int:
        """The number of variables whose equation is given."""
        return len(self.variables) // (1 + self.inertia)

    @property
    def degrees(self) -> tuple[float, float]:
        """The degrees of the drift and the diffusion in the coordinates; infinite for a non-polynomial."""
        drift, diffusion = (max(each.degree for each in own) for own in self.entries)
        return max(drift, self.inertia), diffusion

    def size(self, kind: int) -> int:
        """The number of `components` of the drift or of the diffusion."""
        return len(self.variables if kind == DRIFT else pairs(len(self.variables)))

    def of_entries(self, entries: tuple[Entry, ...]) -> "Formulation":
        """A formulation whose drift is just the numbers of these entries."""
        return Formulation(
            ("",) * sum(e.size for e in entries), (), False, self.parameters, (entries, ()), ()
        )

    def components(self, kind: int, xp: Any, coordinates: Sequence[Any], parameters: Sequence[Any]) -> list:
        """D1 of each variable, or D2 of each pair i ≤ j. The arguments are those of `Entry.at`."""
        given = [number for entry in self.entries[kind] for number in entry.at(xp, coordinates, parameters)]
        n, forced = len(self.variables), self.forced
        if kind == DRIFT:
            return [*coordinates[forced:n], *given]
        first = n - forced
        return [given[(i - first) * forced + j - first] if i >= first else 0.0 for i, j in pairs(n)]

    def values(self, kind: int, parameters: Any, points: Any) -> Any:
        """The `components` on a last axis, at points (..., coordinates) of NumPy or of JAX."""
        if isinstance(points, np.ndarray) and self._needs_jax(kind):
            return at_points(
                partial(_compiled(self, kind, Formulation.values), np.asarray(parameters)), points
            )
        own = points.__array_namespace__().asarray(parameters, dtype=points.dtype)
        return self._stacked(kind, [own[k, ...] for k in range(len(own))], points, points.shape[:-1])

    def slopes(self, kind: int, parameters: Any, points: Any) -> Any:
        """The derivatives of the `values` by the parameters, (..., components, parameters)."""
        shape, count = points.shape[:-1], len(self.parameters)
        if not isinstance(points, np.ndarray):
            import jax

            given = jax.numpy.asarray(parameters, dtype=points.dtype)
            return jax.jacfwd(lambda own: self.values(kind, own, points))(given)
        if self._needs_jax(kind):
            found = at_points(
                partial(_compiled(self, kind, Formulation.slopes), np.asarray(parameters)), points
            )
            return found.reshape(*shape, self.size(kind), count)
        moved = np.asarray(parameters)[:, None] + 1j * _IMAGINARY * np.eye(count)
        return self._stacked(kind, list(moved), points[..., None, :], (*shape, count)).imag.mT / _IMAGINARY

    def _needs_jax(self, kind: int) -> bool:
        return any(each.needs_jax for each in self.entries[kind])

    @np.errstate(all="ignore")
    def _stacked(self, kind: int, parameters: list[Any], points: Any, shape: tuple[int, ...]) -> Any:
        xp, coordinates = points.__array_namespace__(), [points[..., k] for k in range(points.shape[-1])]
        if xp is np:
            found = self.components(kind, xp, coordinates, parameters)
        else:
            import jax

            with jax.numpy_rank_promotion("allow"):
                found = self.components(kind, xp, coordinates, parameters)
        return xp.stack([xp.broadcast_to(each, shape) for each in found], axis=-1)


@lru_cache(maxsize=64)
def _compiled(formulation: Formulation, kind: int, method: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    return jax.jit(lambda own, points: method(formulation, kind, own, points).reshape(len(points), -1))


@dataclass(frozen=True, repr=False)
class AtValues(Basis):
    """The components of the drift or the diffusion for some values, as the functions of a basis.

    Each is followed by its derivative along each of the `directions`, which are changes of the parameters.
    """

    formulation: Formulation
    kind: int
    at: tuple[float, ...]
    directions: tuple[tuple[float, ...], ...] = ()

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        count = self.formulation.size(self.kind) * (1 + len(self.directions))
        return tuple(BasisTerm((0,) * dimension, (Named(f"f{index}"),)) for index in range(count))

    def values(self, points: Any) -> Any:
        xp, found = points.__array_namespace__(), self.formulation.values(self.kind, self.at, points)
        found = xp.where(xp.isinf(found), np.nan, found)  # a coefficient of zero may multiply it
        if not self.directions:
            return found
        slopes = self.formulation.slopes(self.kind, self.at, points)
        along = xp.where(xp.isfinite(slopes), slopes, 0) @ np.array(self.directions).T
        return xp.concatenate([found[..., None], along], axis=-1).reshape(*points.shape[:-1], -1)

    def table(self, column: int = 0) -> np.ndarray:
        """The coefficients that give each component itself, or its derivative number `column`."""
        return np.kron(np.eye(self.formulation.size(self.kind)), np.eye(1 + len(self.directions))[column])

    @property
    def highest_degree(self) -> int:
        return int(self.formulation.degrees[self.kind] > 0)

    def __repr__(self) -> str:
        return "the model's own"


@dataclass(frozen=True, repr=False)
class NoTerms(Basis):
    """An empty basis, for a model whose unknowns are named parameters instead of coefficients."""

    is_constant: bool

    def terms(self, dimension: int) -> tuple[BasisTerm, ...]:
        return ()

    def values(self, points: Any) -> Any:
        return points[..., :0]

    @property
    def highest_degree(self) -> int:
        return int(not self.is_constant)

    def settings(self, name: str) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return "as given"
